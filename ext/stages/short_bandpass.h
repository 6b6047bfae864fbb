/* The usual band-pass, with products of 16 bits, of which a CPU makes several in the time of a long
 * one. Its sections are those of bandpass.h for a lean input, in transposed form, with coefficients
 * in Q14. The design allows it where that does not show: see hgafw/dsp/design/short.py.
 *
 * A product takes only 24 bits of a signal: see `split` in vector.h. So each channel has its own
 * zoom, the bits by which its input is shifted up. A quiet one, of up to 30 or 60 µV behind the
 * whitening, has `most_zoom`, and is rounded about as finely as in bandpass.h. A louder one loses a
 * bit of zoom for each doubling of its peak. Past two bits it gets long products, so that nothing
 * outside the band, however large, can raise the rounding within it by more.
 *
 * The peak is forgotten by a sixteenth in each window. The design checks that the filter forgets
 * faster, so that every output stays within ±2^29, whatever the signal.
 */
enum { SHORT_HEADROOM = 2, MOST_LOST_ZOOM = 2 };

static void prepare_short_bandpass(resonators *k, const hga_resonator *sections)
{
    for (int i = 0; i < HGA_BAND_SECTIONS; i++) {
        set_short_factor(&k->short_feedback, 2 * i, to_q14(sections[i].a1));
        set_short_factor(&k->short_feedback, 2 * i + 1, to_q14(sections[i].a2));
    }
    k->short_shift = right_shift_of(sections[0].shift + SHORT_HEADROOM);
}

/* Changes nothing in a quiet lane, so that no channel depends on its neighbours. */
STAGE void change_zoom(const hga_band *b, short_memory *m, vec peak)
{
    vec quiet = splat(b->quiet_peak);
    peak = vmax(m->peak - (m->peak >> 4), peak);
    m->peak = peak &= peak >= quiet;
    vec doublings = (rough_log2(peak) >> 16) - (rough_log2(quiet) >> 16) + 1;
    vec lost = vmin(vmax(doublings, splat(0)), splat(b->most_zoom));
    if (!any(lost != m->lost_zoom))
        return;
    vec up = vmax(m->lost_zoom - lost, splat(0)), down = lost - m->lost_zoom + up;
    for (sums *s = m->sections; s < m->sections + HGA_BAND_SECTIONS; s++)
        *s = (sums){s->next << up >> down, s->later << up >> down};
    m->lost_zoom = lost;
}

/* `peak` is that of the window to come. Returns whether a lane needs long products. */
INLINE bool follow_peak(const hga_band *b, short_memory *m, vec peak)
{
    if (!any(m->lost_zoom | (peak >= b->quiet_peak)))
        return false;
    change_zoom(b, m, peak);
    return any(m->lost_zoom > MOST_LOST_ZOOM);
}

/* `loud` is NULL, or a mask of the lanes that get long products. */
INLINE vec less_feedback(const resonators *r, int i, vec sum, vec y, const vec *loud)
{
    vec quick = less_product(sum, split(y), &r->short_feedback, i);
    if (!loud)
        return quick;
    return choose(*loud, sum - q29_floor(mul_k(y, &r->feedback, i)), quick);
}

/* The sums are negated, so that each product is taken from a value that is there already. */
INLINE vec short_section(const resonators *r, int i, sums *s, vec x, const vec *loud)
{
    vec in = shifted(x, i ? r->shifts[i] : r->short_shift), y = as_it_is(in - s->next);
    if (i == 0)
        s->later -= in, in = splat(0);
    s->next = less_feedback(r, 2 * i, s->later, y, loud);
    s->later = less_feedback(r, 2 * i + 1, in, y, loud);
    return y;
}

/* With AVX-512, each stage works one sample behind the stage before it, so that none has to wait.
 * The stages are the sections, and then the meter. */
enum { LAST_STAGE = HGA_BAND_SECTIONS, LAG = LANES == 16 ? LAST_STAGE : 0 };

typedef struct {
    const vec *in, *loud;
    vec *out;
    vec zoom;
    shifts back; /* from the zoomed output to what the meter takes */
    sums sections[HGA_BAND_SECTIONS];
    vec passed[HGA_BAND_SECTIONS];
    meter meter;
} pipeline;

/* Stages `first` to `last` take a sample each. If it `keeps` the output, the meter must wait. */
INLINE void advance(const resonators *r, pipeline *line, bool keeps, int first, int last)
{
    OPERANDS_FROM_MEMORY(r);
    UNROLLED for (int turn = 0; turn <= last - first; turn++) {
        int i = LAG ? last - turn : first + turn;
        vec x;
        if (i == 0)
            x = *line->in++ << line->zoom;
        else
            x = line->passed[i - 1];
        if (i < LAST_STAGE)
            line->passed[i] = short_section(r, i, line->sections + i, x, line->loud);
        else if (keeps)
            *line->out++ = x;
        else
            add_sample(&line->meter, each_shifted(x, line->back));
    }
}

/* From `whitened` to a meter. If it `keeps` the samples, their signs can be taken from `real`. A
 * window has at least as many samples as there are sections. */
INLINE meter short_bandpass(const chain *c, strip *restrict s, int band, bool keeps, bool is_loud,
                            int length)
{
    NEAR_COPY(resonators, r, c->bandpasses + band);
    short_memory *m = &s->bands[band].short_bandpass;
    const vec loud = m->lost_zoom > MOST_LOST_ZOOM;
    pipeline line;
    line.in = c->whitened, line.out = c->real, line.loud = is_loud ? &loud : NULL;
    line.zoom = c->plan->bands[band].most_zoom - m->lost_zoom;
    line.back = right_shifts_of(line.zoom + (c->plan->power_shift - SHORT_HEADROOM));
    line.meter = start_meter(s->watch.signs[0]);
    UNROLLED for (int i = 0; i < HGA_BAND_SECTIONS; i++)
        line.sections[i] = m->sections[i];

    UNROLLED for (int last = 0; last < LAG; last++)
        advance(r, &line, keeps, 0, last);
    /* On NEON, a section's sums take three rounds to come back to their registers. */
    for (length -= LAG; !HAS_MEMORY_OPERANDS && !is_loud && length >= 3; length -= 3)
        UNROLLED for (int round = 0; round < 3; round++)
            advance(r, &line, keeps, 0, LAST_STAGE);
    NOT_UNROLLED for (; length > 0; length--)
        advance(r, &line, keeps, 0, LAST_STAGE);
    UNROLLED for (int first = 1; first <= LAG; first++)
        advance(r, &line, keeps, first, LAST_STAGE);

    UNROLLED for (int i = 0; i < HGA_BAND_SECTIONS; i++)
        m->sections[i] = line.sections[i];
    if (keeps) {
        IN_PAIRS for (const vec *y = c->real; y != line.out; y++)
            add_sample(&line.meter, each_shifted(*y, line.back));
    }
    return line.meter;
}

STAGE meter loud_bandpass(const chain *c, strip *s, int band, int length)
{
    return short_bandpass(c, s, band, true, true, length);
}
