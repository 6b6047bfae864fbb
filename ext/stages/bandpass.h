/* A band-pass in Q13: direct form I sections, each with the numerator (1 - z^-2) / 2^shift.
 * One section's outputs are the next one's inputs, so they share their memory. All sections run
 * in one loop, where each hides the latency of the others.
 *
 * The two terms are rounded in opposite directions, which leaves no bias and costs nothing.
 * `whitened_limit` keeps every output, and every difference of inputs, in range.
 */
INLINE void bandpass(const hga_resonator *restrict k, past *restrict state, const vec *restrict in,
                     vec *restrict out, int length)
{
    past s[HGA_BAND_SECTIONS + 1];
    UNROLLED for (int i = 0; i <= HGA_BAND_SECTIONS; i++)
        s[i] = state[i];
    IN_PAIRS for (int n = 0; n < length; n++) {
        vec x = in[n];
        UNROLLED for (int i = 0; i < HGA_BAND_SECTIONS; i++) {
            wide feedback = mac_n(mul_n(s[i + 1].second, k[i].a2), s[i + 1].last, k[i].a1);
            vec y = q29_floor(feedback) - ((s[i].second - x) >> splat(k[i].shift));
            remember(s + i, x);
            x = y;
        }
        remember(s + HGA_BAND_SECTIONS, out[n] = x);
    }
    UNROLLED for (int i = 0; i <= HGA_BAND_SECTIONS; i++)
        state[i] = s[i];
}
