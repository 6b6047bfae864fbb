# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: binding=False, always_allow_keywords=False
"""Runs a plan: keeps the clock, cuts blocks into windows, and gathers frames.

The kernels only ever see whole windows, so the way that samples are cut into blocks cannot change
a bit of the output. hgafw/dsp/_chain.pyi documents the methods.
"""

from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uintptr_t
from libc.string cimport memcpy

from chain cimport *

import numpy as np

from hgafw.frames import Frames

include "arrays.pxi"

cdef object empty = np.empty, new_tuple = tuple.__new__

# A block of up to so many values takes too little time to hand the GIL to another thread.
cdef enum:
    FEW_VALUES = 4096


# Where finished frames go. Each pointer moves on as it is written, and may be NULL.
cdef struct Sink:
    int64_t *number
    int16_t *values
    float *log_power
    uint8_t *flags
    uint16_t *trigger
    uint8_t *artefacts
    hga_event *events


def kernels():
    cdef int rank = 0
    names = []
    while hga_kernel_at(rank) != NULL:
        names.append(hga_kernel_at(rank).name.decode())
        rank += 1
    return names


def state_bytes(plan, str kernel):
    cdef Chain chain = Chain(plan, kernel, True)
    return chain.kernel.state_size(&chain.plan)


cdef class Chain:
    cdef hga_plan plan
    cdef const hga_kernel *kernel
    cdef void *memory
    cdef void *state
    cdef list tables
    cdef bint busy

    # A window is period_num / period_den samples long, after decimation. `phase` is the fraction
    # of a sample by which this one started early, in units of 1 / period_den.
    cdef int64_t period_num, period_den, phase, window_index
    cdef int windows_per_frame, filled
    cdef hga_window window
    cdef readonly int64_t position
    cdef int64_t windows_run

    cdef Py_ssize_t columns
    cdef float *last_sample
    cdef const float *block_end
    cdef bint primed, calibrated
    cdef int settling_left, gap_left
    cdef uint8_t frame_flags
    cdef uint16_t frame_trigger

    cdef list events
    cdef readonly object flags, artefacts

    cdef object probe_array
    cdef int32_t *probe
    cdef readonly Py_ssize_t probe_room
    cdef bint probes_input

    def __cinit__(self, plan, str kernel, bint measure_only=False):
        self.kernel = hga_kernel_at(kernels().index(kernel))
        self.tables, self.events = [], []
        self._load(plan)
        if measure_only:
            return
        self.columns = plan.column_count
        self.last_sample = <float *>self._keep(np.zeros(self.columns, np.int32))
        self.memory = PyMem_Calloc(self.kernel.state_size(&self.plan) + 64, 1)
        if self.memory == NULL:
            raise MemoryError
        self.state = <void *>((<uintptr_t>self.memory + 63) & ~<uintptr_t>63)
        self.kernel.start(self.state, &self.plan)
        self.settling_left = self.plan.settle_windows
        self.probe_array = empty((0, self.plan.channel_count), np.int32)
        self.flags, self.artefacts = empty(0, UINT8), empty((0, self.plan.channel_count), UINT8)
        self._open_window()

    def __dealloc__(self):
        PyMem_Free(self.memory)

    cdef void *_keep(self, table) except? NULL:
        self.tables.append(np.array(table, np.int32, order="C"))
        return address(self.tables[len(self.tables) - 1])

    cdef _load(self, plan):
        cdef hga_plan *p = &self.plan
        front, power = plan.front_end, plan.power
        p.channel_count, p.routes = len(plan.routes), <hga_route *>self._keep(plan.routes)
        p.input_scale = front.input_scale
        p.decimation = front.decimation
        p.decimator_span = len(front.decimator_taps) // front.decimation
        p.decimator_taps = <int32_t *>self._keep(front.decimator_taps)
        p.step_limit, p.outlier_floor = plan.faults.step_limit, plan.faults.outlier_floor
        p.flat_samples = plan.faults.flat_samples
        p.settle_windows, p.blank_windows = plan.faults.settle_windows, plan.faults.blank_windows
        p.highpass_gain, p.highpass_pole = front.highpass_gain, front.highpass_pole
        p.highpass_limit = front.highpass_limit
        p.comb_period, p.comb = front.comb_period, front.comb
        p.notch_count = len(front.notches) // HGA_NOTCH_SECTIONS
        p.notches = <hga_biquad *>self._keep(front.notches)
        if (comb := plan.comb) is not None:
            p.lean, p.notch_count, p.step_limit = True, 0, comb.step_limit
            p.comb_period, p.comb, p.comb_gain = comb.period, comb.feedback, comb.gain
            p.allpass_order, p.allpass = len(comb.allpass), [*comb.allpass, *[0] * 6][:6]
        p.whitening_order, p.whitened_limit = plan.whitening_order, plan.whitened_limit
        p.band_count = len(plan.bands)
        p.bands = <hga_band *>self._keep([band.row for band in plan.filters])
        self._load_watch(plan)
        p.detector_count = len(plan.detectors)
        p.detectors = <hga_detector *>self._keep([detector.row for detector in plan.detectors])
        p.power_shift, p.tapered, p.mean_windows = power.shift, power.tapered, power.mean_windows
        p.smoother_count, p.smoother = len(power.smoother), <hga_biquad *>self._keep(power.smoother)
        self.period_num, self.period_den = power.window_samples
        self.windows_per_frame = power.windows_per_frame
        p.longest_window = (self.period_num + self.period_den - 1) // self.period_den

    cdef _load_watch(self, plan):
        cdef hga_watch *k = &self.plan.watch
        k.pool_count, k.pools = len(plan.pools), <hga_pool *>self._keep(plan.pools)
        k.band = -1
        if (watch := plan.watch) is not None:
            k.band, k.hold_windows = plan.filters.index(watch.band), watch.hold_windows
            k.sign_step, k.tone_windows = watch.sign_step, watch.tone_windows
            k.lags, k.spread = watch.lags, watch.spread

    def calibrate(self, const int32_t[:, ::1] taps, const int32_t[::1] rest):
        cdef hga_plan *p = &self.plan
        self._check_idle()
        if (
            taps.shape[0] != p.channel_count + p.watch.pool_count
            or taps.shape[1] != p.whitening_order + 1
            or (rest is not None and rest.shape[0] != p.channel_count)
        ):
            raise ValueError("the calibration does not fit the plan")
        cdef const int32_t *levels = NULL
        if rest is not None:
            levels = &rest[0]
        self.kernel.calibrate(self.state, &taps[0, 0], levels)
        self.calibrated = rest is not None or not p.whitening_order
        if self.plan.whitening_order:
            self.settling_left = self.plan.settle_windows

    def set_probe(self, rows, bint of_input=False):
        self._check_idle()
        if self.plan.lean and rows and not of_input:
            raise ValueError("a lean chain has no signal before whitening: use probe_chain")
        self.probes_input = of_input
        filled = self.probe_array[: len(self.probe_array) - self.probe_room]
        self.probe_array = np.empty((rows, self.plan.channel_count), np.int32)
        self.probe, self.probe_room = <int32_t *>address(self.probe_array), rows
        return filled

    def health(self):
        health = empty(self.plan.channel_count, UINT8)
        self.kernel.read_health(self.state, <uint8_t *>address(health))
        return health

    def marked_windows(self):
        counts = empty(self.plan.channel_count, np.uint32)
        self.kernel.read_marked_windows(self.state, <uint32_t *>address(counts))
        return self.windows_run, counts

    def take_events(self):
        events, self.events = self.events, []
        return events

    def feed(self, samples, const uint16_t[::1] triggers, int64_t lost):
        cdef const uint16_t *words = NULL
        cdef Sink sink
        if not are_samples(samples, self.columns):
            raise ValueError(f"samples must be float32 [samples, {self.columns}]")
        cdef Py_ssize_t length = head(samples).shape[0], count = self._frames_ahead(length, lost)
        if triggers is not None and length:
            if triggers.shape[0] != length:
                raise ValueError("there must be one trigger word for each sample")
            words = &triggers[0]
        cdef Py_ssize_t[3] shape = [count, self.plan.channel_count, self.plan.band_count]
        frames = (
            new_array(INT64, 1, shape), new_array(INT16, 3, shape), new_array(UINT8, 1, shape),
            new_array(UINT16, 1, shape), new_array(UINT8, 2, shape),
        )
        sink.number, sink.values = <int64_t *>data_of(frames[0]), <int16_t *>data_of(frames[1])
        sink.flags, sink.trigger = <uint8_t *>data_of(frames[2]), <uint16_t *>data_of(frames[3])
        sink.artefacts, sink.log_power = <uint8_t *>data_of(frames[4]), NULL
        self._consume(<float *>data_of(samples), length, words, lost, &sink)
        return new_tuple(Frames, frames)

    def feed_for_log_power(self, samples):
        if type(samples) is not ndarray or not are_samples(samples, self.columns):
            return None
        cdef Py_ssize_t length = head(samples).shape[0], count = self._frames_ahead(length, 0)
        cdef Py_ssize_t[3] shape = [count, self.plan.channel_count, self.plan.band_count]
        log_power = new_array(FLOAT32, 3, shape)
        self._check_idle()  # Before arrays are dropped that another thread may be filling.
        if count != head(self.flags).shape[0]:
            self.flags = new_array(UINT8, 1, shape)
            self.artefacts = new_array(UINT8, 2, shape)
        cdef Sink sink = Sink(
            NULL, NULL, <float *>data_of(log_power), <uint8_t *>data_of(self.flags), NULL,
            <uint8_t *>data_of(self.artefacts), NULL,
        )
        self._consume(<float *>data_of(samples), length, NULL, 0, &sink)
        return log_power

    cdef int _check_idle(self) except -1:
        if self.busy:
            raise RuntimeError("one stream cannot be fed from two threads at once")
        return 0

    cdef Py_ssize_t _frames_ahead(self, int64_t count, int64_t lost) except -1:
        """How many frames a gap of `lost` samples, then `count` samples, will finish."""
        cdef int64_t window = self.window_index, phase = self.phase, filled = self.filled + lost
        cdef Py_ssize_t frames = 0
        if lost < 0:
            raise ValueError("a count of lost samples cannot be negative")
        if filled >= self.window.length * self.plan.decimation:
            frames = self._has_samples() and (window + 1) % self.windows_per_frame == 0
            window, phase, filled = self._locate(self.position + lost)
        cdef int64_t ahead = (filled + count) // self.plan.decimation
        cdef int64_t windows = ((ahead + 1) * self.period_den - 1 - phase) // self.period_num
        return frames + (window % self.windows_per_frame + windows) // self.windows_per_frame

    cdef tuple _locate(self, position):
        """The index, phase and filling of the window that holds a sample, in unbounded integers."""
        num, den, decimation = <object>self.period_num, <object>self.period_den, self.plan.decimation
        window = ((position // decimation + 1) * den - 1) // num
        start, phase = divmod(window * num, den)
        return window, phase, position - start * decimation

    cdef inline bint _has_samples(self) noexcept:
        return self.primed and self.filled > 0

    cdef _consume(
        self, const float *samples, Py_ssize_t count, const uint16_t *triggers, int64_t lost,
        Sink *sink,
    ):
        self._check_idle()
        self.busy = True
        try:
            room = self._room_for_events(count, sink)
            if lost:
                self._skip(lost, sink)
            if count * self.columns > FEW_VALUES:
                with nogil:
                    self._feed(samples, count, triggers, sink)
            elif count:
                self._feed(samples, count, triggers, sink)
            if room is not None and sink.events != address(room):
                self.events.append(room[: sink.events - <hga_event *>address(room)].copy())
        finally:
            self.busy = False

    cdef _room_for_events(self, Py_ssize_t count, Sink *sink):
        """Enough for any signal: two ends on a channel are over `level_windows` apart."""
        cdef hga_plan *p = &self.plan
        if not p.detector_count:
            return None
        cdef int64_t windows = count // p.decimation * self.period_den // self.period_num + 3
        most = p.channel_count * p.detector_count * (windows // p.detectors.level_windows + 1)
        room = empty((most, sizeof(hga_event) // 8), INT64)
        sink.events = <hga_event *>address(room)
        return room

    cdef _skip(self, int64_t lost, Sink *sink):
        """Repeats the last sample up to the end of the window, and jumps over whole windows."""
        cdef int64_t target = self.position + lost
        cdef int room = self.window.length * self.plan.decimation - self.filled
        if self.probes_input and self.probe_room >= self.plan.longest_window:
            self.probe_room = len(self.probe_array)  # An excerpt is in one piece.
            self.probe = <int32_t *>address(self.probe_array)
        self.gap_left = self.plan.settle_windows + 1
        self.window.padded = True
        if self.primed and lost < room:
            self._advance(self.last_sample, 0, lost, NULL, sink)
            return
        if self._has_samples():
            self._advance(self.last_sample, 0, room, NULL, sink)
        frame = self.window_index // self.windows_per_frame
        self.window_index, self.phase, filled = self._locate(target)
        if self.window_index // self.windows_per_frame != frame:
            self.frame_flags = self.frame_trigger = 0  # They are lost with their frame.
        self._open_window()
        self.position, self.filled, self.primed = target, filled, False
        self.gap_left = self.plan.settle_windows + 1
        self.window.padded = True

    cdef void _feed(
        self, const float *samples, Py_ssize_t count, const uint16_t *triggers, Sink *sink
    ) noexcept nogil:
        if not self.primed:
            self.kernel.prime(self.state, samples)
            self.kernel.take(self.state, hga_samples(samples, 0, self.filled, 0))
            self.primed = True
        self._advance(samples, self.columns, count, triggers, sink)
        memcpy(self.last_sample, samples + (count - 1) * self.columns, self.columns * sizeof(float))

    cdef void _advance(
        self, const float *samples, ptrdiff_t stride, Py_ssize_t count, const uint16_t *triggers,
        Sink *sink,
    ) noexcept nogil:
        cdef int room, n, i
        # One who walks through an array will come back for what lies behind this block.
        cdef bint goes_on = samples == self.block_end
        self.block_end = samples + count * stride
        self.position += count
        while count:
            room = self.window.length * self.plan.decimation - self.filled
            n = room if room < count else count
            self.window.rest = hga_samples(samples, stride, n, self.filled)
            if triggers != NULL:
                for i in range(n):
                    self.frame_trigger |= triggers[i]
                triggers += n
            samples += n * stride
            count -= n
            self.filled += n
            if n == room:
                self.window.is_followed = count or goes_on
                self._close_window(sink)
                self._open_window()
            else:
                self.kernel.take(self.state, self.window.rest)

    cdef void _open_window(self) noexcept nogil:
        self.filled = 0
        self.window.length = (self.phase + self.period_num) // self.period_den
        self.window.padded = False
        self.window.ramp_first = ((self.period_den - self.phase) << 29) // self.period_num
        self.window.ramp_step = (self.period_den << 29) // self.period_num

    cdef void _close_window(self, Sink *sink) noexcept nogil:
        self.window.probe = self.window.excerpt = NULL
        if self.probe_room >= self.window.length and not self.gap_left:
            if self.probes_input:
                self.window.excerpt = self.probe
            else:
                self.window.probe = self.probe
            self.probe += self.window.length * self.plan.channel_count
            self.probe_room -= self.window.length
        self.window.unsettled = self.settling_left or self.gap_left
        self.frame_flags |= self.kernel.run(self.state, &self.window)
        if self.plan.detector_count:
            sink.events += self.kernel.read_events(self.state, self.window_index, sink.events)
        if self.settling_left:
            self.settling_left -= 1
            self.frame_flags |= HGA_SETTLING
        if self.gap_left:
            self.gap_left -= 1
            self.frame_flags |= HGA_GAP
        self.phase += self.period_num - self.window.length * self.period_den
        self.window_index += 1
        self.windows_run += 1
        if self.window_index % self.windows_per_frame == 0:
            self._emit(sink)

    cdef void _emit(self, Sink *sink) noexcept nogil:
        cdef Py_ssize_t size = self.plan.channel_count * self.plan.band_count
        sink.flags[0] = self.frame_flags | (0 if self.calibrated else HGA_UNCALIBRATED)
        sink.flags += 1
        self.kernel.read_artefacts(self.state, sink.artefacts)
        sink.artefacts += self.plan.channel_count
        if sink.log_power != NULL:
            self.kernel.read_log_power(self.state, sink.log_power)
            sink.log_power += size
        else:
            self.kernel.read_values(self.state, sink.values)
            sink.number[0] = self.window_index // self.windows_per_frame - 1
            sink.trigger[0] = self.frame_trigger
            sink.values += size
            sink.number += 1
            sink.trigger += 1
        self.frame_flags = self.frame_trigger = 0


include "steady.pxi"
