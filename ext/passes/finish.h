/* The last pass: from each band's energy to a frame's values and marks. */

INLINE vec log_power(const hga_plan *p, const strip *s, int band, vec offset)
{
    return natural_log(recent_energy(p, power_of(p, s, band))) + offset;
}

/* From energy to smooth log power. Each is one long chain of dependencies, so the strips come back
 * to back, where the CPU can overlap them. */
STAGE void take_log(chain *c, int band, vec log_unit)
{
    const hga_plan plan = *c->plan, *p = &plan; /* a copy, which no store in the loop can change */
    vec offset = p->bands[band].log_offset - log_unit;
    bool started = c->started, is_watched = band == p->watch.band;
    int count = band < p->band_count ? p->smoother_count : 0;
    const factors *k = c->smoother;
    EACH_STRIP(s, c) {
        vec log = log_power(p, s, band, offset);
        if (is_watched)
            follow_level(&s->watch, log, started);
        s->values[band] = log;
    }
    if (count)
        EACH_STRIP(s, c) {
            past *state = s->smoother + band * (count + 1);
            s->values[band] = lowpass(k, count, state, s->values[band], started);
        }
    if (is_watched)
        EACH_AVERAGE(s, c)
            follow_level(&s->watch, log_power(p, s, band, offset), started);
}

/* Turns a band's log power into its sustained part, and the next band into the dynamic one.
 * These filters remember for seconds, so they take in nothing that is flagged. */
STAGE void split_band(chain *c, int band, const hga_window *w)
{
    const hga_band *parts = c->plan->bands + band;
    const factors low = factors_of(parts[0].split), high = factors_of(parts[1].split);
    EACH_STRIP(s, c) {
        vec log = s->values[band], held = (s->countdown > 0) | -w->unsettled;
        past *slow = s->split + 2 * band, *fast = slow + 2;
        hold(slow, held, log, log);
        hold(fast, held, log, splat(0));
        s->values[band] = smooth(&low, slow, log);
        s->values[band + 1] = smooth(&high, fast, log);
    }
}

STAGE void finish_bands(chain *c, vec log_unit, const hga_window *w)
{
    const hga_plan *p = c->plan;
    for (int band = 0; band < p->band_count; band++) {
        if (p->bands[band].part != HGA_DYNAMIC)
            take_log(c, band, log_unit);
        if (p->bands[band].part == HGA_SUSTAINED)
            split_band(c, band, w);
    }
}

/* Returns the frame's flags. */
STAGE unsigned find_artefacts(chain *c, const hga_window *w, vec log_unit)
{
    const hga_watch *k = &c->plan->watch;
    if (k->band == c->plan->band_count)
        take_log(c, k->band, log_unit);
    if (c->tone_phase == 0)
        listen_for_tones(c);
    c->tone_phase = (c->tone_phase + 1) % k->tone_windows;
    c->sign_phase = (c->sign_phase + (k->sign_step - 1) * w->length) % k->sign_step;
    c->rest_phase = (c->rest_phase + 1) % REST_WINDOWS;
    unsigned flags = 0;
    for (int i = 0; i < k->pool_count; i++)
        flags |= watch_pool(c, c->pools + i, w->unsettled);
    return flags;
}
