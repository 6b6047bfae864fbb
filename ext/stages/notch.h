/* Mains notches, in place, in Q13. Both forms have a leading coefficient of 1, which saves a
 * multiplication. `highpass_limit` keeps every output in range; a partial sum may wrap, but two's
 * complement undoes that by the time the sum is whole.
 */

/* All harmonics at once, where a mains period is a whole number of samples: a third-order
 * high-pass with each delay stretched to that period. It is written as three integrators that
 * track the periodic part of the signal, which takes three words for each phase. Each integrator
 * has two more fraction bits than the one it feeds, or its rounding would dominate. */
INLINE void comb(const hga_plan *restrict p, vec *restrict state, int phase, vec *restrict x,
                 int length)
{
    for (int n = 0; n < length; n++) {
        vec *s = state + 3 * phase;
        vec y = x[n] -= s[0];
        s[0] += (s[1] >> 2) + q29_round(q29_start(y, p->comb[0]));
        s[1] += (s[2] >> 2) + q29_round(q29_start(y, p->comb[1]));
        s[2] += q29_round(q29_start(y, p->comb[2]));
        if (++phase == p->comb_period)
            phase = 0;
    }
}

/* One band-stop section, for any other rate: direct form I with b0 = b2 = 1. */
INLINE void notch(hga_biquad k, biquad_state *restrict state, vec *restrict x, int length)
{
    biquad_state s = *state;
    for (int n = 0; n < length; n++) {
        wide sum = mac_n(mac_n(q29_start(s.x1, k.b1), s.y2, k.a2), s.y1, k.a1);
        s = (biquad_state){x[n], s.x1, x[n] + s.x2 + q29_round(sum), s.y1};
        x[n] = s.y1;
    }
    *state = s;
}
