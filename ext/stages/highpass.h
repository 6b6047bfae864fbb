/* Subtracts the average, and finishes the high-pass with its pole: differences in Q10 in, signal
 * in Q13 out. The gain also makes up for that of the notches.
 *
 * Differences are within ±2 `step_limit` and the whole gain is below 8, so one step cannot wrap. The
 * output saturates at `highpass_limit`. Returns a mask of the lanes that did.
 */
INLINE vec highpass(const hga_plan *restrict p, strip *restrict s, const int32_t *average,
                    vec *restrict out, int length)
{
    const vec *steps = s->plus.window;
    vec y = *s->highpass, peak = splat(0);
    for (int n = 0; n < length; n++) {
        vec step = ((steps[n] - average[n]) & s->usable) << 2;
        wide sum = mac_n(q29_start(step, p->highpass_gain), y, p->highpass_pole);
        out[n] = y = clamp(q29_round(sum), p->highpass_limit);
        peak = vmax(peak, vabs(y));
    }
    *s->highpass = y;
    return peak == p->highpass_limit;
}
