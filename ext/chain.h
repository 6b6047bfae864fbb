/* What the Cython wrapper and the kernels share: the plan, and the table of a kernel's entries.
 *
 * Number formats. "Qn" is an int32 with n fraction bits.
 *   input, and its differences       µV in Q10, within ±2^30 (about ±1 V)
 *   every signal behind that         µV in Q13
 *   filter coefficients              Q29, feedback ones negated so that every product is added
 *   whitening taps                   Q22
 *   log power                        Q22 while smoothed, Q10 in a frame
 *
 * Sums are 64-bit and rounded once, but where a stage has short products. The signal has a limit,
 * past which its channel counts as clipped, at four places: the input, its differences, the
 * high-pass and the whitening. The design sets those limits from the L1 norms of the filters behind
 * them, so that no other value can overflow, whatever the signal.
 */
#ifndef HGA_CHAIN_H
#define HGA_CHAIN_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { HGA_BAND_SECTIONS = 5, HGA_NOTCH_SECTIONS = 3, HGA_NONE = -1, HGA_NO_VALUE = INT16_MIN };

/* These mirror `Flag`, `Artefact` and `Health` in hgafw/frames.py. */
enum {
    HGA_SETTLING = 1,
    HGA_UNCALIBRATED = 2,
    HGA_GAP = 4,
    HGA_BAD_CHANNEL = 8,
    HGA_SATURATED = 16,
    HGA_OUTLIER = 32,
    HGA_UNREFERENCED = 128,
};
enum { HGA_COMMON = 1, HGA_SPIKE = 2, HGA_TONE = 4, HGA_LOUD = 8 };
enum { HGA_GOOD, HGA_FLAT, HGA_CLIPPED, HGA_NOT_A_NUMBER };

typedef struct { int32_t b0, b1, b2, a1, a2; } hga_biquad;
typedef struct { int32_t shift, a1, a2; } hga_resonator;
typedef struct { int32_t gain, re, im; } hga_pole;

/* One entry of a frame's band axis. A dynamic part follows its sustained part, whose power it
 * shares. This mirrors `Band` and `Part` in hgafw/dsp/plan.py. */
enum { HGA_WHOLE, HGA_SUSTAINED, HGA_DYNAMIC };
typedef struct {
    int32_t is_envelope, part, log_offset;
    int32_t section_count; /* 2, or all */
    int32_t prior;         /* of an adaptive reference, over the level at rest: a log in Q16 */
    int32_t most_zoom, quiet_peak; /* 0, unless it may run as in stages/short_bandpass.h */
    union {
        hga_resonator resonators[HGA_BAND_SECTIONS];
        hga_pole poles[HGA_BAND_SECTIONS]; /* of an envelope */
    };
    hga_biquad split; /* makes a part from the whole */
} hga_band;

enum { HGA_MOST_LEVEL_WINDOWS = 10 };
typedef struct {
    int32_t input_limit;
    int32_t level_windows;             /* for a level; a dip this long also ends an event */
    int32_t longest_windows;           /* an event is cut off there */
    int32_t level_factor, peak_factor; /* thresholds, as multiples of the background */
    int32_t swing_factor;              /* likewise, for the peaks that lead up to a transient */
    int32_t broad_pole, broad_factor;  /* of the high-pass behind which transients are sought */
    int32_t fewest_leading;            /* swings in a row, for a ripple on a transient */
    hga_resonator resonators[HGA_BAND_SECTIONS];
} hga_detector;

/* An event that began `age` windows ago, of which the last `quiet` were below its threshold. */
typedef struct { int64_t window, channel, detector, age, quiet, largest; } hga_event;

/* One column of the input. A sample at or beyond a rail is clipped. */
typedef struct { int32_t column, rail_low, rail_high; } hga_contact;

/* What an output channel is made of: `plus`, less either `minus` or the average of its group.
 * The unused one is HGA_NONE. The channels of a group are consecutive. */
typedef struct { hga_contact plus, minus; int32_t group; } hga_route;

/* A run of channels that share a reference, or that have none, and whose average bears witness of
 * artefacts. The last three are natural logs of power ratios in Q16: see stages/watch.h. */
typedef struct {
    int32_t channel_count;
    int32_t adapts;  /* see stages/adapt.h */
    int32_t shared;  /* the average over the usual channel: more than cortex gives */
    int32_t harmful; /* the average over the usual channel at rest: enough to show in a channel */
    int32_t apart;   /* a channel over the usual one: enough to show in the others */
} hga_pool;

