/* One section of a band-pass, in Q13: direct form I with b1 = 0 and b2 = -b0. `in` may be `out`.
 * `whitened_limit` keeps every output, and every difference of inputs, in range.
 */
INLINE void bandpass(hga_biquad k, biquad_state *restrict state, const vec *in, vec *out,
                     int length)
{
    biquad_state s = *state;
    for (int n = 0; n < length; n++) {
        wide sum = mac_n(mac_n(q29_start(in[n] - s.x2, k.b0), s.y2, k.a2), s.y1, k.a1);
        s = (biquad_state){in[n], s.x1, q29_round(sum), s.y1};
        out[n] = s.y1;
    }
    *state = s;
}
