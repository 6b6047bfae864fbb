/* The pole of the high-pass: a difference in Q10 and the last output in, the next in Q13 out.
 * The gain also makes up for that of the notches.
 *
 * Differences are within ±2 `step_limit` and the whole gain is below 8, so one step cannot wrap.
 * The output saturates at `highpass_limit`.
 */
INLINE vec highpass(const hga_plan *restrict p, vec step, vec last)
{
    wide sum = mac_n(q29_start(step << 2, p->highpass_gain), last, p->highpass_pole);
    return clamp(q29_round(sum), p->highpass_limit);
}
