"""What a matched filter looks at: z-scored log power, by time, channel and band."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from hgafw.analysis.baseline import Baseline
from hgafw.analysis.gabor import gabor_rows, gaona_bank
from hgafw.analysis.hga import Hga, Values
from hgafw.analysis.parallel import Progress
from hgafw.analysis.shelf import Shelf
from hgafw.analysis.signal import Signal
from hgafw.analysis.statistics import Floats, mean_of_present
from hgafw.analysis.trials import Spans, mask
from hgafw.errors import InputError

GABOR_RATE_HZ = 37.5
"""The paper's 32 samples at 1200 Hz."""

_MOST_WHOLE_VALUES = 2**27
_LONGEST_WHOLE_S = 3600
_WINDOWS_AROUND = 1.5
_MOST_VALUES = 2**32
_BATCH_VALUES = 2**23


@dataclass(frozen=True, eq=False)
class Features:
    rows: NDArray[np.int64]
    """Row i is at `rows[i] / rate_hz`. A long recording keeps only those around its trials."""
    is_whole: bool
    missing: Floats
    """The share of each row that has no value, among the channels that ever have one."""
    spread: Values
    """`[channels, bands]`: what was divided by. NaN for a channel without values."""
    rate_hz: float
    channels: tuple[str, ...]
    bands: tuple[str, ...]
    centres_hz: Floats
    _z: Shelf = field(repr=False)

    def batches(self, rows: int = 0) -> Iterator[tuple[slice, Values]]:
        """A few channels at a time, as `[rows, channels, bands]`, with 0 where there is no value.

        They are so few that a copy with `rows` rows fits in memory too.
        """
        size = max(1, _BATCH_VALUES // (max(rows, len(self.rows)) * len(self.bands)))
        for first in range(0, len(self.channels), size):
            chosen = range(first, min(first + size, len(self.channels)))
            yield slice(chosen.start, chosen.stop), np.stack(list(map(self._z.get, chosen)), axis=1)


def gabor_features(
    clean: Signal, line_hz: int, windows_s: Spans, progress: Progress | None = None
) -> Features:
    """`clean` comes from `preprocess`. `windows_s` are those of the trials."""
    bank, names = gaona_bank(clean.rate_hz, line_hz), clean.layout.names
    count = math.ceil(clean.duration_s * GABOR_RATE_HZ)
    rows = _kept_rows(windows_s, GABOR_RATE_HZ, count, len(names) * len(bank))
    powers = gabor_rows(clean, bank, GABOR_RATE_HZ, rows, progress)
    logs = (np.log(powers.get(channel)) for channel in range(len(names)))
    centred = (log - mean_of_present(log).astype(np.float32) for log in logs)
    centres_hz = np.array([wavelet.centre_hz for wavelet in bank], np.float64)
    bands = tuple(f"{centre_hz:g} Hz" for centre_hz in centres_hz)
    missing, spread, z = _scaled(centred, len(rows))
    return Features(
        rows, len(rows) == count, missing, spread, GABOR_RATE_HZ, names, bands, centres_hz, z
    )


def stream_features(hga: Hga, windows_s: Spans, progress: Progress | None = None) -> Features:
    """As a `Matcher` makes them from live frames."""
    rate_hz, channels, bands, edges_hz, *_ = hga.outline
    rows = _kept_rows(windows_s, rate_hz, hga.count, math.prod(hga.shape))
    baseline, shelf, seams = Baseline(hga.shape, rate_hz), Shelf(), set(hga.seams)
    for first, values in hga.parts(progress):
        centred = np.empty_like(values)
        for row, frame in enumerate(values):
            if first + row in seams:
                baseline = Baseline(hga.shape, rate_hz)
            centred[row] = baseline.centre(frame)
        kept = centred[rows[(rows >= first) & (rows < first + len(values))] - first]
        for channel in range(len(channels)):
            shelf.add(channel, kept[:, channel])
    missing, spread, z = _scaled(map(shelf.get, range(len(channels))), len(rows))
    centres_hz = np.mean(edges_hz, axis=1)
    return Features(
        rows, len(rows) == hga.count, missing, spread, rate_hz, channels, bands, centres_hz, z
    )


def _kept_rows(windows_s: Spans, rate_hz: float, count: int, width: int) -> NDArray[np.int64]:
    if count * width <= _MOST_WHOLE_VALUES and count <= _LONGEST_WHOLE_S * rate_hz:
        return np.arange(count, dtype=np.int64)
    around_s = windows_s + np.diff(windows_s) * [-_WINDOWS_AROUND, _WINDOWS_AROUND]
    rows = np.flatnonzero(mask(around_s, rate_hz, count))
    if not 0 < len(rows) * width <= _MOST_VALUES:
        raise InputError(
            f"the trials would give {len(rows) * width / 1e6:.0f} million values, and a template "
            f"takes up to {_MOST_VALUES / 1e6:.0f} million. Use fewer channels, or another window."
        )
    return rows.astype(np.int64)


def _scaled(centred: Iterator[Values], rows: int) -> tuple[Floats, Values, Shelf]:
    """Takes each channel's `[rows, bands]`."""
    present, spreads, z = np.zeros(rows), [], Shelf()
    for channel, values in enumerate(centred):
        spread = np.sqrt(mean_of_present(values**2)).astype(np.float32)
        spread[~(spread > 0)] = np.nan
        values /= spread
        is_missing = np.isnan(values)
        values[is_missing] = 0
        present += (~is_missing).sum(axis=1)
        z.add(channel, values)
        spreads.append(spread)
    scales = np.array(spreads)
    if np.isnan(scales).all():
        raise InputError("no channel has values. Check the recording with hgafw process.")
    return 1 - present / int(np.isfinite(scales).sum()), scales, z
