/* Each channel's own FIR: Q13 in and out, taps in Q22. The first tap is 1. Rounding down
 * leaves a constant, which the band-pass removes.
 *
 * The L1 norm of the taps is below 2^31, so the sum fits whatever the input. The output saturates
 * near `whitened_limit`. An input within `safe_input` cannot get there, and needs no clamp.
 */
enum { WHITEN_SHIFT = 22, WHITEN_TOGETHER = 5, USUAL_ORDER = 10 };

/* Behind the comb, the usual order rounds its input down to steps of 0.001 µV, which are those of
 * the samples themselves. Nearly all of it then fits 16 bits: see short_whiten.h. */
enum { GRAIN_SHIFT = 3, GRAIN = 1 << GRAIN_SHIFT };

INLINE bool is_grainy(const hga_plan *p) { return p->lean && p->whitening_order == USUAL_ORDER; }

/* The largest magnitudes before and behind the whitening. */
typedef struct { vec in, out; } peaks;

/* Neighbouring outputs share their loads. Returns the largest of them. */
INLINE vec whiten_together(const vec *restrict taps, int order, const vec *restrict x,
                           vec *restrict out, int count)
{
    wide sums[WHITEN_TOGETHER];
    UNROLLED for (int n = 0; n < count; n++)
        sums[n] = mul(x[n - 1], taps[0]);
    UNROLLED for (int k = 1; k < order; k++)
        UNROLLED for (int n = 0; n < count; n++)
            sums[n] = mac(sums[n], x[n - 1 - k], taps[k]);
    OPERANDS_FROM_MEMORY(x);
    vec peak = splat(0);
    UNROLLED for (int n = 0; n < count; n++)
        peak = vmax(peak, vabs(out[n] = x[n] + q22_floor(sums[n])));
    return peak;
}

INLINE vec whiten_safe(const vec *restrict taps, int order, const vec *restrict x,
                       vec *restrict out, int length)
{
    vec peak = splat(0);
#define WHITEN_BY(count)                                                  \
    for (; length >= count; length -= count, x += count, out += count) {  \
        FROM_MEMORY(x);                                                   \
        OPERANDS_FROM_MEMORY(taps);                                       \
        peak = vmax(peak, whiten_together(taps, order, x, out, count));   \
    }
    if (REGISTERS == 32 && length % 5 == 0)
        WHITEN_BY(5)
    WHITEN_BY(4)
    WHITEN_BY(1)
#undef WHITEN_BY
    return peak;
}

/* The same bits, but for the lanes that saturate. Returns the frame's flags. */
STAGE unsigned whiten_clamped(const hga_plan *restrict p, strip *restrict s, const vec *restrict x,
                              vec *restrict out, int length)
{
    int32_t limit = p->whitened_limit >> (32 - WHITEN_SHIFT);
    vec peak = splat(0), largest = splat(0);
    for (int n = 0; n < length; n++) {
        wide sum = mul_n(x[n], 1 << WHITEN_SHIFT);
        for (int k = 0; k < p->whitening_order; k++)
            sum = mac(sum, x[n - 1 - k], s->taps[k]);
        /* Few CPUs can clamp 64 bits. Clamping the upper half is as good. */
        vec high = clamp(high_half(sum), limit);
        out[n] = high << (32 - WHITEN_SHIFT) | shift_down(low_half(sum), WHITEN_SHIFT);
        peak = vmax(peak, vabs(high));
        largest = vmax(largest, vabs(out[n]));
    }
    s->watch.sharpness.now = largest;
    return report_faults(p, s, (peak == limit) & s->usable & HGA_CLIPPED);
}

#if HAS_PAIRED_PRODUCTS
#include "short_whiten.h"
#endif

/* Takes the pool's reference from the window, in place, and whitens it as if it were safe. The
 * window has its `order` past samples in front. */
INLINE peaks whiten(const chain *c, strip *restrict s, int order, vec *out, int length)
{
#if HAS_PAIRED_PRODUCTS
    if (order == USUAL_ORDER && s->has_short_taps)
        return whiten_short(s, c->average, out, length);
#endif
    int32_t kept = is_grainy(c->plan) ? -GRAIN : -1;
    peaks seen = {subtract(s->plus.window, c->average, kept, length), splat(0)};
    if (order)
        seen.out = whiten_safe(s->taps, order, s->plus.window, out, length);
    return seen;
}

/* `taps` are those of one channel, the leading 1 included. */
static void set_taps(const hga_plan *p, strip *s, int lane, const int32_t *taps)
{
    int64_t norm = 1 << WHITEN_SHIFT;
    for (int k = 0; k < p->whitening_order; k++)
        norm += llabs(s->taps[k][lane] = taps[1 + k]);
    int64_t limit = p->whitened_limit - (4 << (32 - WHITEN_SHIFT));
    s->safe_input[lane] = (int32_t)((limit << WHITEN_SHIFT) / norm);
    s->unsafe_samples = p->whitening_order;
#if HAS_PAIRED_PRODUCTS
    set_short_taps(p, s, lane, norm);
#endif
}
