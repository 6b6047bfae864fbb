/* Mains notches in Q13. Both forms have a leading coefficient of 1, which saves a multiplication.
 * The limit on their input keeps every output in range; a partial sum may wrap, but two's
 * complement undoes that by the time the sum is whole.
 */

enum { COMB_LOSS = 3 }; /* the place among its factors of 1 less the comb's gain */

/* All harmonics at once: a third-order high-pass with each delay stretched to a mains period. It is
 * written as three integrators that track the periodic part of the signal. `now` holds them as they
 * were left a period ago, and `later` gets them for the next. The second has one more fraction
 * bit and the third four, or their rounding would dominate. Rounding down leaves a constant, which
 * the band-pass removes. The first feedback is over 1/2, so its factor is 1 less that. */
INLINE vec comb(const factors *k, const vec *now, vec *later, vec x)
{
    vec s0 = now[0], s1 = now[1], s2 = now[2], y = x - s0;
    later[0] = x + (s1 >> 1) - fraction_of(y, k, 0);
    later[1] = s1 + (s2 >> 3) + fraction_of(y, k, 1);
    later[2] = s2 + fraction_of(y, k, 2);
    return y;
}

/* One harmonic, in place, where no comb is safe: direct form I sections with b0 = b2 = 1, which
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
