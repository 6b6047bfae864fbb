"""The causal detector of high-frequency events."""

import numpy as np
import pytest
from signals import ecog

import hgafw


def detect(samples, rate_hz, **settings):
    chosen = hgafw.load_profile("ripples", {"input.reference": "none", **settings})
    extractor = hgafw.Extractor(chosen, rate_hz, samples.shape[1])
    extractor.calibrate(samples)
    extractor.process(samples)
    return extractor.events


def noise(seconds, channels, rate_hz):
    return 5 * np.random.default_rng(3).standard_normal((seconds * rate_hz, channels), np.float32)


def plant(column, rate_hz, onset_s, tone_hz, amplitude_uv=40, duration_s=0.08):
    times_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    start = round(onset_s * rate_hz)
    column[start : start + len(times_s)] += amplitude_uv * np.sin(2 * np.pi * tone_hz * times_s)


PLANTED = [(4.0, 17, 150, 0), (5.5, 2, 390, 1), (7.25, 17, 390, 1)]
at_several_rates = pytest.mark.parametrize(
    ("rate_hz", "frames_hz"), [(1200, 100), (2048, 37), (9600, 20)]
)


def detect_planted(samples, rate_hz, frames_hz):
    for onset_s, channel, tone_hz, _ in PLANTED:
        plant(samples[:, channel], rate_hz, onset_s, tone_hz, 20)
    events = detect(samples, rate_hz, **{"output.rate_hz": frames_hz})
    assert events[["channel", "detector"]].tolist() == [(c, d) for _, c, _, d in PLANTED]
    return events


@at_several_rates
def test_bursts_in_noise_are_found_in_their_band(rate_hz, frames_hz):
    events = detect_planted(noise(9, 20, rate_hz), rate_hz, frames_hz)
    assert events["amplitude_uv"] == pytest.approx(20, rel=0.4)


@at_several_rates
def test_an_event_has_its_bursts_time(rate_hz, frames_hz):
    # A steady background, since a swell of noise beside a burst rightly joins its event.
    phases = 2 * np.pi * np.arange(9 * rate_hz)[:, None] / rate_hz
    samples = np.tile(2 * np.sin(207 * phases) + 2 * np.sin(333 * phases), 20)
    events = detect_planted(samples, rate_hz, frames_hz)
    assert np.abs(events["onset_ms"] - [1000 * p[0] for p in PLANTED]).max() < 45
    assert ((events["duration_ms"] > 80) & (events["duration_ms"] < 250)).all()


def test_a_background_alone_gives_hardly_any_event():
    channel_minutes = 12
    quiet = np.delete(ecog(60, 16), np.s_[::4], axis=1)
    assert len(detect(quiet, 1200)) / channel_minutes < 0.5


def test_the_background_follows_a_signal_that_grows_slowly():
    samples = noise(240, 1, 1200) * np.geomspace(1, 3, 240 * 1200, dtype=np.float32)[:, None]
    assert len(detect(samples, 1200)) <= 3


def test_a_fault_and_its_recovery_make_no_event():
    samples = noise(10, 3, 1200)
    samples[6000:7200] = [np.nan, 0, 1e6]
    plant(samples[:, 1], 1200, 8, 150)
    assert detect(samples, 1200)["channel"].tolist() == [1]


def test_a_detector_that_the_rate_cannot_carry_is_left_out_with_a_notice():
    with pytest.warns(hgafw.HgafwWarning, match="fast_ripple is left out"):
        assert hgafw.Extractor(hgafw.load_profile("ripples"), 1000, 2).detectors == ("ripple",)
