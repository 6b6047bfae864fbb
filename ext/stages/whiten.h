/* Each channel's own FIR: Q13 in and out, taps in Q22.
 *
 * The L1 norm of the taps is below 2^31, so the sum fits whatever the input. The output saturates
 * near `whitened_limit`.
 */
enum { WHITEN_SHIFT = 22, WHITEN_TOGETHER = 4 };

/* Neighbouring outputs share their loads. Returns the largest upper half of their sums. */
INLINE vec whiten_together(const vec *restrict taps, int order, const vec *restrict x,
                           vec *restrict out, int count, int32_t limit)
{
    wide sums[WHITEN_TOGETHER];
    UNROLLED for (int n = 0; n < count; n++)
        sums[n] = widen(1 << (WHITEN_SHIFT - 1));
    UNROLLED for (int k = 0; k <= order; k++)
        UNROLLED for (int n = 0; n < count; n++)
            sums[n] = mac(sums[n], x[n - k], taps[k]);
    vec peak = splat(0);
    UNROLLED for (int n = 0; n < count; n++) {
        /* Few CPUs can clamp 64 bits. Clamping the upper half is as good. */
        vec high = clamp(high_half(sums[n]), limit);
        out[n] = high << (32 - WHITEN_SHIFT) | shift_down(low_half(sums[n]), WHITEN_SHIFT);
        peak = vmax(peak, vabs(high));
    }
    return peak;
}

/* `x` has room for `order` samples in front. Returns a mask of the lanes that saturated. */
INLINE vec whiten(const hga_plan *restrict p, strip *restrict s, int order, vec *restrict x,
                  vec *restrict out, int length)
{
    int32_t limit = p->whitened_limit >> (32 - WHITEN_SHIFT);
    UNROLLED for (int k = 0; k < order; k++)
        x[k - order] = s->history[k];
    vec peak = splat(0);
    int n = 0;
    for (; n + WHITEN_TOGETHER <= length; n += WHITEN_TOGETHER)
        peak = vmax(peak, whiten_together(s->taps, order, x + n, out + n, WHITEN_TOGETHER, limit));
    for (; n < length; n++)
        peak = vmax(peak, whiten_together(s->taps, order, x + n, out + n, 1, limit));
    UNROLLED for (int k = 0; k < order; k++)
        s->history[k] = x[length + k - order];
    return peak == limit;
}
