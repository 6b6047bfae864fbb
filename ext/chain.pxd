# The C interface of the kernels. chain.h documents it.

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint32_t

cdef extern from "chain.h" nogil:
    enum:
        HGA_NOTCH_SECTIONS, HGA_SETTLING, HGA_UNCALIBRATED, HGA_GAP

    ctypedef struct hga_biquad:
        pass

    ctypedef struct hga_band:
        pass

    ctypedef struct hga_detector:
        int32_t level_windows

    ctypedef struct hga_event:
        pass

    ctypedef struct hga_route:
        pass

    ctypedef struct hga_pool:
        pass

    ctypedef struct hga_watch:
        int band, hold_windows, sign_step, tone_windows
        int32_t lags[7]
        int32_t spread
        int pool_count
        const hga_pool *pools

    ctypedef struct hga_plan:
        int channel_count
        const hga_route *routes
        float input_scale
        int decimation, decimator_span
        const int32_t *decimator_taps
        int32_t step_limit, outlier_floor
        int flat_samples, settle_windows, blank_windows
        int32_t highpass_gain, highpass_pole, highpass_limit
        bint lean
        int comb_period, allpass_order
        int32_t comb[3]
        int32_t comb_gain
        int32_t allpass[6]
        int notch_count
        const hga_biquad *notches
        int whitening_order
        int32_t whitened_limit
        int band_count
        const hga_band *bands
        int detector_count
        const hga_detector *detectors
        int longest_window, power_shift
        bint tapered
        int mean_windows, smoother_count
        const hga_biquad *smoother
        hga_watch watch

    ctypedef struct hga_samples:
        const float *first
        ptrdiff_t stride
        int count, place

    ctypedef struct hga_window:
        int length
        int32_t ramp_first, ramp_step
        hga_samples rest
        bint is_followed, padded, unsettled
        int32_t *probe
        int32_t *excerpt

    ctypedef struct hga_kernel:
        size_t (*state_size)(const hga_plan *) noexcept nogil
        void (*start)(void *, const hga_plan *) noexcept nogil
        void (*calibrate)(void *, const int32_t *, const int32_t *) noexcept nogil
        void (*prime)(void *, const float *) noexcept nogil
        void (*take)(void *, hga_samples) noexcept nogil
        unsigned (*run)(void *, const hga_window *) noexcept nogil
        void (*read_values)(const void *, int16_t *) noexcept nogil
        void (*read_log_power)(const void *, float *) noexcept nogil
        void (*read_artefacts)(const void *, uint8_t *) noexcept nogil
        void (*read_marked_windows)(const void *, uint32_t *) noexcept nogil
        void (*read_health)(const void *, uint8_t *) noexcept nogil
        int (*read_events)(const void *, int64_t, hga_event *) noexcept nogil
        const char *name

    const hga_kernel *hga_kernel_at(int rank)
