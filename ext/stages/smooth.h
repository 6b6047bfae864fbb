/* One low-pass section on the log power, in Q22: direct form I, with a gain of 1 at 0 Hz.
 * A log power is within ±64, so there are three guard bits against overshoot.
 */
INLINE vec smooth(hga_biquad k, biquad_state *s, vec x, bool first)
{
    if (first)
        *s = (biquad_state){x, x, x, x};
    wide sum = mac_n(mac_n(q29_start(x, k.b0), s->x1, k.b1), s->x2, k.b2);
    vec y = q29_round(mac_n(mac_n(sum, s->y1, k.a1), s->y2, k.a2));
    *s = (biquad_state){x, s->x1, y, s->y1};
    return y;
}

/* From Q22 to a frame's Q10. */
INLINE vec to_frame_value(vec log) { return clamp((log + (1 << 11)) >> 12, INT16_MAX); }
