/* The memory of a running chain, and its set-up.
 *
 * Channels are cut into strips of up to LANES, one channel to a lane. A window runs through all
 * stages one strip at a time, so that it stays in the first-level cache.
 */
#ifndef HGA_STATE_H
#define HGA_STATE_H

#include "chain.h"
#include "vector/vector.h"

#define INPUT_LIMIT 1073741760.0f /* the largest float below 2^30 */

/* One input column for each lane. */
typedef struct {
    vec columns, rail_low, rail_high;
    vec lowest, highest; /* of the window so far, before decimation */
    vec previous;        /* the last sample of the window before */
    vec level, still_samples; /* the value of a flat input, and for how long it has had it */
    bool adjacent;       /* the columns follow each other, and load as one vector */
    vec *window;         /* [-1] is the last sample of the window before, as the notches left it */
    wide *decimator;
} contacts;

/* The last two samples of a signal. */
typedef struct { vec last, second; } past;

typedef struct { vec re, im; } phasor;

typedef union {
    past resonators[HGA_BAND_SECTIONS + 1];
    phasor poles[HGA_BAND_SECTIONS];
} band_memory;

/* What a detector saw, in a window or a whole event. */
typedef struct { vec level, peaks, largest; } sighting;

typedef struct {
    past resonators[HGA_BAND_SECTIONS + 1], rectified;
    vec recent[HGA_MOST_LEVEL_WINDOWS], first_half, background, step;
    sighting before, event;
    vec age, quiet;      /* windows since the event began, and since it was above its threshold */
    vec ended, finished; /* masks */
} detector_memory;

INLINE void remember(past *signal, vec x) { *signal = (past){x, signal->last}; }

typedef struct {
    vec live;      /* mask: lanes that hold a channel */
    vec countdown; /* windows until a faulty channel has values again */
    vec cause;
    vec usable;    /* mask: this window's samples are good */
    vec peak_step; /* the largest difference between two samples, behind the notches */
    vec exile;     /* windows until an outlier returns to the common average */
    vec weight;    /* in the common average */
    contacts plus, minus;
    int first, count, group;
    bool bipolar;
    int32_t last_average; /* kept by the first strip of a group */

    /* Filter memory. It lies in one piece, from `highpass` up to `taps`, for a fault to clear. */
    vec *highpass, *comb;
    past *notches;
    vec *history;
    band_memory *bands;

    vec *taps;
    wide *power; /* [band][1 + mean_windows] */
    past *smoother, *split;
    vec *values; /* [band] */
    detector_memory *detectors;
} strip;

typedef struct {
    const hga_plan *plan;
    int strip_count;
    strip *strips;
    bool started;
    int comb_phase, mean_phase, segment_phase;
    wide *weights;    /* [1 + mean_windows]: the power of a signal of ones */
    int32_t *average; /* [sample] */
    vec *raw, *filtered, *whitened, *real, *imaginary; /* scratch, shared by the strips */
} chain;

#define EACH_STRIP(s, c) for (strip *s = (c)->strips; s < (c)->strips + (c)->strip_count; s++)

/* Hands out consecutive aligned pieces. From address 0, it measures how much is needed. */
static void *carve(uintptr_t *next, size_t count, size_t size)
{
    void *piece = (void *)*next;
    size_t alignment = sizeof(vec) > 8 ? sizeof(vec) : 8;
    *next += (count * size + alignment - 1) / alignment * alignment;
    return piece;
}
#define CARVE(pointer, count) (pointer) = carve(next, count, sizeof *(pointer))

/* How many channels, from `first` on, can share a strip. */
static int strip_width(const hga_plan *p, int first)
{
    const hga_route *r = p->routes + first;
    int n = 1;
    while (n < LANES && first + n < p->channel_count && r[n].group == r->group &&
           (r[n].minus.column == HGA_NONE) == (r->minus.column == HGA_NONE))
        n++;
    return n;
}

static void wire(contacts *in, int lane, hga_contact contact)
{
    in->columns[lane] = contact.column;
    in->rail_low[lane] = contact.rail_low;
    in->rail_high[lane] = contact.rail_high;
    in->lowest[lane] = INT32_MAX;
    in->highest[lane] = INT32_MIN;
    in->adjacent = lane == 0 || (in->adjacent && contact.column == in->columns[0] + lane);
}

static strip lay_out_strip(const hga_plan *p, int first, uintptr_t *next)
{
    const hga_route *r = p->routes + first;
    strip s = {.first = first, .count = strip_width(p, first), .group = r->group,
               .bipolar = r->minus.column != HGA_NONE};
    for (int lane = 0; lane < LANES; lane++) {
        int channel = lane < s.count ? lane : 0; /* spare lanes shadow the first */
        s.live[lane] = -(lane < s.count);
        wire(&s.plus, lane, r[channel].plus);
        wire(&s.minus, lane, r[channel].minus);
    }
    carve(next, 1, sizeof(vec)); /* window[-1] */
    CARVE(s.plus.window, p->longest_window);
    CARVE(s.plus.decimator, p->decimator_span);
    CARVE(s.minus.window, s.bipolar * p->longest_window);
    CARVE(s.minus.decimator, s.bipolar * p->decimator_span);
    CARVE(s.highpass, 1);
    CARVE(s.comb, 3 * p->comb_period);
    CARVE(s.notches, p->notch_count * (HGA_NOTCH_SECTIONS + 1));
    CARVE(s.history, p->whitening_order);
    CARVE(s.bands, p->band_count);
    CARVE(s.taps, p->whitening_order + 1);
    CARVE(s.power, p->band_count * (1 + p->mean_windows));
    CARVE(s.smoother, p->band_count * 2 * p->smoother_count);
    CARVE(s.split, p->band_count * 2);
    CARVE(s.values, p->band_count);
    CARVE(s.detectors, p->detector_count);
    return s;
}

/* Lays the chain out in `memory`, unless that is NULL. Returns the bytes that it takes. */
static size_t lay_out(const hga_plan *p, void *memory)
{
    uintptr_t cursor = (uintptr_t)memory, *next = &cursor;
    chain c = {.plan = p};
    for (int first = 0; first < p->channel_count; first += strip_width(p, first))
        c.strip_count++;
    carve(next, 1, sizeof c);
    CARVE(c.strips, c.strip_count);
    CARVE(c.weights, 1 + p->mean_windows);
    CARVE(c.average, p->longest_window);
    CARVE(c.raw, p->decimation);
    CARVE(c.filtered, p->whitening_order + p->longest_window);
    CARVE(c.whitened, p->longest_window);
    CARVE(c.real, p->longest_window);
    CARVE(c.imaginary, p->longest_window);
    for (int i = 0, first = 0; i < c.strip_count; i++) {
        strip s = lay_out_strip(p, first, next);
        first += s.count;
        if (memory)
            c.strips[i] = s;
    }
    if (memory)
        *(chain *)memory = c;
    return cursor - (uintptr_t)memory;
}

#endif
