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

/* A function of its own gets all the registers. */
#define STAGE static __attribute__((noinline))
#define EACH_STRIP(s, c) for (strip *s = (c)->strips; s < (c)->strips + (c)->strip_count; s++)

static void copy_to_probe(const hga_plan *p, const strip *s, const vec *x, const hga_window *w)
{
    for (int n = 0; n < w->length; n++) {
        vec sample = choose(s->countdown == 0, x[n], splat(HGA_NO_SAMPLE));
        memcpy(w->probe + n * p->channel_count + s->first, &sample, s->count * sizeof(int32_t));
    }
}

/* From differences to the signal without reference, offset and, if `combed`, mains. In one loop
 * the comb fills the time that the high-pass waits for its own last output. Returns a mask of the
 * lanes that saturated. */
INLINE vec clean(const chain *c, strip *restrict s, bool combed, vec *restrict out, int length)
{
    const hga_plan plan = *c->plan, *p = &plan; /* a copy, which no store in the loop can change */
    const vec *restrict steps = s->plus.window;
    const int32_t *restrict average = c->average;
    vec *restrict phases = s->comb;
    vec y = *s->highpass, usable = s->usable, peak = splat(0);
    for (int n = 0, phase = c->comb_phase; n < length; n++) {
        y = highpass(p, (steps[n] - average[n]) & usable, y);
        peak = vmax(peak, vabs(y));
        out[n] = combed ? comb(p->comb, phases + 3 * phase, y) : y;
        if (++phase == p->comb_period)
            phase = 0;
    }
    *s->highpass = y;
    return peak == p->highpass_limit;
}

/* What all bands share: from differences to the whitened signal. Returns the frame's flags. */
STAGE unsigned run_front_end(chain *c, strip *s, const hga_window *w)
{
    const hga_plan *p = c->plan;
    int length = w->length, order = p->whitening_order;
    vec *x = c->filtered + order;

    if (s->bipolar)
        subtract_partner(s, length);
    /* Given as constants, the comb's presence and the usual order shape the loops. */
    vec clipped = p->comb_period ? clean(c, s, true, x, length) : clean(c, s, false, x, length);
    for (int k = 0; k < p->notch_count; k++)
        notch(p->notches + k * HGA_NOTCH_SECTIONS, s->notches + k * (HGA_NOTCH_SECTIONS + 1), x,
              length);
    clipped |= order == 10 ? whiten(p, s, 10, x, c->whitened, length)
                           : whiten(p, s, order, x, c->whitened, length);

    unsigned flags = any(clipped) ? report_faults(p, s, clipped & HGA_CLIPPED) : 0;
    if (w->probe)
        copy_to_probe(p, s, x, w);
    return flags | (any(s->countdown) ? HGA_BAD_CHANNEL : 0);
}

STAGE void run_band(chain *c, strip *s, int band, const hga_window *w)
{
    const hga_plan *p = c->plan;
    bandpass(p->band_sections + band * HGA_BAND_SECTIONS, s->bands + band * (HGA_BAND_SECTIONS + 1),
             c->whitened, c->banded, w->length);
    energy e = window_energy(p, w, c->banded);
    store_energy(s->power + band * (1 + p->mean_windows), c->mean_phase, e);
}

/* From energy to values. Each is one long chain of dependencies, so the strips come back to back,
 * where the CPU can overlap them. */
STAGE void finish_band(chain *c, int band, vec log_unit)
{
    const hga_plan *p = c->plan;
    EACH_STRIP(s, c) {
        wide sum = recent_energy(p, s->power + band * (1 + p->mean_windows));
        s->values[band] = natural_log(sum) - log_unit + p->log_offsets[band];
    }
    EACH_STRIP(s, c) {
        vec log = s->values[band];
        past *state = s->smoother + band * 2 * p->smoother_count;
        for (int k = 0; k < p->smoother_count; k++)
            log = smooth(p->smoother[k], state + 2 * k, log, !c->started);
        s->values[band] = choose(s->countdown == 0, to_frame_value(log), splat(HGA_NO_VALUE));
    }
}

static unsigned run(void *state, const hga_window *w)
{
    chain *c = state;
    const hga_plan *p = c->plan;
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
                run_band(c, s, band, w);
        }
    }

    store_energy(c->weights, c->mean_phase, unit_energy(p, w));
    vec log_unit = natural_log(recent_energy(p, c->weights));
    for (int band = 0; band < p->band_count; band++)
        finish_band(c, band, log_unit);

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
