/* The memory of a running chain, and its set-up.
 *
 * Channels are cut into strips of up to LANES, one channel to a lane. A window runs through the
 * stages of a pass one strip at a time, so that it stays in the first-level cache.
 */
#ifndef HGA_STATE_H
#define HGA_STATE_H

#include <stdlib.h>
#include <string.h>

#include "chain.h"
#include "vector/vector.h"

#define INPUT_LIMIT 1073741760.0f /* the largest float below 2^30 */

/* How many strips a short band-pass takes at once. AVX-512 has the registers for two. */
enum { TOGETHER = LANES == 16 ? 2 : 1 };

/* One input column for each lane. */
typedef struct {
    vec columns, rail_low, rail_high;
    vec lowest, highest; /* of the window so far, before decimation */
    vec previous;        /* the last sample of the window before */
    vec level, still_samples; /* the value of a flat input, and for how long it has had it */
    bool adjacent;       /* the columns follow each other, and load as one vector */
    vec *window;
    wide *decimator;
} contacts;

/* The last two samples of a signal. */
typedef struct { vec last, second; } past;

typedef struct { vec re, im; } phasor;

/* Where an all-pass finds and leaves its signals at one phase, in bytes from a strip's `comb`. */
typedef struct {
    struct { uint32_t plus, minus; } terms[HGA_MOST_ALLPASS_ORDER];
    uint32_t oldest_in, newest_in, newest_out;
} places;

typedef struct { factors factors; shift doublings; places *places; } allpass_filter;

/* The coefficients of a band-pass, as its loop takes them. */
typedef struct {
    factors feedback, short_feedback;
    shift shifts[HGA_BAND_SECTIONS];
    shift zoom_in, zoom_out; /* of quiet lanes */
    vec quiet_peak;          /* the highest that they may have */
} resonators;

/* What a section has summed up for its next output, and for the one after. */
typedef struct { vec next, later; } sums;

typedef struct { sums sections[HGA_BAND_SECTIONS]; vec loudness, peak; } short_memory;

/* The sums of a channel's regression on the average, and the gain that they give, in Q29. */
typedef struct { fvec cross, power; vec gain; } adaptation;

/* The average's power in this window and in those before, and what each counts for. */
typedef struct { float power, history, fresh, keep; } regressor;

typedef union {
    struct {
        past resonators[HGA_BAND_SECTIONS + 1];
        adaptation adaptation;
    };
    short_memory short_bandpass;
    phasor poles[HGA_BAND_SECTIONS];
} band_memory;

/* What a detector saw, in a window or a whole event. `leading` swings came before the largest. */
typedef struct { vec level, peaks, largest, leading, transient; } sighting;

typedef struct {
    past resonators[HGA_BAND_SECTIONS + 1], rectified;
    vec recent[HGA_MOST_LEVEL_WINDOWS], first_half, background, step;
    vec swings, previous, broad, usual_peak;
    sighting before, event;
    vec age, quiet;      /* windows since the event began, and since it was above its threshold */
    vec ended, finished; /* masks */
} detector_memory;

/* The peak of a signal in this window, and the log of what is usual for it. */
typedef struct { vec now, usual; } follower;

typedef struct {
    vec level, slow;   /* log power, over 50 and 150 ms */
    vec rest, ceiling; /* the level at rest, and the most that it may become */
    follower steepness, sharpness; /* of the steps before whitening, and of the signal behind it */
    uvec signs[3];                 /* of the band's last 96 samples, the newest on top */
    vec agreement[HGA_TONE_LAGS + 1][2]; /* of the signs with their past, over 0.2 and 1 s: Q12 */
    vec is_tone, spike_rise;
    vec trial_left, spike_left, tone_left, loud_left, touched_left, apart_left; /* windows */
    vec marks, marked_windows;
} watcher;

INLINE void remember(past *signal, vec x) { *signal = (past){x, signal->last}; }

