"""A profile's channels, gain and reference, without its causal filters, which would shift times."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from hgafw.analysis.chain import Progress, Signal
from hgafw.analysis.conditioning import Floats
from hgafw.config import Profile
from hgafw.dsp.design.montage import derive_channels
from hgafw.dsp.plan import NONE

_FLAT_S = 0.05
_FADE_S = 0.25


class Traces:
    """Gives each channel in µV. It is NaN where a sample is missing, clipped or flat."""

    def __init__(self, signal: Signal, profile: Profile) -> None:
        self._signal, self._gain = signal, profile.input.gain
        self._derived = derive_channels(profile, signal.layout)
        self.channels = tuple(channel.name for channel in self._derived)
        self.rate_hz, self.duration_s = signal.rate_hz, signal.duration_s
        self.line_hz = profile.input.line_hz
        self._last_average: dict[int, Floats] = {}

    def __getitem__(self, index: int) -> Floats:
        channel = self._derived[index]
        trace = self._column(channel.plus)
        if channel.minus != NONE:
            trace -= self._column(channel.minus)
        if channel.group != NONE:
            if channel.group not in self._last_average:
                self._last_average = {channel.group: self._average(channel.group)}
            trace -= self._last_average[channel.group]
        return trace

    def each(self, progress: Progress) -> Iterator[Floats]:
        for index in range(len(self.channels)):
            yield self[index]
            progress((index + 1) / len(self.channels))

    def _column(self, column: int) -> Floats:
        trace = self._signal.samples[:, column].astype(np.float64)
        low, high = self._signal.layout.channels[column].rails_uv or (-np.inf, np.inf)
        good = (low < trace) & (trace < high)
        size = round(_FLAT_S * self._signal.rate_hz) | 1
        flat = ndimage.minimum_filter1d(np.r_[False, trace[1:] == trace[:-1]], size)
        good &= ~ndimage.maximum_filter1d(flat, size)
        trace[~good] = np.nan
        return (trace - (trace[good].mean() if good.any() else 0)) * self._gain

    def _average(self, group: int) -> Floats:
        """Of the good channels. Each fades out around its faults, or the average would step."""
        total, weights, count = np.zeros((3, len(self._signal.samples)))
        size = round(_FADE_S * self.rate_hz) | 1
        for channel in self._derived:
            if channel.group == group:
                trace = self._column(channel.plus)
                good = np.isfinite(trace)
                clear = ndimage.minimum_filter1d(good, size)
                ramp = ndimage.uniform_filter1d(clear, size, output=float)
                weight = good * ramp**2 * (3 - 2 * ramp)
                total += weight * np.nan_to_num(trace)
                weights += weight
                count += good
        average: Floats = total / np.where((count > 1) & (weights > 1e-9), weights, np.nan)
        return average
