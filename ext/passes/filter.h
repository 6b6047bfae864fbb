/* The second pass: from the reference to the energy in each band, and the detectors. */

/* The rest of what all bands share, up to the whitened signal. Returns the frame's flags. */
INLINE unsigned whiten_strip(chain *c, strip *s, int order, vec *out, int length)
{
    const hga_plan *p = c->plan;
    vec *x = s->plus.window;
    if (!p->lean)
        s->last_cleaned = x[length - 1];
    peaks seen = whiten(c, s, order, out, length);
    s->watch.steepness.now = seen.in;
    s->watch.sharpness.now = seen.out;
    if (!p->lean) {
        s->watch.steepness.now = largest_step(s->last_referenced, x, length);
        s->last_referenced = x[length - 1];
    }
    unsigned flags = 0;
    if (any(seen.in > s->safe_input))
        s->unsafe_samples = order + length;
    if (s->unsafe_samples > 0 || order == 0) {
        s->unsafe_samples -= order ? length : s->unsafe_samples;
        flags = whiten_clamped(p, s, x, out, length);
    }
    move_back(x - order, x + length - order, order);
    return flags;
}

/* The usual order, as a constant, is unrolled. */
STAGE unsigned reference_and_whiten(chain *c, strip *s, vec *out, int length)
{
    int order = c->plan->whitening_order;
    return order == USUAL_ORDER ? whiten_strip(c, s, USUAL_ORDER, out, length)
                                : whiten_strip(c, s, order, out, length);
}

INLINE wide *power_of(const hga_plan *p, const strip *s, int band)
{
    return s->power + band * (1 + p->mean_windows);
}

STAGE void run_envelope(chain *c, strip *s, int band, const hga_window *w)
{
    const hga_plan *p = c->plan;
    analytic(p->bands[band].poles, s->bands[band].poles, c->whitened, c->real, c->imaginary,
             w->length);
    shift by = right_shift_of(p->power_shift);
    meter real = meter_of(p, (uvec){0}, c->real, w->length, &by);
    meter imaginary = meter_of(p, (uvec){0}, c->imaginary, w->length, &by);
    energy re = energy_in(p, w, &real), im = energy_in(p, w, &imaginary);
    energy sum = {wide_add(re.total, im.total), wide_add(re.rising, im.rising)};
    store_energy(power_of(p, s, band), c->mean_phase, sum);
}

/* `passed` are the samples that the meter has had, in any scale. */
INLINE void read_meter(chain *c, strip *s, int band, const meter *m, const vec *passed,
                       const hga_window *w)
{
    const hga_plan *p = c->plan;
    store_energy(power_of(p, s, band), c->mean_phase, energy_in(p, w, m));
    if (band == p->watch.band && p->watch.sign_step > 1)
        take_signs(&p->watch, &s->watch, passed, c->sign_phase, w->length);
    else if (band == p->watch.band)
        keep_signs(&s->watch, m->signs, w->length);
}

/* `g` is the strip's pool, or NULL. */
STAGE void run_band(chain *c, const pool *g, strip *s, int band, vec *out, const hga_window *w)
{
    const hga_plan *p = c->plan;
    const hga_band *b = p->bands + band;
    bandpass(p, c->bandpasses + band, b->section_count, s->bands[band].resonators, c->whitened, out,
             w->length);
    if (g && g->rule->adapts)
        adapt(p, g, s, band, out, w->length);
    shift by = right_shift_of(p->power_shift);
    meter m = meter_of(p, s->watch.signs[0], out, w->length, &by);
    read_meter(c, s, band, &m, out, w);
}

INLINE bool is_short_band(const chain *c, const pool *g, int band)
{
    return c->plan->lean && c->plan->bands[band].most_zoom && !(g && g->rule->adapts);
}

/* The same with short products, for `count` strips that have been whitened side by side. */
INLINE void run_short_bands(chain *c, strip *first, int count, int band, const hga_window *w)
{
    short_bandpass(c, first, count, band, w->length);
    UNROLLED for (int j = 0; j < count; j++) {
        const vec *passed = c->real + j * c->plan->longest_window;
        meter m = meter_of(c->plan, first[j].watch.signs[0], passed, w->length, NULL);
        read_meter(c, first + j, band, &m, passed, w);
    }
}

STAGE void run_short_band(chain *c, strip *s, int band, const hga_window *w)
{
    run_short_bands(c, s, 1, band, w);
}

