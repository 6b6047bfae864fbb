/* The reference and the whitening in one loop, for taps that fit 16 bits, as the calibration makes
 * most. It gives the bits of whiten.h for an input within `safe_input`, with fewer instructions.
 *
 * Such a tap is a whole multiple of 2^-12, within ±8. Two samples in a row share each lane, so one
 * instruction makes two products. A sample within `quiet_input` fits its half, as it is a whole
 * number of grains. A larger one is cut into its lower 12 bits and the rest, for twice the products.
 */
enum { SHORT_SHIFT = 12, PAIRS = USUAL_ORDER / 2, MOST_OUTPUTS = 12 };

/* Makes `count` outputs. The second of two takes a pair more, which holds the leading tap. */
INLINE void whiten_pairs(const vec *restrict taps, vec *restrict x, const vec *restrict average,
                         vec *restrict out, int count, bool is_quiet, peaks *seen)
{
    vec upper[PAIRS + MOST_OUTPUTS / 2], lower[PAIRS + MOST_OUTPUTS / 2];
    int cut = is_quiet ? GRAIN_SHIFT : SHORT_SHIFT;
    UNROLLED for (int n = -USUAL_ORDER, pair = 0; n < count; n += 2, pair++) {
        vec a = x[n], b = x[n + 1];
        if (n >= 0) {
            x[n] = a = (a - average[n]) & -GRAIN, x[n + 1] = b = (b - average[n + 1]) & -GRAIN;
            seen->in = as_it_is(vmax(seen->in, vmax(vabs(a), vabs(b))));
        }
        upper[pair] = join_halves(a >> cut, b << (16 - cut));
        lower[pair] = join_halves(a, b << 16) & ((1 << SHORT_SHIFT) - 1) * 0x10001;
        UNROLLED for (int odd = 0; odd < 2 && n >= 0; odd++) {
            if (REGISTERS < 32)
                FROM_MEMORY(taps);
            const vec *k = taps + PAIRS * odd, *fine = is_quiet ? upper : lower;
            vec sum = splat(0);
            UNROLLED for (int i = 0; i < PAIRS + odd; i++)
                sum = add_products(sum, fine[n / 2 + i], k[i]);
            sum >>= is_quiet ? SHORT_SHIFT - GRAIN_SHIFT : SHORT_SHIFT;
            if (!odd)
                sum += a;
            UNROLLED for (int i = 0; i < !is_quiet * (PAIRS + odd); i++)
                sum = add_products(sum, upper[n / 2 + i], k[i]);
            out[n + odd] = sum;
            seen->out = as_it_is(vmax(seen->out, vabs(sum)));
        }
    }
}

INLINE peaks whiten_in_pairs(const strip *s, const vec *average, vec *out, int length,
                             bool is_quiet)
{
    vec *x = s->plus.window;
    peaks seen = {splat(0), splat(0)};
#define WHITEN_BY(count, condition)                                                     \
    for (; length >= count && condition; length -= count) {                             \
        whiten_pairs(s->short_taps, x, average, out, count, is_quiet, &seen);           \
        x += count, average += count, out += count;                                     \
    }
    WHITEN_BY(MOST_OUTPUTS, length % 10 > 1)
    WHITEN_BY(10, true)
    WHITEN_BY(2, true)
#undef WHITEN_BY
    if (length) {
        seen.in = vmax(seen.in, subtract(x, average, -GRAIN, 1));
        seen.out = vmax(seen.out, whiten_together(s->taps, USUAL_ORDER, x, out, 1));
    }
    return seen;
}

/* A window is taken for quiet if the samples before it were. */
INLINE peaks whiten_short(strip *s, const vec *average, vec *out, int length)
{
    bool was_quiet = s->loud_samples <= 0;
    peaks seen;
    if (was_quiet) {
        seen = whiten_in_pairs(s, average, out, length, true);
    } else {
        seen = whiten_in_pairs(s, average, out, length, false);
        s->loud_samples -= length;
    }
    if (any(seen.in > s->quiet_input)) {
        s->loud_samples = USUAL_ORDER;
        if (was_quiet)
            seen.out = whiten_safe(s->taps, USUAL_ORDER, s->plus.window, out, length);
    }
    return seen;
}

/* Whenever a lane has got new taps, whose L1 norm is `norm`. */
static void set_short_taps(const hga_plan *p, strip *s, int lane, int64_t norm)
{
    enum { DROPPED = WHITEN_SHIFT - SHORT_SHIFT };
    if (!is_grainy(p))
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
    s->safe_input[lane] = least(s->safe_input[lane], (1 << (15 + SHORT_SHIFT)) - 1);
    s->quiet_input[lane] = least(INT16_MAX, (int)(INT32_MAX / (norm >> DROPPED))) * GRAIN;
    s->loud_samples = USUAL_ORDER;
}
