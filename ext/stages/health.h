/* Finds faulty channels before any of their samples reaches the reference or a filter.
 *
 * A fault starts the channel's countdown. For the first `blank_windows` of it, its samples count
 * as zero and its filters are cleared. For the remaining `settle_windows` it runs normally, but
 * has no value.
 */

INLINE vec is_at_rail(const contacts *in, vec lowest, vec highest)
{
    return (lowest <= in->rail_low) | (highest >= in->rail_high);
}

INLINE vec may_jump(const hga_plan *p, const contacts *in, vec lowest, vec highest)
{
    vec range = vmax(highest, in->previous) - vmin(lowest, in->previous);
    return (uvec)range > (uint32_t)p->step_limit;
}

/* A mask of the lanes whose extremes call for a closer look. */
INLINE vec may_be_faulty(const hga_plan *p, const contacts *in, vec lowest, vec highest)
{
    return is_at_rail(in, lowest, highest) | may_jump(p, in, lowest, highest) | (lowest == highest);
}

/* A mask of the lanes in which one sample lies over `step_limit` from the one before. A difference
 * can only wrap in a lane that is faulty anyway, or still blanked. */
INLINE vec jumps(const hga_plan *restrict p, const contacts *restrict in, int length)
{
    vec previous = in->previous, peak = splat(0);
    if (p->decimation > 1 || any(may_jump(p, in, in->lowest, in->highest)))
        for (int n = 0; n < length; previous = in->window[n++])
            peak = vmax(peak, vabs(in->window[n] - previous));
    return peak > p->step_limit;
}

/* Returns the health of each lane. */
STAGE vec diagnose(const hga_plan *restrict p, contacts *restrict in, const hga_window *w)
{
    vec is_constant = in->lowest == in->highest, kept_level = in->lowest == in->level;
    vec still = choose(kept_level, in->still_samples, splat(0)) + (w->padded ? 0 : w->length);
    in->still_samples = choose(is_constant, vmin(still, splat(p->flat_samples)), splat(0));
    in->level = in->lowest;
    vec flat = in->still_samples == p->flat_samples;
    vec clipped = is_at_rail(in, in->lowest, in->highest) | jumps(p, in, w->length);
    vec not_a_number = in->lowest == INT32_MIN;
    return vmax(flat & HGA_FLAT, vmax(clipped & HGA_CLIPPED, not_a_number & HGA_NOT_A_NUMBER));
}

/* Starts the countdown of every lane whose `health` is not good. Returns the frame's flags. */
STAGE unsigned report_faults(const hga_plan *p, strip *s, vec health)
{
    health &= s->live;
    vec faulty = health != HGA_GOOD;
    /* The step back from a fault is part of that fault, not a new cause. */
    vec fresh = faulty & ((s->countdown <= p->settle_windows) | (health > s->cause));
    s->is_tended |= any(faulty);
    s->cause = choose(fresh, health, s->cause);
    s->countdown = choose(faulty, splat(p->settle_windows + p->blank_windows), s->countdown);
    return any(faulty & (health == HGA_CLIPPED) & (s->cause == HGA_CLIPPED)) ? HGA_SATURATED : 0;
}

INLINE vec has_value(const strip *s) { return s->live & (s->countdown == 0); }

INLINE vec inspect_contacts(const hga_plan *restrict p, contacts *restrict in, const hga_window *w)
{
    vec health = splat(0);
    if (p->decimation > 1 || any(may_be_faulty(p, in, in->lowest, in->highest)))
        health = diagnose(p, in, w);
    else
        in->still_samples = splat(0);
    in->previous = in->window[w->length - 1];
    in->lowest = splat(INT32_MAX);
    in->highest = splat(INT32_MIN);
    return health;
}

INLINE vec health_of(const hga_plan *p, strip *s, const hga_window *w)
{
    vec health = inspect_contacts(p, &s->plus, w);
    return s->bipolar ? vmax(health, inspect_contacts(p, &s->minus, w)) : health;
}

/* Blanks the window, the sample before it and the filters where that is due. Returns the frame's
 * flags. */
STAGE unsigned tend(const hga_plan *p, strip *s, vec health, vec *previous)
{
    s->countdown = vmax(s->countdown - 1, splat(0));
    unsigned flags = any(health) ? report_faults(p, s, health) : 0;
    s->usable = s->live & (s->countdown <= p->settle_windows);
    s->is_tended = any(s->countdown);
    if (!any(s->live & ~s->usable))
        return flags;
    for (vec *memory = s->highpass; memory < s->taps; memory++)
        *memory &= s->usable;
    *previous &= s->usable;
    return flags;
}