/* Detectors take the signal before whitening. */
STAGE void run_detector(chain *c, strip *s, int index, const hga_window *w)
{
    const hga_detector *k = c->plan->detectors + index;
    const vec *x = s->plus.window;
    for (int n = 0; n < w->length; n++)
        c->imaginary[n] = clamp(x[n], k->input_limit);
    bandpass(c->plan, c->bandpasses + c->plan->band_count + 1 + index, HGA_BAND_SECTIONS,
             s->detectors[index].resonators, c->imaginary, c->real, w->length);
    detect(k, s->detectors + index, c->imaginary, c->plan->lean, c->real, w->length,
           c->segment_phase, has_value(s) & -!w->unsettled);
}

INLINE int filter_count(const hga_plan *p)
{
    return p->band_count + (p->watch.band == p->band_count);
}

/* From the cleaned signal to the energy in each band. Returns the frame's flags. */
STAGE unsigned run_strip(chain *c, const pool *g, strip *s, const hga_window *w)
{
    const hga_plan *p = c->plan;
    unsigned flags = reference_and_whiten(c, s, c->whitened, w->length);
    if (w->probe)
        copy_out(p, s, s->plus.window, w->length, w->probe);
    for (int band = 0; band < filter_count(p); band++) {
        if (p->bands[band].part == HGA_DYNAMIC)
            continue;
        if (p->bands[band].is_envelope)
            run_envelope(c, s, band, w);
        else if (is_short_band(c, g, band))
            run_short_band(c, s, band, w);
        else
            run_band(c, g, s, band, c->real, w);
    }
    for (int index = 0; index < p->detector_count; index++)
        run_detector(c, s, index, w);
    return flags | (s->is_tended ? HGA_BAD_CHANNEL : 0);
}

/* The same for `TOGETHER` strips of the usual plan: the usual order, and one short band alone. */
INLINE unsigned run_usual_strips(chain *c, strip *s, lookahead *input, const hga_window *w)
{
    unsigned flags = 0;
    NOT_UNROLLED for (int j = 0; j < TOGETHER; j++) {
        vec *out = c->whitened + j * c->plan->longest_window;
        flags |= whiten_strip(c, s + j, USUAL_ORDER, out, w->length);
        flags |= s[j].is_tended ? HGA_BAD_CHANNEL : 0;
        look_ahead(input);
    }
    run_short_bands(c, s, TOGETHER, 0, w);
    return flags;
}

/* Whether the averages must pass a band. */
INLINE bool concerns_averages(const chain *c, int band)
{
    const hga_band *b = c->plan->bands + band;
    return band == c->plan->watch.band || (c->adapts && !b->is_envelope && b->part != HGA_DYNAMIC);
}

/* The averages pass the same stages as a channel. */
STAGE void run_averages(chain *c, const hga_window *w)
{
    const hga_plan *p = c->plan;
    fetch_reference(c, NULL, w->length);
    EACH_AVERAGE(s, c) {
        if (s->bipolar) {
            vec previous = s->plus.previous;
            s->plus.previous = s->plus.window[w->length - 1];
            if (p->lean)
                lean_front(c, s, previous, w->length);
            else
                full_front(c, s, previous, w->length);
        }
        reference_and_whiten(c, s, c->whitened, w->length);
        for (int band = 0; band < filter_count(p); band++)
            if (!c->adapts && band == p->watch.band && is_short_band(c, NULL, band))
                run_short_band(c, s, band, w);
            else if (concerns_averages(c, band))
                run_band(c, NULL, s, band, s->passed + band * p->longest_window, w);
    }
    for (int band = 0; c->adapts && band < filter_count(p); band++)
        if (concerns_averages(c, band))
            prepare_regressors(c, band, w);
}

/* Pool by pool, and then the channels of no pool. Returns the frame's flags. */
STAGE unsigned run_strips(chain *c, const hga_window *w)
{
    const hga_plan *p = c->plan;
    unsigned flags = 0;
    strip *s = c->strips;
    lookahead input = start_lookahead(c, w);
    for (pool *g = c->pools, *end = g + p->watch.pool_count; g <= end; g++) {
        const pool *own = g < end ? g : NULL;
        strip *last = own ? own->end : c->strips + c->strip_count;
        bool is_usual = is_grainy(p) && filter_count(p) == 1 && !p->detector_count &&
                        is_short_band(c, own, 0);
        if (s < last)
            fetch_reference(c, own, w->length);
        for (; is_usual && last - s >= TOGETHER; s += TOGETHER)
            flags |= run_usual_strips(c, s, &input, w);
        for (; s < last; s++) {
            look_ahead(&input);
            flags |= run_strip(c, own, s, w);
        }
    }
    return flags;
}