typedef struct {
    vec live;      /* mask: lanes that hold a channel */
    vec countdown; /* windows until a faulty channel has values again */
    vec cause;
    vec usable;    /* mask: this window's samples are good */
    vec peak_step; /* the largest difference between two samples, behind the notches */
    vec exile;     /* windows until an outlier returns to the common average */
    vec weight;    /* in the common average */
    vec safe_input, quiet_input; /* of the whitening */
    vec last_minus, last_cleaned, last_referenced; /* of the window before */
    watcher watch;
    contacts plus, minus;
    const vec *pooled; /* the window that goes into the average */
    int first, count, group, unsafe_samples, loud_samples;
    bool bipolar, has_short_taps;
    bool is_tended;  /* while a lane has a countdown */
    bool is_watched; /* while a lane has a mark, or one of its timers runs */

    /* Filter memory. It lies in one piece, from `highpass` up to `taps`, for a fault to clear. It
     * ends in `plus.window`, in front of which the whitening keeps its past samples. */
    vec *highpass, *comb;
    past *notches;
    band_memory *bands;

    vec *taps, *short_taps;
    wide *power; /* [band][1 + mean_windows] */
    past *smoother, *split;
    vec *values; /* [band] */
    detector_memory *detectors;
    vec *passed; /* of averages only: [band][sample], behind the band-pass */
} strip;

/* The average of a pool runs through the chain as one more channel: a lane of a strip of such. */
typedef struct {
    const hga_pool *rule;
    strip *first, *end, *average;
    regressor *regressors; /* [band] */
    int lane, members;
    bool is_whole; /* all of its channels are members, and have been given their weight */
    int32_t last_average;
    int32_t rest; /* the average's level while the members are calm */
    int32_t stir; /* their mean rise over the last 150 ms */
    int calm_windows, touched_windows, common_left;
} pool;

typedef struct {
    const hga_plan *plan;
    int strip_count, average_count;
    strip *strips; /* those of the channels, then those of the averages */
    pool *pools;
    factors comb;
    allpass_filter allpass;
    resonators *bandpasses; /* of the bands, the watched one, and the detectors */
    factors *smoother;
    bool started, is_seeded, adapts;
    int ring, comb_phase, mean_phase, segment_phase, sign_phase, tone_phase, rest_phase;
    wide *weights;    /* [1 + mean_windows]: the power of a signal of ones */
    int32_t *means;   /* [sample] */
    vec *average;     /* [sample]: what the channels of the pool at hand must lose */
    vec *raw, *whitened, *real, *imaginary; /* scratch, shared by the strips */
} chain;

#define EACH_STRIP(s, c) for (strip *s = (c)->strips, *end_ = s + (c)->strip_count; s != end_; s++)
#define EACH_AVERAGE(s, c) \
    for (strip *s = (c)->strips + (c)->strip_count, *end_ = s + (c)->average_count; s < end_; s++)

/* Hands out consecutive aligned pieces. From address 0, it measures how much is needed. */
static void *carve(uintptr_t *next, size_t count, size_t size)
{
    void *piece = (void *)*next;
    size_t alignment = sizeof(vec) > 8 ? sizeof(vec) : 8;
    *next += (count * size + alignment - 1) / alignment * alignment;
    return piece;
}
#define CARVE(pointer, count) (pointer) = carve(next, count, sizeof *(pointer))

static void wire(contacts *in, int lane, hga_contact contact)
{
    in->columns[lane] = contact.column;
    in->rail_low[lane] = contact.rail_low;
    in->rail_high[lane] = contact.rail_high;
    in->lowest[lane] = INT32_MAX;
    in->highest[lane] = INT32_MIN;
    in->adjacent = lane == 0 || (in->adjacent && contact.column == in->columns[0] + lane);
}

/* The places of the comb's delay line. An all-pass needs `order` more, and a multiple of that. */
INLINE int comb_ring(const hga_plan *p)
{
    int order = p->allpass_order;
    return order ? (p->comb_period + 2 * order - 1) / order * order : p->comb_period;
}

static strip blank_strip(const hga_plan *p, bool bipolar, uintptr_t *next)
{
    strip s = {.group = HGA_NONE, .bipolar = bipolar};
    s.safe_input = s.quiet_input = splat(INT32_MAX);
    int bands = p->band_count + 1, longest = p->longest_window;
    CARVE(s.plus.decimator, p->decimator_span);
    CARVE(s.minus.window, bipolar * longest);
    CARVE(s.minus.decimator, bipolar * p->decimator_span);
    CARVE(s.highpass, 1);
    CARVE(s.comb, 3 * (comb_ring(p) + p->allpass_order));
    CARVE(s.notches, p->notch_count * (HGA_NOTCH_SECTIONS + 1));
    CARVE(s.bands, bands);
    carve(next, p->whitening_order, sizeof(vec));
    CARVE(s.plus.window, longest);
    s.pooled = bipolar ? s.minus.window : s.plus.window;
    CARVE(s.taps, p->whitening_order);
    CARVE(s.short_taps, HAS_PAIRED_PRODUCTS * (p->whitening_order + 1));
    CARVE(s.power, bands * (1 + p->mean_windows));
    CARVE(s.smoother, p->band_count * (p->smoother_count + 1));
    CARVE(s.split, p->band_count * 2);
    CARVE(s.values, bands);
    CARVE(s.detectors, p->detector_count);
    return s;
}

