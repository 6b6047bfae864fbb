/* The first pass: from the input up to the common average, which needs all strips. */

STAGE void copy_out(const hga_plan *p, const strip *s, const vec *x, int length, int32_t *rows)
{
    for (int n = 0; n < length; n++) {
        vec sample = choose(s->countdown == 0, x[n], splat(HGA_NO_SAMPLE));
        memcpy(rows + n * p->channel_count + s->first, &sample, s->count * sizeof(int32_t));
    }
}

/* All that comes before the common average, in place. Returns the frame's flags. */
STAGE unsigned clean(chain *c, strip *s, const hga_window *w)
{
    take_strip(c, s, &w->rest);
    vec previous = s->plus.previous;
    if (s->bipolar)
        previous -= s->last_minus = s->minus.previous;
    vec health = health_of(c->plan, s, w);
    for (int n = 0; s->bipolar && n < w->length; n++)
        s->plus.window[n] -= s->minus.window[n];
    unsigned flags = s->is_tended || any(health) ? tend(c->plan, s, health, &previous) : 0;
    if (w->excerpt)
        copy_out(c->plan, s, s->plus.window, w->length, w->excerpt);
    if (c->plan->lean) {
        lean_front(c, s, previous, w->length);
        return flags;
    }
    vec clipped = full_front(c, s, previous, w->length);
    return flags | (any(clipped) ? report_faults(c->plan, s, clipped & HGA_CLIPPED) : 0);
}

/* Leaves a strip that `lean_front_at_once` had doubts about as `clean` would have. Returns the
 * frame's flags. */
STAGE unsigned inspect_afterwards(chain *c, strip *s, const hga_window *w)
{
    vec *cleaned = s->plus.window, previous = splat(0);
    s->plus.window = c->real;
    take_strip(c, s, &w->rest);
    vec health = health_of(c->plan, s, w);
    s->plus.window = cleaned;
    unsigned flags = tend(c->plan, s, health, &previous);
    s->peak_step &= s->usable;
    return flags;
}

/* Where a whole window is at hand. `order` is that of the all-pass. */
INLINE unsigned clean_at_once(chain *c, const hga_window *w, int order)
{
    const hga_samples samples = w->rest;
    unsigned flags = 0;
    EACH_STRIP(s, c) {
        if (!s->plus.adjacent || s->bipolar || s->is_tended)
            flags |= clean(c, s, w);
        else if (!lean_front_at_once(c, s, &samples, order))
            flags |= inspect_afterwards(c, s, w);
    }
    return flags;
}

/* Returns the frame's flags. */
STAGE unsigned clean_strips(chain *c, const hga_window *w)
{
    const hga_plan *p = c->plan;
    if (p->lean && p->decimation == 1 && w->rest.count == w->length && !w->excerpt)
        return p->allpass_order ? clean_at_once(c, w, p->allpass_order) : clean_at_once(c, w, 0);
    unsigned flags = 0;
    EACH_STRIP(s, c)
        flags |= clean(c, s, w);
    return flags;
}
