/* The energy of the last `mean_windows` windows, as a 64-bit sum of squares. `power_shift` drops
 * enough bits of each sample for that sum, and the ramp's, to stay below 2^63.
 *
 * A plain window lets power that changes at about the window rate fold down to slow changes,
 * where no later filter can remove it. A tapered one is a triangle: the rising part of one window
 * is carried over, and added to the falling part of the next.
 */
typedef struct { wide total, rising; } energy;

/* a * q29 / 2^29, for both of them positive. */
INLINE wide scale(wide a, int32_t q29)
{
    wide low = mul_n(shift_down(low_half(a), 1), q29);
    return wide_add(wide_shift(mul_n(high_half(a), q29), 3), wide_shift(low, -28));
}

/* A ramp needs no product for each sample: the sum of the running sum counts the last square not
 * at all, the one before it once, and so on. The signs are kept for the tone test. */
typedef struct { wide total, falling; uvec signs; } meter;

INLINE energy energy_in(const hga_plan *p, const hga_window *w, const meter *m)
{
    if (!p->tapered)
        return (energy){m->total, widen(0)};
    wide falling = scale(m->falling, w->ramp_step);
    int32_t rest = Q29_ONE - w->ramp_first - (w->length - 1) * w->ramp_step;
    if (rest > w->length) /* The ramp ends between two samples. */
        falling = wide_add(falling, scale(m->total, rest));
    return (energy){m->total, wide_sub(m->total, falling)};
}

INLINE meter meter_run(uvec signs, const vec *x, int length, const shift *by, bool tapered)
{
    meter m = {widen(0), widen(0), signs};
    for (const vec *end = x + length; x != end; x++) {
        vec y = by ? shifted(*x, *by) : *x;
        if (tapered)
            m.falling = wide_add(m.falling, m.total);
        m.total = by ? mac(m.total, y, y) : add_square(m.total, x);
        m.signs = push_sign(m.signs, y);
    }
    return m;
}

/* `by` is NULL if the samples have been shifted by `power_shift` already. */
INLINE meter meter_of(const hga_plan *p, uvec signs, const vec *x, int length, const shift *by)
{
    return p->tapered ? meter_run(signs, x, length, by, true)
                      : meter_run(signs, x, length, by, false);
}

/* What `energy_in` gives for a signal of power 2^16, to divide by. */
INLINE energy unit_energy(const hga_plan *p, const hga_window *w)
{
    int64_t n = w->length, ramps = n * w->ramp_first + n * (n - 1) / 2 * w->ramp_step;
    return (energy){widen(n << 16), widen(p->tapered ? ramps >> (29 - 16) : 0)};
}

/* `memory` holds the carry, then a ring of the last windows. */
INLINE void store_energy(wide *memory, int phase, energy e)
{
    memory[1 + phase] = wide_add(memory[0], wide_sub(e.total, e.rising));
    memory[0] = e.rising;
}

INLINE wide recent_energy(const hga_plan *p, const wide *memory)
{
    wide sum = memory[1];
    for (int k = 2; k <= p->mean_windows; k++)
        sum = wide_add(sum, memory[k]);
    return sum;
}
