/* From float microvolts to Q10, and down to the chain's rate.
 *
 * One float multiplication and a truncation, which every CPU does alike, are the only floating
 * point in the chain. Values beyond ±2^30 are clamped there, and NaN becomes INT32_MIN; the
 * extremes of the window tell the health stage about both.
 */
#include <string.h>

INLINE vec convert(const float *sample, vec columns, bool adjacent, float scale)
{
    fvec f = {0};
    if (adjacent)
        memcpy(&f, sample + columns[0], sizeof f);
    else
        for (int lane = 0; lane < LANES; lane++)
            f[lane] = sample[columns[lane]];
    return to_fixed(f, scale, INPUT_LIMIT);
}

INLINE void convert_run(const hga_plan *restrict p, contacts *restrict in, hga_samples samples,
                        vec *restrict out)
{
    vec lowest = in->lowest, highest = in->highest;
    bool adjacent = in->adjacent;
    vec columns = in->columns;
    float scale = p->input_scale;
    const float *sample = samples.first;
    for (int n = 0; n < samples.count; n++, sample += samples.stride) {
        __builtin_prefetch(sample + columns[0] + samples.ahead);
        vec x = out[n] = convert(sample, columns, adjacent, scale);
        lowest = vmin(lowest, x);
        highest = vmax(highest, x);
    }
    in->lowest = lowest;
    in->highest = highest;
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

static void decimate_run(chain *c, contacts *in, hga_samples samples, int filled)
{
    const hga_plan *p = c->plan;
    vec *out = in->window + filled / p->decimation;
    for (int phase = filled % p->decimation, left = samples.count; left > 0; phase = 0) {
        int n = samples.count = left < p->decimation - phase ? left : p->decimation - phase;
        convert_run(p, in, samples, c->raw);
        accumulate(p, in->decimator, c->raw, phase, n);
        if (phase + n == p->decimation)
            *out++ = finish_output(p, in->decimator);
        samples.first += n * samples.stride;
        left -= n;
    }
}

INLINE void take_contacts(chain *c, contacts *in, hga_samples samples, int filled)
{
    if (c->plan->decimation > 1)
        decimate_run(c, in, samples, filled);
    else
        convert_run(c->plan, in, samples, in->window + filled);
}

/* Starting from the first sample instead of from zero, an electrode offset makes no transient. */
static void prime_contacts(chain *c, contacts *in, const float *sample)
{
    const hga_plan *p = c->plan;
    in->previous = convert(sample, in->columns, false, p->input_scale);
    if (p->decimation > 1)
        for (int k = 0; k <= p->decimator_span; k++) {
            decimate_run(c, in, (hga_samples){.first = sample, .count = p->decimation}, 0);
            in->previous = in->window[0];
        }
}
