/* Mains notches in Q13. Both forms have a leading coefficient of 1, which saves a multiplication.
 * `highpass_limit` keeps every output in range; a partial sum may wrap, but two's complement
 * undoes that by the time the sum is whole.
 */

/* All harmonics at once, where a mains period is a whole number of samples: a third-order
 * high-pass with each delay stretched to that period. It is written as three integrators that
 * track the periodic part of the signal; `s` holds those of this sample's phase. Each has two more
 * fraction bits than the one it feeds, or its rounding would dominate. */
INLINE vec comb(const int32_t *restrict k, vec *restrict s, vec x)
{
    vec y = x - s[0];
    s[0] += (s[1] >> 2) + q29_round(q29_start(y, k[0]));
    s[1] += (s[2] >> 2) + q29_round(q29_start(y, k[1]));
    s[2] += q29_round(q29_start(y, k[2]));
    return y;
}

/* One harmonic, in place, for any other rate: direct form I sections with b0 = b2 = 1, which
 * share their memory and their loop as those of the band-pass do. Rounding down is quicker, and
 * its bias is a constant, which the band-pass removes. */
INLINE void notch(const hga_biquad *restrict k, past *restrict state, vec *restrict signal,
                  int length)
{
    past s[HGA_NOTCH_SECTIONS + 1];
    UNROLLED for (int i = 0; i <= HGA_NOTCH_SECTIONS; i++)
        s[i] = state[i];
    IN_PAIRS for (int n = 0; n < length; n++) {
        vec x = signal[n];
        UNROLLED for (int i = 0; i < HGA_NOTCH_SECTIONS; i++) {
            wide sum = mac_n(mul_n(s[i + 1].second, k[i].a2), s[i].last, k[i].b1);
            vec y = x + s[i].second + q29_floor(mac_n(sum, s[i + 1].last, k[i].a1));
            remember(s + i, x);
            x = y;
        }
        remember(s + HGA_NOTCH_SECTIONS, signal[n] = x);
    }
    UNROLLED for (int i = 0; i <= HGA_NOTCH_SECTIONS; i++)
        state[i] = s[i];
}
