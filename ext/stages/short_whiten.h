/* The reference and the whitening in one loop, for taps that fit 16 bits, as the calibration makes
 * most. It gives the bits of whiten.h for an input within `safe_input`, with half the instructions.
 *
 * Such a tap is a whole multiple of 2^-12, within ±8. A sample is cut into its lower 12 bits and
 * the rest, and two samples in a row share each lane, so one instruction makes two products.
 */
enum { SHORT_SHIFT = 12, SHORT_INPUT_LIMIT = (1 << (15 + SHORT_SHIFT)) - 1 };
enum { PAIRS = USUAL_ORDER / 2, MOST_OUTPUTS = 12 };

/* Makes `count` outputs. The second of two takes a pair more, which holds the leading tap. */
INLINE void whiten_pairs(const vec *restrict taps, vec *restrict x, const vec *restrict average,
                         vec *restrict out, int count, peaks *seen)
{
    vec upper[PAIRS + MOST_OUTPUTS / 2], lower[PAIRS + MOST_OUTPUTS / 2];
    UNROLLED for (int n = -USUAL_ORDER, pair = 0; n < count; n += 2, pair++) {
        vec a = x[n], b = x[n + 1];
        if (n >= 0) {
            x[n] = a -= average[n], x[n + 1] = b -= average[n + 1];
            seen->in = vmax(seen->in, vmax(vabs(a), vabs(b)));
        }
        upper[pair] = join_halves(a >> SHORT_SHIFT, b << (16 - SHORT_SHIFT));
        lower[pair] = join_halves(a, b << 16) & ((1 << SHORT_SHIFT) - 1) * 0x10001;
        UNROLLED for (int odd = 0; odd < 2 && n >= 0; odd++) {
            if (REGISTERS < 32)
                FROM_MEMORY(taps);
            const vec *k = taps + PAIRS * odd;
            vec sum = splat(0);
            UNROLLED for (int i = 0; i < PAIRS + odd; i++)
                sum = add_products(sum, lower[n / 2 + i], k[i]);
            sum >>= SHORT_SHIFT;
            if (!odd)
                sum += a;
            UNROLLED for (int i = 0; i < PAIRS + odd; i++)
                sum = add_products(sum, upper[n / 2 + i], k[i]);
            out[n + odd] = sum;
            seen->out = as_it_is(vmax(seen->out, vabs(sum)));
        }
    }
}

INLINE peaks whiten_short(const strip *s, const vec *average, vec *out, int length)
{
    vec *x = s->plus.window;
    peaks seen = {splat(0), splat(0)};
#define WHITEN_BY(count, condition)                                                     \
    for (; length >= count && condition; length -= count) {                             \
        whiten_pairs(s->short_taps, x, average, out, count, &seen);                     \
        x += count, average += count, out += count;                                     \
    }
    WHITEN_BY(MOST_OUTPUTS, length % 10 > 1)
    WHITEN_BY(10, true)
    WHITEN_BY(2, true)
#undef WHITEN_BY
    if (length) {
        seen.in = vmax(seen.in, vabs(*x -= *average));
        seen.out = vmax(seen.out, whiten_together(s->taps, USUAL_ORDER, x, out, 1));
    }
    return seen;
}

/* Whenever a lane has got new taps. */
static void set_short_taps(const hga_plan *p, strip *s, int lane)
{
    enum { DROPPED = WHITEN_SHIFT - SHORT_SHIFT };
    if (p->whitening_order != USUAL_ORDER)
        return;
    vec taps[2 + USUAL_ORDER] = {splat(1 << SHORT_SHIFT)}, misfit = splat(0);
    for (int k = 0; k < USUAL_ORDER; k++) {
        taps[1 + k] = s->taps[k] << (16 - DROPPED) >> 16;
        misfit |= taps[1 + k] << DROPPED != s->taps[k];
    }
    for (int odd = 0; odd < 2; odd++)
        for (int i = 0, k = USUAL_ORDER + odd; k > 0; i++, k -= 2)
            s->short_taps[PAIRS * odd + i] = join_halves(taps[k], taps[k - 1] << 16);
    s->has_short_taps = !any(misfit);
    s->safe_input[lane] = least(s->safe_input[lane], SHORT_INPUT_LIMIT);
}
