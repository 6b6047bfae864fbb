/* The chain over one window, stage by stage.
 *
 * This file is compiled once for each instruction set, with its own KERNEL, KERNEL_NAME and
 * LANES: see setup.py.
 */
#include <math.h>

#include "state.h"

#include "stages/input.h"
#include "stages/health.h"
#include "stages/reference.h"
#include "stages/highpass.h"
#include "stages/notch.h"
#include "stages/whiten.h"
#include "stages/bandpass.h"
#include "stages/power.h"
#include "stages/log.h"
#include "stages/smooth.h"

#define EACH_STRIP(s, c) for (strip *s = (c)->strips; s < (c)->strips + (c)->strip_count; s++)

static void copy_to_probe(const hga_plan *p, const strip *s, const vec *x, const hga_window *w)
{
    for (int n = 0; n < w->length; n++) {
        vec sample = choose(s->countdown == 0, x[n], splat(HGA_NO_SAMPLE));
        memcpy(w->probe + n * p->channel_count + s->first, &sample, s->count * sizeof(int32_t));
    }
}

/* What all bands share: from differences to the whitened signal. Returns the frame's flags. */
INLINE unsigned run_front_end(chain *c, strip *s, const hga_window *w)
{
    const hga_plan *p = c->plan;
    int length = w->length, order = p->whitening_order;
    vec *x = c->filtered + order;

    if (s->bipolar)
        subtract_partner(s, length);
    vec clipped = highpass(p, s, c->average, x, length);
    if (p->comb_period)
        comb(p, s->comb, c->comb_phase, x, length);
    for (int k = 0; k < p->notch_count; k++)
        notch(p->notches[k], s->notches + k, x, length);
    /* With the usual order as a constant, the compiler unrolls the FIR. */
    clipped |= order == 10 ? whiten(p, s, 10, x, c->whitened, length)
                           : whiten(p, s, order, x, c->whitened, length);

    unsigned flags = any(clipped) ? report_faults(p, s, clipped & HGA_CLIPPED) : 0;
    if (w->probe)
        copy_to_probe(p, s, x, w);
    return flags | (any(s->countdown) ? HGA_BAD_CHANNEL : 0);
}

INLINE void run_band(chain *c, strip *s, int band, const hga_window *w, vec log_unit)
{
    const hga_plan *p = c->plan;
    const vec *x = c->whitened;
    for (int k = band * HGA_BAND_SECTIONS; k < (band + 1) * HGA_BAND_SECTIONS; k++) {
        bandpass(p->band_sections[k], s->bands + k, x, c->banded, w->length);
        x = c->banded;
    }
    wide *memory = s->power + band * (1 + p->mean_windows);
    wide sum = recent_energy(p, memory, c->mean_phase, window_energy(p, w, x));
    vec log = natural_log(sum) - log_unit + p->log_offsets[band];
    for (int k = 0; k < p->smoother_count; k++)
        log = smooth(p->smoother[k], s->smoother + band * p->smoother_count + k, log, !c->started);
    s->values[band] = choose(s->countdown == 0, to_frame_value(log), splat(HGA_NO_VALUE));
}

static unsigned run(void *state, const hga_window *w)
{
    chain *c = state;
    const hga_plan *p = c->plan;
    vec log_unit = natural_log(recent_energy(p, c->weights, c->mean_phase, unit_energy(p, w)));
    unsigned flags = 0;

    strip *s = c->strips, *last = s + c->strip_count;
    while (s < last) {
        strip *end = s;
        for (; end < last && end->group == s->group; end++)
            flags |= inspect(p, end, w);
        flags |= average_group(c, s, end, w->length);
        for (; s < end; s++) {
            flags |= run_front_end(c, s, w);
            for (int band = 0; band < p->band_count; band++)
                run_band(c, s, band, w, log_unit);
        }
    }

    if (p->comb_period)
        c->comb_phase = (c->comb_phase + w->length) % p->comb_period;
    c->mean_phase = (c->mean_phase + 1) % p->mean_windows;
    c->started = true;
    return flags;
}

static void take(void *state, const float *samples, ptrdiff_t stride, int filled, int count)
{
    chain *c = state;
    EACH_STRIP(s, c) {
        take_contacts(c, &s->plus, samples, stride, filled, count);
        if (s->bipolar)
            take_contacts(c, &s->minus, samples, stride, filled, count);
    }
}

static void prime(void *state, const float *sample)
{
    chain *c = state;
    EACH_STRIP(s, c) {
        prime_contacts(c, &s->plus, sample);
        if (s->bipolar)
            prime_contacts(c, &s->minus, sample);
    }
}

static size_t state_size(const hga_plan *plan) { return lay_out(plan, NULL); }
static void start(void *state, const hga_plan *plan) { lay_out(plan, state); }

static void set_whitening(void *state, const int32_t *taps)
{
    chain *c = state;
    EACH_STRIP(s, c)
        for (int lane = 0; lane < s->count; lane++)
            for (int k = 0; k <= c->plan->whitening_order; k++)
                s->taps[k][lane] = *taps++;
}

static void read_values(const void *state, int16_t *values)
{
    const chain *c = state;
    int bands = c->plan->band_count;
    EACH_STRIP(s, c)
        for (int band = 0; band < bands; band++)
            for (int lane = 0; lane < s->count; lane++)
                values[(s->first + lane) * bands + band] = (int16_t)s->values[band][lane];
}

static void read_log_power(const void *state, float *log_power)
{
    const chain *c = state;
    int bands = c->plan->band_count;
    EACH_STRIP(s, c)
        for (int band = 0; band < bands; band++) {
            vec value = s->values[band];
            fvec log = __builtin_convertvector(value, fvec) * (1.0f / 1024);
            log = (fvec)choose(value == HGA_NO_VALUE, (vec)((fvec){0} + NAN), (vec)log);
            if (bands == 1 && s->count == LANES)
                memcpy(log_power + s->first, &log, sizeof log);
            else
                for (int lane = 0; lane < s->count; lane++)
                    log_power[(s->first + lane) * bands + band] = log[lane];
        }
}

static void read_health(const void *state, uint8_t *health)
{
    const chain *c = state;
    EACH_STRIP(s, c)
        for (int lane = 0; lane < s->count; lane++)
            *health++ = (uint8_t)(s->countdown[lane] ? s->cause[lane] : HGA_GOOD);
}

const hga_kernel KERNEL = {
    state_size, start, set_whitening, prime, take, run, read_values, read_log_power, read_health,
    KERNEL_NAME,
};
