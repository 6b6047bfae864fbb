/* From float microvolts to Q10, and down to the chain's rate.
 *
 * It takes one float multiplication and a truncation, which every CPU does alike. Values beyond
 * ±2^30 are clamped there, and NaN becomes INT32_MIN; the extremes of the window tell the health
 * stage about both.
 */
enum { COLUMNS_AHEAD = 2 * CACHE_LINE / sizeof(float) };

INLINE fvec gather(const float *sample, vec columns, bool adjacent)
{
    fvec f = {0};
    if (adjacent)
        memcpy(&f, sample + columns[0], sizeof f);
    else
        for (int lane = 0; lane < LANES; lane++)
            f[lane] = sample[columns[lane]];
    return f;
}

/* Takes any input. */
STAGE void convert_checked(float scale, contacts *restrict in, const float *sample,
                           ptrdiff_t stride, int count, vec *restrict out)
{
    for (int n = 0; n < count; n++, sample += stride) {
        out[n] = to_fixed(gather(sample, in->columns, in->adjacent), scale, INPUT_LIMIT);
        in->lowest = vmin(in->lowest, out[n]);
        in->highest = vmax(in->highest, out[n]);
    }
}

/* Nearly no input needs the clamps. So it is converted without, and its extremes tell if it did. */
typedef struct { vec lowest; fvec largest; } extremes;

INLINE extremes no_extremes(void) { return (extremes){splat(INT32_MAX), (fvec){0} - INPUT_LIMIT}; }

INLINE vec convert_quickly(extremes *seen, fvec scaled)
{
    vec x = quick_fixed(scaled);
    *seen = (extremes){vmin(seen->lowest, x), quick_max(seen->largest, scaled)};
    return x;
}

INLINE vec needs_clamps(extremes seen)
{
    return (seen.lowest < -(int32_t)INPUT_LIMIT) | ~(seen.largest <= INPUT_LIMIT);
}

INLINE void convert_columns(float scale, contacts *restrict in, const hga_samples *samples,
                            vec *restrict out, bool adjacent)
{
    extremes seen = no_extremes();
    vec columns = adjacent ? splat(0) : in->columns;
    const float *sample = samples->first + (adjacent ? in->columns[0] : 0);
    ptrdiff_t stride = samples->stride;
    IN_PAIRS for (vec *to = out, *end = out + samples->count; to != end; to++, sample += stride) {
        __builtin_prefetch(sample + columns[0] + COLUMNS_AHEAD);
        *to = convert_quickly(&seen, gather(sample, columns, adjacent) * scale);
    }
    if (any(needs_clamps(seen)))
        return convert_checked(scale, in, samples->first, stride, samples->count, out);
    in->lowest = vmin(in->lowest, seen.lowest);
    in->highest = vmax(in->highest, quick_fixed(seen.largest));
}

INLINE void convert_run(float scale, contacts *in, const hga_samples *samples, vec *out)
{
    if (in->adjacent)
        convert_columns(scale, in, samples, out, true);
    else
        convert_columns(scale, in, samples, out, false);
}

/* The decimator is a transposed polyphase FIR. It keeps no past samples, only the unfinished sums
 * of its next `decimator_span` outputs, the soonest first. Its taps have an L1 norm below 2. */
INLINE void accumulate(const hga_plan *p, wide *sums, const vec *x, int phase, int count)
{
    const int32_t *taps = p->decimator_taps + phase;
    for (int k = p->decimator_span - 1; k >= 0; k--, taps += p->decimation) {
        wide sum = sums[k];
        for (int n = 0; n < count; n++)
            sum = mac_n(sum, x[n], taps[n]);
        sums[k] = sum;
    }
}

INLINE vec finish_output(const hga_plan *p, wide *sums)
{
    vec y = q29_round(sums[0]);
    for (int k = 1; k < p->decimator_span; k++)
        sums[k - 1] = sums[k];
    sums[p->decimator_span - 1] = q29_start(splat(0), 0);
    return y;
}

STAGE void decimate_run(chain *c, contacts *in, hga_samples samples)
{
    const hga_plan *p = c->plan;
    int filled = samples.place;
    vec *out = in->window + filled / p->decimation;
    for (int phase = filled % p->decimation, left = samples.count; left > 0; phase = 0) {
        int n = samples.count = left < p->decimation - phase ? left : p->decimation - phase;
        convert_run(p->input_scale, in, &samples, c->raw);
        accumulate(p, in->decimator, c->raw, phase, n);
        if (phase + n == p->decimation)
            *out++ = finish_output(p, in->decimator);
        samples.first += n * samples.stride;
        left -= n;
    }
}

INLINE void take_contacts(chain *c, contacts *in, const hga_samples *samples)
{
    if (c->plan->decimation > 1)
        decimate_run(c, in, *samples);
    else
        convert_run(c->plan->input_scale, in, samples, in->window + samples->place);
}

INLINE void take_strip(chain *c, strip *s, const hga_samples *samples)
{
    take_contacts(c, &s->plus, samples);
    if (s->bipolar)
        take_contacts(c, &s->minus, samples);
}

/* Brings the next window's samples into the cache, a share of them beside the work on each strip.
 * They need not exist, as nothing is read. */
typedef struct { const char *next; int lines; } lookahead;

INLINE lookahead start_lookahead(const chain *c, const hga_window *w)
{
    ptrdiff_t bytes = w->rest.count * w->rest.stride * (ptrdiff_t)sizeof(float);
    int lines = (int)(bytes / CACHE_LINE + c->strip_count - 1) / c->strip_count;
    return (lookahead){(const char *)w->rest.first + bytes, w->is_followed ? lines : 0};
}

INLINE void look_ahead(lookahead *a)
{
    for (int i = 0; i < a->lines; i++, a->next += CACHE_LINE)
        __builtin_prefetch(a->next);
}

/* Starting from the first sample instead of from zero, an electrode offset makes no transient. */
static void prime_contacts(chain *c, contacts *in, const float *sample)
{
    const hga_plan *p = c->plan;
    in->previous = to_fixed(gather(sample, in->columns, false), p->input_scale, INPUT_LIMIT);
    if (p->decimation > 1)
        for (int k = 0; k <= p->decimator_span; k++) {
            decimate_run(c, in, (hga_samples){.first = sample, .count = p->decimation});
            in->previous = in->window[0];
        }
}
