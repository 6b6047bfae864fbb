/* The energy of the last `mean_windows` windows, as a 64-bit sum of squares. `power_shift` drops
 * enough bits of each sample for that sum to stay below 2^63.
 *
 * A plain window lets power that changes at about the window rate fold down to slow changes,
 * where no later filter can remove it. A tapered one is a triangle: the rising part of one window
 * is carried over, and added to the falling part of the next.
 */
typedef struct { wide total, rising; } energy;

INLINE energy add_energy(const hga_plan *p, const hga_window *w, const vec *x, energy e)
{
    int32_t ramp = w->ramp_first;
    for (int n = 0; n < w->length; n++, ramp += w->ramp_step) {
        vec y = x[n] >> p->power_shift;
        e.total = mac(e.total, y, y);
        if (p->tapered)
            e.rising = mac(e.rising, y, q29_round(q29_start(y, ramp)));
    }
    return e;
}

/* What `add_energy` gives for a signal of power 2^16, to divide by. */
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
