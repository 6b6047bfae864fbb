/* From the input in Q10 to the signal without offset and mains in Q13, in place.
 *
 * Both ways start from differences, which removes offsets. The full one then applies the pole of
 * the high-pass. The lean one leaves the signal as differences: they serve as one of the
 * band-pass's zeros at 0 Hz, and the comb's notch there stands in for the high-pass.
 */

/* A plan has its three feedbacks times 1, 4 and 16. */
static void prepare_front(chain *c)
{
    const hga_plan *p = c->plan;
    if (!p->comb_period)
        return;
    set_fraction(&c->comb, 0, to_q16(Q29_ONE - p->comb[0]));
    set_fraction(&c->comb, 1, to_q16(p->comb[1] / 2));
    set_fraction(&c->comb, 2, to_q16(p->comb[2]));
    if (p->lean)
        set_fraction(&c->comb, COMB_LOSS, to_q16(Q29_ONE - p->comb_gain));
}

/* The gain also makes up for that of the notches. Differences are within ±2 `step_limit` and the
 * whole gain is below 8, so one step cannot wrap. The output saturates at `highpass_limit`. */
INLINE vec highpass(const hga_plan *restrict p, vec step, vec last)
{
    wide sum = mac_n(q29_start(step << 2, p->highpass_gain), last, p->highpass_pole);
    return clamp(q29_round(sum), p->highpass_limit);
}

INLINE vec largest_step(vec previous, const vec *x, int length)
{
    vec peak = splat(0);
    UNROLLED_BY_4 for (int n = 0; n < length; previous = x[n++])
        peak = vmax(peak, vabs(x[n] - previous));
    return peak;
}

/* `previous` is the sample before the window. Returns a mask of the lanes that saturated. */
STAGE vec full_front(const chain *c, strip *restrict s, vec previous, int length)
{
    const hga_plan plan = *c->plan, *p = &plan; /* a copy, which no store in the loop can change */
    vec *restrict x = s->plus.window, *restrict phases = s->comb;
    vec y = *s->highpass, peak = splat(0);
    for (int n = 0, phase = c->comb_phase; n < length; n++) {
        y = highpass(p, x[n] - previous, y);
        previous = x[n];
        peak = vmax(peak, vabs(y));
        x[n] = p->comb_period ? comb(&c->comb, phases + 3 * phase, phases + 3 * phase, y) : y;
        if (++phase == p->comb_period)
            phase = 0;
    }
    *s->highpass = y;
    for (int k = 0; k < p->notch_count; k++)
        notch(p->notches + k * HGA_NOTCH_SECTIONS, s->notches + k * (HGA_NOTCH_SECTIONS + 1), x,
              length);
    s->peak_step = largest_step(s->last_cleaned, x, length);
    return peak == p->highpass_limit;
}

/* Where a lean front gets its samples: from its window, or `at_once` from the caller's floats. */
typedef struct {
    bool at_once;
    vec previous;
    const float *sample;
    ptrdiff_t stride;
    float scale;
    extremes seen;
} source;

/* Nothing saturates in a lean front: `step_limit` keeps every value in range. */
INLINE vec next_step(source *from, const vec *window)
{
    vec before = from->previous;
    if (from->at_once) {
        __builtin_prefetch(from->sample + COLUMNS_AHEAD);
        fvec scaled = gather(from->sample, splat(0), true) * from->scale;
        from->previous = convert_quickly(&from->seen, scaled);
        from->sample += from->stride;
    } else {
        from->previous = *window;
    }
    return (from->previous - before) << 3;
}

/* Both combs return the peak of their output. `to_next` leads to the next strip's memory. */
INLINE vec comb_whole(const chain *c, strip *restrict s, source *from, int length,
                      ptrdiff_t to_next)
{
    const factors k = c->comb;
    vec *restrict x = s->plus.window, peak = splat(0);
    vec *line = s->comb + 3 * c->comb_phase;
    for (int room = c->ring - c->comb_phase; length; room = c->ring) {
        vec *end = x + least(length, room);
        length -= end - x;
        for (; x != end; x++, line += 3) {
            fetch_early(line + to_next, 3);
            peak = vmax(peak, vabs(*x = comb(&k, line, line, next_step(from, x))));
        }
        line = s->comb;
    }
    return peak;
}

INLINE vec comb_fractional(const chain *c, strip *restrict s, source *from, int length,
                           ptrdiff_t to_next, int order)
{
    NEAR_COPY(factors, k, &c->comb);
    NEAR_COPY(allpass_filter, f, &c->allpass);
    const places *first = f->places, *end = first + c->ring, *at = first + c->comb_phase;
    vec *x = s->plus.window, *rings = s->comb, peak = splat(0);
    NOT_UNROLLED for (vec *stop = x + length; x != stop; x++) {
        OPERANDS_FROM_MEMORY(k);
        OPERANDS_FROM_MEMORY(f);
        vec step = as_it_is(next_step(from, x));
        triple now = allpass(f, order, rings, at);
        vec *line = place_in(rings, at->newest_in);
        fetch_early(line + to_next, 3);
        peak = vmax(peak, vabs(*x = comb(k, now.each, line, step)));
        at = at + 1 == end ? first : at + 1;
    }
    return peak;
}

/* Given as a constant, the order shapes the loop. */
INLINE void comb_from(const chain *c, strip *s, source *from, int length, int order)
{
    ptrdiff_t to_next = s + 1 < c->strips + c->strip_count ? s[1].comb - s->comb : 0;
    vec peak;
    switch (order) {
    case 0: peak = comb_whole(c, s, from, length, to_next); break;
    case 2: peak = comb_fractional(c, s, from, length, to_next, 2); break;
    case 3: peak = comb_fractional(c, s, from, length, to_next, 3); break;
    case 4: peak = comb_fractional(c, s, from, length, to_next, 4); break;
    case 5: peak = comb_fractional(c, s, from, length, to_next, 5); break;
    default: peak = comb_fractional(c, s, from, length, to_next, 6);
    }
    s->peak_step = peak - fraction_of(peak, &c->comb, COMB_LOSS);
}

STAGE void lean_front(const chain *c, strip *s, vec previous, int length)
{
    comb_from(c, s, &(source){.previous = previous}, length, c->plan->allpass_order);
}

/* Converts a whole window on its way into the comb, before its health is known. Returns whether all
 * is well. If not, the contacts are as they were, and the comb holds nonsense in faulty lanes. */
INLINE bool lean_front_at_once(const chain *c, strip *s, const hga_samples *samples, int order)
{
    contacts *in = &s->plus;
    source from = {true, in->previous, samples->first + in->columns[0], samples->stride,
                   c->plan->input_scale, no_extremes()};
    comb_from(c, s, &from, samples->count, order);
    vec highest = quick_fixed(from.seen.largest);
    if (any(needs_clamps(from.seen) | may_be_faulty(c->plan, in, from.seen.lowest, highest)))
        return false;
    in->previous = from.previous;
    in->still_samples = splat(0);
    return true;
}
