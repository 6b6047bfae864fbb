/* Each channel's own FIR: Q13 in and out, taps in Q22. `x` has room for `order` samples in front.
 *
 * The L1 norm of the taps is below 2^31, so the sum fits whatever the input. The output saturates
 * near `whitened_limit`. Returns a mask of the lanes that did.
 */
enum { WHITEN_SHIFT = 22 };

INLINE vec whiten(const hga_plan *restrict p, strip *restrict s, int order, vec *restrict x,
                  vec *restrict out, int length)
{
    const vec *restrict taps = s->taps;
    int32_t limit = p->whitened_limit >> (32 - WHITEN_SHIFT);
    vec peak = splat(0);
    for (int k = 0; k < order; k++)
        x[k - order] = s->history[k];
    for (int n = 0; n < length; n++) {
        wide sum = widen(1 << (WHITEN_SHIFT - 1));
#pragma GCC unroll 11
        for (int k = 0; k <= order; k++)
            sum = mac(sum, x[n - k], taps[k]);
        /* Few CPUs can clamp 64 bits. Clamping the upper half is as good. */
        vec high = clamp(high_half(sum), limit);
        out[n] = high << (32 - WHITEN_SHIFT) | shift_down(low_half(sum), WHITEN_SHIFT);
        peak = vmax(peak, vabs(high));
    }
    for (int k = 0; k < order; k++)
        s->history[k] = x[length + k - order];
    return peak == limit;
}
