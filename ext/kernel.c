/* The chain over one window. Each stage does one thing to one strip, and three passes take all
 * strips through the stages.
 *
 * This file is compiled once for each instruction set, with its own KERNEL, KERNEL_NAME and
 * LANES: see setup.py.
 */
#include <math.h>

#include "state.h"

#include "stages/input.h"
#include "stages/health.h"
#include "stages/notch.h"
#include "stages/allpass.h"
#include "stages/front.h"
#include "stages/reference.h"
#include "stages/whiten.h"
#include "stages/power.h"
#include "stages/bandpass.h"
#include "stages/envelope.h"
#include "stages/log.h"
#include "stages/short_bandpass.h"
#include "stages/adapt.h"
#include "stages/smooth.h"
#include "stages/detect.h"
#include "stages/watch.h"
#include "stages/output.h"

#include "passes/clean.h"
#include "passes/filter.h"
#include "passes/finish.h"

static unsigned run(void *state, const hga_window *w)
{
    chain *c = state;
    const hga_plan *p = c->plan;

    store_energy(c->weights, c->mean_phase, unit_energy(p, w));
    vec log_unit = natural_log(recent_energy(p, c->weights));

    unsigned flags = clean_strips(c, w);
    for (int i = 0; i < p->watch.pool_count; i++)
        flags |= average_pool(c, c->pools + i, w->length);
    if (p->watch.band != HGA_NONE)
        run_averages(c, w);
    flags |= run_strips(c, w);
    finish_bands(c, log_unit, w);
    if (p->watch.band != HGA_NONE)
        flags |= find_artefacts(c, w, log_unit);

    if (p->comb_period)
        c->comb_phase = (c->comb_phase + w->length) % c->ring;
    c->mean_phase = (c->mean_phase + 1) % p->mean_windows;
    if (p->detector_count)
        c->segment_phase = (c->segment_phase + 1) % (2 * p->detectors->level_windows);
    c->started = true;
    return flags;
}

static void take(void *state, hga_samples samples)
{
    chain *c = state;
    if (samples.count)
        EACH_STRIP(s, c)
            take_strip(c, s, &samples);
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

static void start(void *state, const hga_plan *p)
{
    chain *c = state;
    lay_out(p, c);
    prepare_front(c);
    prepare_allpass(&c->allpass, p);
    for (int band = 0; band < filter_count(p); band++) {
        prepare_bandpass(c->bandpasses + band, p->bands[band].resonators);
        prepare_short_bandpass(c->bandpasses + band, p->bands + band, p->power_shift);
    }
    for (int i = 0; i < p->detector_count; i++)
        prepare_bandpass(c->bandpasses + p->band_count + 1 + i, p->detectors[i].resonators);
    for (int i = 0; i < p->smoother_count; i++)
        prepare_lowpass(c->smoother + i, p->smoother[i]);
}

static void calibrate(void *state, const int32_t *taps, const int32_t *rest)
{
    chain *c = state;
    const hga_plan *p = c->plan;
    EACH_STRIP(s, c)
        for (int lane = 0; lane < s->count; lane++, taps += p->whitening_order + 1)
            set_taps(p, s, lane, taps);
    for (int i = 0; i < p->watch.pool_count; i++, taps += p->whitening_order + 1)
        set_taps(p, c->pools[i].average, c->pools[i].lane, taps);
    set_rest(c, rest);
}

const hga_kernel KERNEL = {
    state_size, start, calibrate, prime, take, run, read_values, read_log_power, read_artefacts,
    read_marked_windows, read_health, read_events, KERNEL_NAME,
};