enum { HGA_TONE_LAGS = 6, HGA_MOST_ALLPASS_ORDER = 6 };
typedef struct {
    int band; /* may be one past the frame's bands, or HGA_NONE for no marks */
    int32_t spread; /* a tenth of the SD of its log power at rest, in Q16 */
    int hold_windows;
    int sign_step, tone_windows;  /* samples between two signs, and windows between two tests */
    int32_t lags[HGA_TONE_LAGS + 1]; /* in signs, 1 to 63 but for 32. The last is of the mains. */
    int pool_count;
    const hga_pool *pools; /* from the first channel on. Channels behind the last get no marks. */
} hga_watch;

typedef struct {
    int channel_count;
    const hga_route *routes;
    float input_scale;

    int decimation;                /* 1 for none */
    int decimator_span;            /* length of the FIR, in output samples */
    const int32_t *decimator_taps; /* the first meets the oldest sample */

    int32_t step_limit, outlier_floor;
    int flat_samples;
    int settle_windows; /* from a restart of the filters until their output is good */
    int blank_windows;  /* how long one faulty sample can linger in the input stage */

    int32_t highpass_gain, highpass_pole, highpass_limit;
    bool lean;       /* see stages/front.h. It has a comb, and neither high-pass nor notches. */
    int comb_period; /* in whole samples; 0 for no comb */
    int32_t comb[3], comb_gain;
    int allpass_order; /* 0, or from 2 on where a lean comb's period has a fraction */
    int32_t allpass[HGA_MOST_ALLPASS_ORDER];
    int notch_count;
    const hga_biquad *notches; /* [notch][HGA_NOTCH_SECTIONS] */

    int whitening_order;
    int32_t whitened_limit;

    int band_count;
    const hga_band *bands;
    int detector_count;
    const hga_detector *detectors; /* all with the same `level_windows` */

    int longest_window; /* in samples, after decimation */
    int power_shift;
    bool tapered;
    int mean_windows;
    int smoother_count;
    const hga_biquad *smoother;

    hga_watch watch;
} hga_plan;

/* Consecutive samples, `stride` floats apart, behind the `place` that their window has. */
typedef struct {
    const float *first;
    ptrdiff_t stride;
    int count, place;
} hga_samples;

/* One window of work. */
typedef struct {
    hga_samples rest;              /* those of its samples that were not handed to `take` */
    bool is_followed;              /* the next ones may lie behind those: a hint for the cache */
    int length;                    /* in samples, after decimation */
    int32_t ramp_first, ramp_step; /* where each sample lies in the window, from 0 to 1, in Q29 */
    bool padded;                   /* some samples are repeats that stand in for lost ones */
    bool unsettled;                /* the filters ring from a start, a change or a gap */
    int32_t *probe;                /* NULL, or [length][channel] for the signal before whitening */
    int32_t *excerpt;              /* likewise for the input, behind the decimator */
} hga_window;

/* Stands in a probe or an excerpt for a sample of a faulty or recovering channel. */
#define HGA_NO_SAMPLE INT32_MIN

/* The chain, compiled for one instruction set. Every kernel gives the same bits. None allocates:
 * `state` is `state_size` zeroed bytes, aligned to 64, and the plan must outlive it. */
typedef struct {
    size_t (*state_size)(const hga_plan *plan);
    void (*start)(void *state, const hga_plan *plan);
    /* `taps` is [channel, then pool][whitening_order + 1]. `rest` is NULL, or each channel's log
     * power at rest in the watched band, in Q16. */
    void (*calibrate)(void *state, const int32_t *taps, const int32_t *rest);
    /* Makes the input stage behave as if it had seen `sample` for ever. */
    void (*prime)(void *state, const float *sample);
    /* Adds samples that leave the window unfinished. */
    void (*take)(void *state, hga_samples samples);
    /* Runs the chain over the window, and returns its flags. */
    unsigned (*run)(void *state, const hga_window *window);
    /* The newest output as [channel][band]: in Q10, or as the same values in floats. */
    void (*read_values)(const void *state, int16_t *values);
    void (*read_log_power)(const void *state, float *log_power);
    void (*read_artefacts)(const void *state, uint8_t *artefacts);
    /* For each channel, how many windows have had a mark. The counts wrap. */
    void (*read_marked_windows)(const void *state, uint32_t *counts);
    void (*read_health)(const void *state, uint8_t *health);
    /* The events that the last window ended, by detector and channel. Returns how many. */
    int (*read_events)(const void *state, int64_t window, hga_event *events);
    const char *name;
} hga_kernel;

/* The kernels that this CPU can run, fastest first. Returns NULL past the last. */
const hga_kernel *hga_kernel_at(int rank);

#endif
