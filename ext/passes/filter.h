/* The second pass: from the reference to the energy in each band, and the detectors. */

/* The rest of what all bands share, up to the whitened signal. Returns the frame's flags. */
INLINE unsigned whiten_strip(chain *c, strip *s, int order, int length)
{
    const hga_plan *p = c->plan;
    vec *x = s->plus.window;
    if (!p->lean)
        s->last_cleaned = x[length - 1];
    peaks seen = whiten(c, s, order, length);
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
        flags = whiten_clamped(p, s, x, c->whitened, length);
    }
    move_back(x - order, x + length - order, order);
    return flags;
}

/* The usual order, as a constant, is unrolled. */
STAGE unsigned reference_and_whiten(chain *c, strip *s, int length)
{
    int order = c->plan->whitening_order;
    return order == USUAL_ORDER ? whiten_strip(c, s, USUAL_ORDER, length)
                                : whiten_strip(c, s, order, length);
}

INLINE wide *power_of(const chain *c, const strip *s, int band)
{
    return s->power + band * (1 + c->plan->mean_windows);
}

STAGE void run_envelope(chain *c, strip *s, int band, const hga_window *w)
{
    const hga_plan *p = c->plan;
    analytic(p->bands[band].poles, s->bands[band].poles, c->whitened, c->real, c->imaginary,
             w->length);
    energy re = energy_of(c, w, c->real), im = energy_of(c, w, c->imaginary);
    energy sum = {wide_add(re.total, im.total), wide_add(re.rising, im.rising)};
    store_energy(power_of(c, s, band), c->mean_phase, sum);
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
    store_energy(power_of(c, s, band), c->mean_phase, energy_of(c, w, out));
    if (band == p->watch.band)
        take_signs(&p->watch, &s->watch, out, c->sign_phase, w->length);
}

INLINE bool is_short_band(const chain *c, const pool *g, int band)
{
    return c->plan->lean && c->plan->bands[band].most_zoom && !(g && g->rule->adapts);
}

/* The same with short products, and in one loop. */
STAGE void run_short_band(chain *c, strip *s, int band, const hga_window *w)
{
    const hga_plan *p = c->plan;
    bool is_watched = band == p->watch.band, skips_signs = is_watched && p->watch.sign_step > 1;
    meter m;
    if (follow_peak(p->bands + band, &s->bands[band].short_bandpass, s->watch.sharpness.now))
        m = loud_bandpass(c, s, band, w->length);
    else if (skips_signs || REGISTERS < 32) /* With few registers, two loops are quicker. */
        m = short_bandpass(c, s, band, true, false, w->length);
    else
        m = short_bandpass(c, s, band, false, false, w->length);
    if (skips_signs)
        take_signs(&p->watch, &s->watch, c->real, c->sign_phase, w->length);
    else if (is_watched)
        keep_signs(&s->watch, m.signs, w->length);
    store_energy(power_of(c, s, band), c->mean_phase, energy_in(p, w, &m));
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
    unsigned flags = reference_and_whiten(c, s, w->length);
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
        reference_and_whiten(c, s, w->length);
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
INLINE unsigned run_strips(chain *c, const hga_window *w)
{
    const hga_plan *p = c->plan;
    unsigned flags = 0;
    strip *s = c->strips;
    lookahead input = start_lookahead(c, w);
    for (pool *g = c->pools, *end = g + p->watch.pool_count; g <= end; g++) {
        const pool *own = g < end ? g : NULL;
        strip *last = own ? own->end : c->strips + c->strip_count;
        bool is_usual = filter_count(p) == 1 && !p->detector_count && is_short_band(c, own, 0);
        if (s < last)
            fetch_reference(c, own, w->length);
        for (; is_usual && s < last; s++) {
            flags |= reference_and_whiten(c, s, w->length);
            flags |= s->is_tended ? HGA_BAD_CHANNEL : 0;
            look_ahead(&input);
            run_short_band(c, s, 0, w);
        }
        for (; s < last; s++) {
            look_ahead(&input);
            flags |= run_strip(c, own, s, w);
        }
    }
    return flags;
}
