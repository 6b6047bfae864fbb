"""What a matched filter looks at: z-scored log power, by time, channel and band."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hgafw.analysis.chain import Hga, Progress, Signal, preprocess
from hgafw.analysis.gabor import gabor_power, gaona_bank
from hgafw.analysis.statistics import Floats, mean_of_present
from hgafw.analysis.templates.baseline import Baseline
from hgafw.config import Profile
from hgafw.dsp.plan import Plan
from hgafw.errors import InputError

Values = NDArray[np.float32]

GABOR_RATE_HZ = 37.5
"""The paper's 32 samples at 1200 Hz."""
MOST_VALUES = 2**27


@dataclass(frozen=True, eq=False)
class Features:
    """Row i is at i / `rate_hz`."""

    z: Values
    """`[rows, channels, bands]`, with 0 where there is no value."""
    missing: Floats
    """The share of each row that has no value, among the channels that ever have one."""
    spread: Values
    """`[channels, bands]`: what was divided by. NaN for a channel without values."""
    rate_hz: float
    channels: tuple[str, ...]
    bands: tuple[str, ...]
    centres_hz: Floats


def gabor_features(signal: Signal, profile: Profile, progress: Progress | None = None) -> Features:
    signal = preprocess(signal, profile)
    bank, names = gaona_bank(signal.rate_hz, profile.input.line_hz), signal.layout.names
    check_size(signal.duration_s * GABOR_RATE_HZ * len(names) * len(bank), "the recording")
    columns = []
    for trace_uv in signal.samples.T:
        log_power = np.log(gabor_power(trace_uv, signal.rate_hz, bank, GABOR_RATE_HZ))
        columns.append((log_power - mean_of_present(log_power)).astype(np.float32))
        if progress:
            progress(len(columns) / len(names))
    centres_hz = np.array([wavelet.centre_hz for wavelet in bank], np.float64)
    bands = tuple(f"{centre_hz:g} Hz" for centre_hz in centres_hz)
    return _scaled(np.stack(columns, axis=1), GABOR_RATE_HZ, names, bands, centres_hz)


def stream_features(hga: Hga, plan: Plan) -> Features:
    """As a `Matcher` makes them from live frames."""
    baseline, centred = Baseline(hga.values.shape[1:], hga.rate_hz), np.empty_like(hga.values)
    for row, frame in enumerate(hga.values):
        centred[row] = baseline.centre(frame)
    return _scaled(centred, hga.rate_hz, hga.channels, hga.bands, edges_hz(plan).mean(axis=1))


def edges_hz(plan: Plan) -> Floats:
    return np.array([(band.low_hz, band.high_hz) for band in plan.bands], np.float64)


def check_size(count: float, of_what: str) -> None:
    if count > MOST_VALUES:
        raise InputError(
            f"{of_what} would give {count / 1e6:.0f} million values, and a template can be learnt "
            f"from {MOST_VALUES / 1e6:.0f} million. Use fewer channels, or less time."
        )


def _scaled(
    centred: Values,
    rate_hz: float,
    channels: tuple[str, ...],
    bands: tuple[str, ...],
    centres_hz: Floats,
) -> Features:
    """Works in place."""
    spread = np.sqrt([mean_of_present(own**2) for own in centred.swapaxes(0, 1)]).astype(np.float32)
    spread[~(spread > 0)] = np.nan
    if np.isnan(spread).all():
        raise InputError("no channel has values. Check the recording with hgafw process.")
    centred /= spread
    is_missing = np.isnan(centred)
    centred[is_missing] = 0
    missing = 1 - (~is_missing).sum(axis=(1, 2)) / np.isfinite(spread).sum()
    return Features(centred, missing, spread, rate_hz, channels, bands, centres_hz)
