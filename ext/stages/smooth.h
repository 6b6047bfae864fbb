/* One section on the log power, in Q22: direct form I. A low-pass has a gain of 1 at 0 Hz.
 * A log power is within ±64, so there are three guard bits against overshoot.
 */
INLINE vec smooth(hga_biquad k, past state[2], vec x)
{
    past *in = state, *out = state + 1;
    wide sum = mac_n(mac_n(q29_start(x, k.b0), in->last, k.b1), in->second, k.b2);
    vec y = q29_round(mac_n(mac_n(sum, out->last, k.a1), out->second, k.a2));
    remember(in, x);
    remember(out, y);
    return y;
}

/* Makes the lanes of `mask` behave as if the section had always turned `x` into `y`. */
INLINE void hold(past state[2], vec mask, vec x, vec y)
{
    state[0] = (past){choose(mask, x, state[0].last), choose(mask, x, state[0].second)};
    state[1] = (past){choose(mask, y, state[1].last), choose(mask, y, state[1].second)};
}

/* From Q22 to a frame's Q10. */
INLINE vec to_frame_value(vec log) { return clamp((log + (1 << 11)) >> 12, INT16_MAX); }
