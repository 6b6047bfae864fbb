/* From the input in Q10 to the signal without offset and mains in Q13, in place.
 *
 * Both ways start from differences, which removes offsets. The full one then applies the pole of
 * the high-pass. The lean one leaves the signal as differences: they serve as one of the
 * band-pass's zeros at 0 Hz, and the comb's notch there stands in for the high-pass.
 */

INLINE int32_t to_q15(int32_t q29) { return (q29 + (1 << 13)) >> 14; }

static void prepare_front(chain *c)
{
    for (int i = 0; i < 3; i++)
        set_fraction(&c->comb, i, to_q15(c->plan->comb[i]));
    set_fraction(&c->comb, COMB_GAIN, to_q15(c->plan->comb_gain));
    for (int i = 0; i < c->plan->allpass_order; i++)
        set_factor(&c->comb, COMB_GAIN + 1 + i, c->plan->allpass[i]);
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

INLINE vec comb_whole(const chain *c, strip *restrict s, source *from, int length)
{
    NEAR_COPY(factors, k, &c->comb);
    vec *restrict x = s->plus.window, peak = splat(0);
    vec *line = s->comb + 3 * c->comb_phase;
    for (int room = c->plan->comb_period - c->comb_phase; length; room = c->plan->comb_period) {
        vec *end = x + (length < room ? length : room);
        length -= end - x;
        for (; x != end; x++, line += 3)
            peak = vmax(peak, vabs(*x = comb(k, line, line, next_step(from, x))));
        line = s->comb;
    }
    return peak;
}

/* The delay line is a ring. Its first `order` places stand again behind its end, so that the
 * all-pass always finds its inputs in a row. */
INLINE vec comb_fractional(const chain *c, strip *restrict s, source *from, int length, int order)
{
    NEAR_COPY(factors, k, &c->comb);
    int period = c->plan->comb_period, ring = period + order;
    vec *restrict x = s->plus.window, *passed = c->passed, peak = splat(0);
    move_back(passed, s->allpass, 3 * order);
    for (int phase = c->comb_phase; length; phase = phase < ring ? phase : 0) {
        int count = least(least(length, period), ring - phase);
        vec *line = s->comb + 3 * phase, *end = x + count;
        length -= count, phase += count;
        if (phase > period)
            move_back(s->comb + 3 * ring, s->comb, 3 * order);
        do {
            FROM_MEMORY(line);
            FROM_MEMORY(passed);
            OPERANDS_FROM_MEMORY(k);
            triple now = allpass(k, order, line, passed);
            *x = comb(k, now.each, line, next_step(from, x));
            peak = vmax(peak, vabs(*x));
            line += 3, passed += 3;
        } while (++x != end);
    }
    move_back(s->allpass, passed, 3 * order);
    return peak;
}

/* Given as a constant, the order shapes the loop. */
INLINE void comb_from(const chain *c, strip *s, source *from, int length)
{
    vec peak;
    switch (c->plan->allpass_order) {
    case 0: peak = comb_whole(c, s, from, length); break;
    case 2: peak = comb_fractional(c, s, from, length, 2); break;
    case 3: peak = comb_fractional(c, s, from, length, 3); break;
    case 4: peak = comb_fractional(c, s, from, length, 4); break;
    case 5: peak = comb_fractional(c, s, from, length, 5); break;
    default: peak = comb_fractional(c, s, from, length, 6);
    }
    s->peak_step = add_fraction(splat(0), peak, &c->comb, COMB_GAIN);
}

STAGE void lean_front(const chain *c, strip *s, vec previous, int length)
{
    comb_from(c, s, &(source){.previous = previous}, length);
}

/* Converts a whole window on its way into the comb, before its health is known. Returns whether all
 * is well. If not, the contacts are as they were, and the comb holds nonsense in faulty lanes. */
STAGE bool lean_front_at_once(const chain *c, strip *s, const hga_samples *samples)
{
    contacts *in = &s->plus;
    source from = {true, in->previous, samples->first + in->columns[0], samples->stride,
                   c->plan->input_scale, no_extremes()};
    comb_from(c, s, &from, samples->count);
    vec highest = quick_fixed(from.seen.largest);
    if (any(needs_clamps(from.seen) | may_be_faulty(c->plan, in, from.seen.lowest, highest)))
        return false;
    in->previous = from.previous;
    in->still_samples = splat(0);
    return true;
}
