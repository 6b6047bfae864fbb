/* Mains notches in Q13. Both forms have a leading coefficient of 1, which saves a multiplication.
 * The limit on their input keeps every output in range; a partial sum may wrap, but two's
 * complement undoes that by the time the sum is whole.
 */

enum { COMB_GAIN = 3 }; /* its place among the factors: behind the feedback, before the all-pass */

/* All harmonics at once: a third-order high-pass with each delay stretched to a mains period. It is
 * written as three integrators that track the periodic part of the signal. `now` holds them as they
 * were left a period ago, and `later` gets them for the next. Each has two more fraction bits than
 * the one it feeds, or its rounding would dominate. Rounding down leaves a constant, which the
 * band-pass removes. */
INLINE vec comb(const factors *k, const vec *now, vec *later, vec x)
{
    vec s0 = now[0], s1 = now[1], s2 = now[2], y = x - s0;
    later[0] = add_fraction(s0 + (s1 >> 2), y, k, 0);
    later[1] = add_fraction(s1 + (s2 >> 2), y, k, 1);
    later[2] = add_fraction(s2, y, k, 2);
    return y;
}

/* Where a mains period is no whole number of samples, an all-pass delays each integrator by the
 * rest. `in` and `out` hold `order` + 1 of each, the oldest first, and the newest `out` are to be
 * made and returned. */
INLINE triple allpass(const factors *k, int order, const vec *restrict in, vec *restrict out)
{
    enum { AT_ONCE = HAS_MEMORY_OPERANDS ? 1 : 3 }; /* NEON loads three vectors at once */
    triple y;
    UNROLLED for (int first = 0; first < 3; first += AT_ONCE) {
        wide sums[3];
        UNROLLED for (int n = 1; n <= order; n++) {
            triple a = load_triple(in + 3 * n), b = load_triple(out + 3 * (order - n));
            UNROLLED for (int i = first; i < first + AT_ONCE; i++)
                sums[i] = n == 1 ? mul_k(a.each[i] - b.each[i], k, COMB_GAIN + n)
                                 : mac_k(sums[i], a.each[i] - b.each[i], k, COMB_GAIN + n);
        }
        triple oldest = load_triple(in);
        UNROLLED for (int i = first; i < first + AT_ONCE; i++)
            out[3 * order + i] = y.each[i] = as_it_is(oldest.each[i] + q29_floor(sums[i]));
    }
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
