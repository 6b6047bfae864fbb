"""What is fitted to one patient's signal: whitening taps, and the level to expect in a band."""

import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hgafw.dsp.plan import SIGNAL_SCALE, TAP_SCALE, Part, Plan
from hgafw.errors import listed
from hgafw.frames import LOG_SCALE

Floats = NDArray[np.float64]

SEGMENT_S = 0.25
OCTAVES_HZ = 2.0 ** np.arange(2, 14)

_NO_SAMPLE = np.iinfo(np.int32).min
_ARTEFACT = 3
"""A segment with this many times the median power, overall or in its fast part, is left out."""
_FEWEST_SEGMENTS = 3
_LARGEST_TAP_SUM = 256
_USUAL_LOG_POWER = 3
_FAINTEST_UV = 0.2


@dataclass(frozen=True, eq=False)
class Calibration:
    taps: NDArray[np.int32]
    """`[channels, order + 1]`, times `TAP_SCALE`."""
    spectrum: NDArray[np.int16]
    """`[channels, octaves]`: the log of whitened power in µV² per Hz, times `LOG_SCALE`."""
    notices: tuple[str, ...] = ()

    @property
    def id(self) -> int:
        """32 bits, never 0."""
        return zlib.crc32(self.taps.tobytes() + self.spectrum.tobytes()) or 1

    @property
    def whitening(self) -> Floats:
        """The taps as they are applied."""
        return self.taps / TAP_SCALE


def baseline(plan: Plan, calibration: Calibration | None) -> NDArray[np.int16]:
    """Roughly the resting value of each channel and band: the centre of an 8-bit link's range."""
    levels = np.full((len(plan.channels), len(plan.bands)), _USUAL_LOG_POWER * LOG_SCALE, float)
    if calibration is not None:
        for index, band in enumerate(plan.bands):
            density = np.exp(calibration.spectrum / LOG_SCALE)
            at_octaves = np.log2(np.linspace(band.low_hz, band.high_hz, 32) / OCTAVES_HZ[0])
            nearest = np.clip(np.round(at_octaves).astype(int), 0, len(OCTAVES_HZ) - 1)
            power = density[:, nearest].mean(axis=1) * (band.high_hz - band.low_hz)
            levels[:, index] = np.log(power) * LOG_SCALE
    levels[:, [band.part == Part.DYNAMIC for band in plan.bands]] = 0
    return np.asarray(np.clip(levels, -30_000, 30_000), np.int16)


def fit(plan: Plan, probe: NDArray[np.int32]) -> Calibration | None:
    """Fits the signal before whitening. Returns None if no channel has enough good samples.

    A channel that has too few takes the median spectrum of the others, so that it gives useful
    values once it is repaired.
    """
    length = max(round(SEGMENT_S * plan.chain_rate_hz), 4 * plan.whitening_order)
    # The notches ring at the start. Skip that where there is signal to spare.
    settling = round(
        plan.faults.settle_windows
        / plan.power.windows_per_frame
        / plan.rate_hz
        * plan.chain_rate_hz
    )
    probe = probe[min(settling, max(0, len(probe) - 4 * length)) :]
    size = 1 << (length + plan.whitening_order).bit_length()
    spectra = [_quiet_spectrum(channel, length, size) for channel in probe.T]
    good = [spectrum for spectrum in spectra if spectrum is not None]
    if not good:
        return None
    missing = [name for name, found in zip(plan.channels, spectra, strict=True) if found is None]
    usual = np.median(good, axis=0) if missing else good[0]
    power = np.array([usual if spectrum is None else spectrum for spectrum in spectra])

    correlations = np.fft.irfft(power)[:, : plan.whitening_order + 1]
    taps = np.array([_yule_walker(correlation) for correlation in correlations])
    density = 2 / plan.chain_rate_hz * power * np.abs(np.fft.rfft(taps, size)) ** 2
    notices = [_borrowed(missing)] if missing else []
    if (level_uv := np.sqrt(np.median(correlations[:, 0]))) < _FAINTEST_UV:
        notices.append(
            f"The signal is {level_uv:.1g} µV rms, so faint that rounding shows in the "
            "values. If the samples are not in microvolts, set input.gain."
        )
    return Calibration(
        taps=np.round(taps * TAP_SCALE).astype(np.int32),
        spectrum=_in_octaves(density, np.linspace(0, plan.chain_rate_hz / 2, size // 2 + 1)),
        notices=tuple(notices),
    )


def _quiet_spectrum(channel: NDArray[np.int32], length: int, size: int) -> Floats | None:
    """The mean periodogram of tapered, half-overlapping segments without faults or artefacts."""
    if len(channel) < length:
        return None
    segments = np.lib.stride_tricks.sliding_window_view(channel.copy(), length)[:: length // 2]
    segments = segments[segments.min(axis=1) != _NO_SAMPLE]
    if len(segments) < _FEWEST_SEGMENTS:
        return None
    taper = np.hanning(length + 2)[1:-1]
    tapered = segments * (taper / np.linalg.norm(taper) / SIGNAL_SCALE)
    overall = np.square(tapered).sum(axis=1)
    fast = np.square(np.diff(tapered, 2)).sum(axis=1)
    quiet = (overall <= _ARTEFACT * np.median(overall)) & (fast <= _ARTEFACT * np.median(fast))
    if not np.any(overall[quiet]):
        return None
    spectrum: Floats = np.mean(np.abs(np.fft.rfft(tapered[quiet], size)) ** 2, axis=0)
    return spectrum


def _yule_walker(correlation: Floats) -> Floats:
    """The prediction-error filter, made gentler if its taps would not fit the kernel's range."""
    lags = np.arange(len(correlation) - 1)
    toeplitz = correlation[np.abs(lags[:, None] - lags)]
    floor = 1e-10 * correlation[0]
    while True:
        taps = np.r_[1, np.linalg.solve(toeplitz + floor * np.eye(len(lags)), -correlation[1:])]
        if np.abs(taps).sum() < _LARGEST_TAP_SUM:
            return np.asarray(taps, np.float64)
        floor *= 10


def _in_octaves(density: Floats, at_hz: Floats) -> NDArray[np.int16]:
    centres_hz = np.clip(OCTAVES_HZ, at_hz[1], at_hz[-1])[:, None]
    members = (at_hz >= centres_hz / 2**0.5) & (at_hz <= centres_hz * 2**0.5)
    means = np.stack([density[:, member].mean(axis=1) for member in members], axis=1)
    levels: Floats = np.clip(np.log(means + 1e-12), -30, 30) * LOG_SCALE
    return levels.astype(np.int16)


def _borrowed(names: list[str]) -> str:
    return (
        f"No good signal to calibrate on in {listed(names)}: the other channels' whitening is used."
    )
