/* Finds faulty channels before any of their samples reaches the reference or a filter.
 *
 * A fault starts the channel's countdown. For the first `blank_windows` of it, its samples count
 * as zero and its filters are cleared. For the remaining `settle_windows` it runs normally, but
 * has no value.
 */

/* Replaces the window by its differences, the first half of the high-pass. That removes offsets.
 * Returns the health of each lane.
 * A difference can only wrap in a lane that this call reports, or that is still blanked. */
INLINE vec inspect_contacts(const hga_plan *restrict p, contacts *restrict in, const hga_window *w)
{
    vec *restrict x = in->window;
    vec previous = in->previous, peak = splat(0);
    for (int n = 0, length = w->length; n < length; n++) {
        vec step = x[n] - previous;
        previous = x[n];
        x[n] = step;
        peak = vmax(peak, vabs(step));
    }
    in->previous = previous;

    vec is_constant = in->lowest == in->highest, kept_level = in->lowest == in->level;
    vec still = choose(kept_level, in->still_samples, splat(0)) + (w->padded ? 0 : w->length);
    in->still_samples = choose(is_constant, vmin(still, splat(p->flat_samples)), splat(0));
    in->level = in->lowest;
    vec flat = in->still_samples == p->flat_samples;
    vec clipped = (in->lowest <= in->rail_low) | (in->highest >= in->rail_high) |
                  (peak > p->step_limit);
    vec not_a_number = in->lowest == INT32_MIN;
    in->lowest = splat(INT32_MAX);
    in->highest = splat(INT32_MIN);
    return vmax(flat & HGA_FLAT, vmax(clipped & HGA_CLIPPED, not_a_number & HGA_NOT_A_NUMBER));
}

/* Starts the countdown of every lane whose `health` is not good. Returns the frame's flags. */
static unsigned report_faults(const hga_plan *p, strip *s, vec health)
{
    health &= s->live;
    vec faulty = health != HGA_GOOD;
    /* The step back from a fault is part of that fault, not a new cause. */
    vec fresh = faulty & ((s->countdown <= p->settle_windows) | (health > s->cause));
    s->cause = choose(fresh, health, s->cause);
    s->countdown = choose(faulty, splat(p->settle_windows + p->blank_windows), s->countdown);
    return any(faulty & (health == HGA_CLIPPED) & (s->cause == HGA_CLIPPED)) ? HGA_SATURATED : 0;
}

INLINE unsigned inspect(const hga_plan *p, strip *s, const hga_window *w)
{
    vec health = inspect_contacts(p, &s->plus, w);
    if (s->bipolar)
        health = vmax(health, inspect_contacts(p, &s->minus, w));
    s->countdown = vmax(s->countdown - 1, splat(0));
    unsigned flags = any(health) ? report_faults(p, s, health) : 0;
    s->usable = s->live & (s->countdown <= p->settle_windows);
    if (any(s->live & ~s->usable))
        for (vec *memory = s->highpass; memory < s->taps; memory++)
            *memory &= s->usable;
    return flags;
}
