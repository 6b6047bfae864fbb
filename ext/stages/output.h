/* From the strips' lanes to the caller's arrays, in the order of the channels. */

typedef uint8_t bytes __attribute__((vector_size(LANES)));
typedef int16_t shorts __attribute__((vector_size(2 * LANES)));

/* From Q22 to a frame's Q10. */
INLINE vec frame_value(const strip *s, int band)
{
    vec value = clamp((s->values[band] + (1 << 11)) >> 12, INT16_MAX);
    if (s->is_tended)
        value = choose(s->countdown == 0, value, splat(HGA_NO_VALUE));
    return value;
}

static void read_values(const void *state, int16_t *values)
{
    const chain *c = state;
    int bands = c->plan->band_count;
    EACH_STRIP(s, c)
        for (int band = 0; band < bands; band++) {
            shorts narrow = __builtin_convertvector(frame_value(s, band), shorts);
            if (bands == 1 && s->count == LANES)
                memcpy(values + s->first, &narrow, sizeof narrow);
            else
                for (int lane = 0; lane < s->count; lane++)
                    values[(s->first + lane) * bands + band] = narrow[lane];
        }
}

static void read_log_power(const void *state, float *log_power)
{
    const chain *c = state;
    int bands = c->plan->band_count;
    EACH_STRIP(s, c)
        for (int band = 0; band < bands; band++) {
            vec value = frame_value(s, band);
            fvec log = __builtin_convertvector(value, fvec) * (1.0f / 1024);
            if (s->is_tended)
                log = (fvec)choose(value == HGA_NO_VALUE, (vec)((fvec){0} + NAN), (vec)log);
            if (bands == 1 && s->count == LANES)
                memcpy(log_power + s->first, &log, sizeof log);
            else
                for (int lane = 0; lane < s->count; lane++)
                    log_power[(s->first + lane) * bands + band] = log[lane];
        }
}

static void read_artefacts(const void *state, uint8_t *artefacts)
{
    const chain *c = state;
    memset(artefacts, 0, (size_t)c->plan->channel_count);
    EACH_STRIP(s, c)
        if (s->is_watched) {
            bytes narrow = __builtin_convertvector(s->watch.marks, bytes);
            memcpy(artefacts + s->first, &narrow, (size_t)s->count);
        }
}

static void read_marked_windows(const void *state, uint32_t *counts)
{
    const chain *c = state;
    EACH_STRIP(s, c)
        memcpy(counts + s->first, &s->watch.marked_windows, s->count * sizeof *counts);
}

static void read_health(const void *state, uint8_t *health)
{
    const chain *c = state;
    EACH_STRIP(s, c)
        for (int lane = 0; lane < s->count; lane++)
            *health++ = (uint8_t)(s->countdown[lane] ? s->cause[lane] : HGA_GOOD);
}

static int read_events(const void *state, int64_t window, hga_event *events)
{
    const chain *c = state;
    int count = 0;
    for (int index = 0; index < c->plan->detector_count; index++)
        EACH_STRIP(s, c) {
            const detector_memory *m = s->detectors + index;
            for (int lane = 0; any(m->finished) && lane < s->count; lane++)
                if (m->finished[lane])
                    events[count++] = (hga_event){window, s->first + lane, index, m->age[lane],
                                                  m->quiet[lane], m->event.largest[lane]};
        }
    return count;
}