static bool is_bipolar(const hga_plan *p, int channel)
{
    return p->routes[channel].minus.column != HGA_NONE;
}

static strip channel_strip(const hga_plan *p, int first, int end, uintptr_t *next)
{
    const hga_route *r = p->routes + first;
    strip s = blank_strip(p, is_bipolar(p, first), next);
    s.first = first;
    s.count = end - first < LANES ? end - first : LANES;
    s.group = r->group;
    for (int lane = 0; lane < LANES; lane++) {
        int channel = lane < s.count ? lane : 0; /* spare lanes shadow the first */
        s.live[lane] = -(lane < s.count);
        wire(&s.plus, lane, r[channel].plus);
        wire(&s.minus, lane, r[channel].minus);
    }
    s.usable = s.live;
    return s;
}

/* Counts the strips, and makes them if `c` has the room. */
static void lay_out_channels(chain *c, uintptr_t *next)
{
    const hga_plan *p = c->plan;
    c->strip_count = 0;
    for (int i = 0, first = 0; first < p->channel_count; i++) {
        bool is_pool = i < p->watch.pool_count;
        int end = is_pool ? first + p->watch.pools[i].channel_count : p->channel_count;
        int first_strip = c->strip_count;
        for (; first < end; c->strip_count++) {
            strip s = channel_strip(p, first, end, next);
            first += s.count;
            if (c->strips)
                c->strips[c->strip_count] = s;
        }
        if (c->strips && is_pool)
            c->pools[i] = (pool){.rule = p->watch.pools + i, .first = c->strips + first_strip,
                                 .end = c->strips + c->strip_count};
    }
}

/* Likewise. The averages of bipolar pools have yet to pass the front, so they keep apart. */
static void lay_out_averages(chain *c, uintptr_t *next)
{
    const hga_plan *p = c->plan;
    c->average_count = 0;
    for (int bipolar = 0; bipolar < 2; bipolar++) {
        strip spare, *s = NULL;
        for (int i = 0, first = 0; i < p->watch.pool_count; i++) {
            if (is_bipolar(p, first) == bipolar) {
                if (!s || s->count == LANES) {
                    s = c->strips ? c->strips + c->strip_count + c->average_count : &spare;
                    *s = blank_strip(p, bipolar, next);
                    s->usable = splat(-1);
                    CARVE(s->passed, (p->band_count + 1) * p->longest_window);
                    c->average_count++;
                }
                regressor *regressors;
                CARVE(regressors, p->band_count + 1);
                c->adapts |= p->watch.pools[i].adapts;
                if (c->strips) {
                    c->pools[i].regressors = regressors;
                    c->pools[i].average = s;
                    c->pools[i].lane = s->count;
                }
                s->count++;
            }
            first += p->watch.pools[i].channel_count;
        }
    }
}

/* Lays the chain out in `memory`, unless that is NULL. Returns the bytes that it takes. */
static size_t lay_out(const hga_plan *p, void *memory)
{
    uintptr_t cursor = 0, *next = &cursor;
    chain c = {.plan = p, .ring = comb_ring(p)};
    lay_out_channels(&c, next);
    lay_out_averages(&c, next);

    cursor = (uintptr_t)memory;
    carve(next, 1, sizeof c);
    strip *strips;
    CARVE(strips, c.strip_count + c.average_count);
    c.strips = memory ? strips : NULL;
    CARVE(c.pools, p->watch.pool_count);
    CARVE(c.bandpasses, p->band_count + 1 + p->detector_count);
    CARVE(c.smoother, p->smoother_count);
    CARVE(c.weights, 1 + p->mean_windows);
    CARVE(c.means, p->longest_window);
    CARVE(c.average, p->longest_window);
    CARVE(c.raw, p->decimation);
    CARVE(c.allpass.places, p->allpass_order ? comb_ring(p) : 0);
    CARVE(c.whitened, TOGETHER * p->longest_window);
    CARVE(c.real, TOGETHER * p->longest_window);
    CARVE(c.imaginary, p->longest_window);
    lay_out_channels(&c, next);
    lay_out_averages(&c, next);
    if (memory)
        *(chain *)memory = c;
    return cursor - (uintptr_t)memory;
}

#endif
