"""The kernels against the float64 reference of the paper's chain."""

import numpy as np
import pytest
from signals import FINGERFLEX, calibrated, ecog, read_neural, rms

from hgafw.dsp import reference

BOUND = 0.01
BANDS = {"motor": (70, 300), "listening": (50, 140), "visual": (50, 200)}


def error(samples, rate_hz, band_hz=BANDS["motor"], line_hz=60, car=True, gain=1.0):
    extractor = calibrated(
        samples,
        rate_hz,
        output__smoothing="paper",
        input__line_hz=line_hz,
        input__reference="car" if car else "none",
        input__gain=gain,
        bands__hga=band_hz,
    )
    cleaned = reference.clean(samples.astype(np.float64) * gain, rate_hz, line_hz, car)
    expected = reference.log_power(cleaned, rate_hz, extractor.whitening, band_hz)
    found = extractor.process(samples)[:, :, 0]
    assert found.shape == expected.shape
    return found - expected


def worst_channel(errors):
    return max(map(rms, errors.T))


@pytest.mark.parametrize("band", BANDS)
@pytest.mark.parametrize("offset_uv", [0, 100_000])
@pytest.mark.parametrize(
    ("pattern", "line_hz", "gain"),
    [(FINGERFLEX, 60, 1), ("hfo-zurich/**/*.vhdr", 50, 1), ("gripforce/**/*.vhdr", 60, 1e-6)],
)
def test_real_recordings_match_the_reference(recordings, pattern, line_hz, gain, offset_uv, band):
    samples, rate_hz = read_neural(next(recordings.glob(pattern)))
    samples = samples + np.resize(np.float32([1, -1, 0.5]), samples.shape[1]) * (offset_uv / gain)
    errors = error(samples, rate_hz, BANDS[band], line_hz, gain=gain)
    print(f"rms {rms(errors):.4f}, worst channel {worst_channel(errors):.4f}")
    assert rms(errors) < BOUND
    assert band != "motor" or worst_channel(errors) < BOUND


@pytest.mark.parametrize("rate_hz", [700, 1000, 1017.2526, 1200, 1375, 2048, 2400, 4000])
def test_any_rate_matches_the_reference(rate_hz):
    assert worst_channel(error(ecog(6, 3, rate_hz), rate_hz)) < BOUND


@pytest.mark.parametrize(("line_hz", "car"), [(0, True), (50, True), (60, False)])
def test_other_notches_and_references_match(line_hz, car):
    assert worst_channel(error(ecog(6), 1200, line_hz=line_hz, car=car)) < BOUND


@pytest.mark.parametrize("channels", [1, 2, 17, 1024])
def test_any_channel_count_matches(channels):
    assert worst_channel(error(ecog(2, channels), 1200, car=channels > 1)) < BOUND


@pytest.mark.parametrize("smoothing", ["auto", "paper", "none"])
@pytest.mark.parametrize("amplitude_uv", [0.5, 20, 10_000])
def test_a_tone_reads_its_power_in_square_microvolts(smoothing, amplitude_uv):
    tone = amplitude_uv * np.sin(2 * np.pi * 150 * np.arange(2400) / 1200 + 1)[:, None]
    settings = {"input__reference": "none", "whitening__order": 0, "output__smoothing": smoothing}
    found = calibrated(tone, **settings).process(tone)[150:]
    assert np.abs(found - np.log(amplitude_uv**2 / 2)).max() < 0.01


def test_an_offset_causes_no_transient():
    samples = ecog(3)
    samples -= samples[0]
    extractor, shifted = calibrated(samples), calibrated(samples)
    offsets = np.resize(np.float32([250_000, -250_000]), 8)
    assert np.abs(shifted.process(samples + offsets) - extractor.process(samples))[2:].max() < 0.2
