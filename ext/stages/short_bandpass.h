/* The usual band-pass, with products of 16 bits, of which a CPU makes several in the time of a long
 * one. Its sections are those of bandpass.h for a lean input, in transposed form, with coefficients
 * in Q14. The design allows it where that does not show: see hgafw/dsp/design/short.py.
 *
 * A product takes only 24 bits of a signal: see `split` in vector.h. So each channel has its own
 * zoom, the bits by which its signals are shifted up. A quiet one, with a whitened peak below
 * `quiet_peak`, has `most_zoom`, and is rounded about as finely as in bandpass.h. Up to twice that
 * peak it has one bit less. A louder one has no zoom and long products, as in bandpass.h, so that a
 * large signal outside the band does not raise the rounding within it.
 *
 * The peak is forgotten by a sixteenth in each window. The design checks that the filter forgets
 * faster, so that every zoomed output stays within ±2^29, whatever the signal.
 */
enum { QUIET_LANE, RAISED_LANE, LOUD_LANE };

static void prepare_short_bandpass(resonators *k, const hga_band *b, int power_shift)
{
    const hga_resonator *sections = b->resonators;
    k->quiet_peak = splat(b->quiet_peak - 1);
    k->zoom_in = left_shift_of(b->most_zoom - sections[0].shift);
    k->zoom_out = right_shift_of(b->most_zoom + power_shift);
    for (int i = 0; i < HGA_BAND_SECTIONS; i++) {
        set_short_factor(&k->short_feedback, 2 * i, to_q14(sections[i].a1));
        set_short_factor(&k->short_feedback, 2 * i + 1, to_q14(sections[i].a2));
    }
}

INLINE vec zoom_of(const hga_band *b, const short_memory *m)
{
    return (b->most_zoom - m->loudness) & (m->loudness != LOUD_LANE);
}

/* `peak` is that of the window to come. This changes nothing in a quiet lane, so that no channel
 * depends on its neighbours. */
INLINE void change_zoom(const hga_band *b, short_memory *m, vec peak)
{
    peak = vmax(m->peak - (m->peak >> 4), peak);
    m->peak = peak & (peak >= b->quiet_peak);
    vec loudness = -(peak >= b->quiet_peak) - (peak >= 2 * b->quiet_peak);
    if (!any(loudness != m->loudness))
        return;
    vec before = zoom_of(b, m);
    m->loudness = loudness;
    vec change = zoom_of(b, m) - before, up = vmax(change, splat(0)), down = up - change;
    for (sums *s = m->sections; s < m->sections + HGA_BAND_SECTIONS; s++)
        *s = (sums){s->next << up >> down, s->later << up >> down};
}

/* `loud` is NULL, or a mask of the lanes that get long products. */
INLINE vec less_feedback(const resonators *r, int i, vec sum, vec y, const vec *loud)
{
    vec quick = less_product(sum, split(y), &r->short_feedback, i);
    if (!loud)
        return quick;
    return choose(*loud, sum - q29_round(q29_start_k(y, &r->feedback, i)), quick);
}

/* The sums are negated, so that each product is taken from a value that is there already. The first
 * section's shift comes with the zoom. */
INLINE vec short_section(const resonators *r, int i, sums *s, vec x, const vec *loud)
{
    vec in = x;
    if (i > 0)
        in = shifted(x, r->shifts[i]);
    vec y = as_it_is(in - s->next);
    if (i == 0)
        s->later -= in, in = splat(0);
    s->next = less_feedback(r, 2 * i, s->later, y, loud);
    s->later = less_feedback(r, 2 * i + 1, in, y, loud);
    return y;
}

/* `count` strips run in one loop, where each hides the other's latency. The output is shifted as a
 * meter takes it. Unless all lanes are quiet, each has its own zoom. */
INLINE void short_sections(const chain *c, strip *s, int count, int band, bool is_quiet, int length)
{
    NEAR_COPY(resonators, r, c->bandpasses + band);
    const vec *restrict in = c->whitened;
    vec *restrict out = c->real;
    const hga_band *b = c->plan->bands + band;
    ptrdiff_t apart = c->plan->longest_window;
    sums sections[TOGETHER][HGA_BAND_SECTIONS];
    vec up[TOGETHER], down[TOGETHER], back[TOGETHER], loud[TOGETHER];
    UNROLLED for (int j = 0; j < count; j++) {
        const short_memory *m = &s[j].bands[band].short_bandpass;
        loud[j] = m->loudness == LOUD_LANE;
        down[j] = loud[j] & b->resonators[0].shift;
        up[j] = zoom_of(b, m) - b->resonators[0].shift + down[j];
        back[j] = zoom_of(b, m) + c->plan->power_shift;
        UNROLLED for (int i = 0; i < HGA_BAND_SECTIONS; i++)
            sections[j][i] = m->sections[i];
    }
#define STEP                                                                                   \
    do {                                                                                       \
        OPERANDS_FROM_MEMORY(r);                                                               \
        vec x[TOGETHER];                                                                       \
        UNROLLED for (int j = 0; j < count; j++)                                               \
            x[j] = is_quiet ? raised(in[j * apart], r->zoom_in)                                \
                            : in[j * apart] << up[j] >> down[j];                               \
        UNROLLED for (int i = 0; i < HGA_BAND_SECTIONS; i++)                                   \
            UNROLLED for (int j = 0; j < count; j++)                                           \
                x[j] = short_section(r, i, sections[j] + i, x[j], is_quiet ? NULL : loud + j); \
        UNROLLED for (int j = 0; j < count; j++)                                               \
            out[j * apart] = is_quiet ? shifted(x[j], r->zoom_out) : x[j] >> back[j];          \
        in++, out++;                                                                           \
    } while (0)
    /* On NEON, a section's sums take three rounds to come back to their registers. */
    for (; !HAS_MEMORY_OPERANDS && is_quiet && length >= 3; length -= 3) {
        STEP;
        STEP;
        STEP;
    }
    NOT_UNROLLED for (; length > 0; length--)
        STEP;
#undef STEP
    UNROLLED for (int j = 0; j < count; j++)
        UNROLLED for (int i = 0; i < HGA_BAND_SECTIONS; i++)
            s[j].bands[band].short_bandpass.sections[i] = sections[j][i];
}

STAGE void loud_sections(const chain *c, strip *s, int count, int band, int length)
{
    for (int j = 0; j < count; j++)
        change_zoom(c->plan->bands + band, &s[j].bands[band].short_bandpass,
                    s[j].watch.sharpness.now);
    if (TOGETHER > 1 && count > 1)
        short_sections(c, s, TOGETHER, band, false, length);
    else
        short_sections(c, s, 1, band, false, length);
}

/* From `whitened` to `real`. */
INLINE void short_bandpass(const chain *c, strip *s, int count, int band, int length)
{
    vec stirs = splat(0), quiet_peak = c->bandpasses[band].quiet_peak;
    UNROLLED for (int j = 0; j < count; j++)
        stirs |= s[j].bands[band].short_bandpass.loudness |
                 as_it_is(s[j].watch.sharpness.now > quiet_peak);
    if (any(stirs))
        loud_sections(c, s, count, band, length);
    else
        short_sections(c, s, count, band, true, length);
}
