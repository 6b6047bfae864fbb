"""Kucewicz's gamma bursts."""

import numpy as np
import pytest
from planted_events import pink_noise, plant_tone

from hgafw.analysis import detect_bursts


def strongest_near(events, time_s):
    near = events[np.abs(events["peak_time"] - time_s) < 0.15]
    return near[near["z"].argmax()]


@pytest.mark.parametrize("rate_hz", [500, 1017.25, 4800])
def test_planted_bursts_come_with_their_band_time_frequency_and_amplitude(rate_hz):
    trace = pink_noise(20, rate_hz) + np.linspace(-30_000, 30_000, round(20 * rate_hz))
    planted = {"low_gamma": (4, 45), "high_gamma": (9, 82), "epsilon": (15, 133)}
    for onset_s, tone_hz in planted.values():
        plant_tone(trace, rate_hz, onset_s, 0.5, tone_hz, 30, ramp_s=0.25)
    events = detect_bursts(trace, rate_hz, line_hz=60).events
    for band, (onset_s, tone_hz) in planted.items():
        burst = strongest_near(events, onset_s + 0.25)
        assert burst["band"] == band
        assert burst["peak_time"] == pytest.approx(onset_s + 0.25, abs=0.04)
        assert burst["peak_frequency"] == pytest.approx(tone_hz, abs=2)
        assert burst["amplitude"] == pytest.approx(30, rel=0.2)
        assert burst["onset"] == pytest.approx(onset_s, abs=0.15)
        assert burst["duration"] == pytest.approx(0.5, abs=0.2)


def test_long_tones_are_narrowband_and_brief_ones_broadband():
    trace = pink_noise(60, 1000)
    for time_s in range(2, 58, 2):
        plant_tone(trace, 1000, time_s - 0.2, 0.4, 100, 10, ramp_s=0.2)
        plant_tone(trace, 1000, time_s + 0.98, 0.04, 100, 120, ramp_s=0.02)
    events = detect_bursts(trace, 1000).events
    long, brief = (
        np.array([strongest_near(events, time_s + late_s) for time_s in range(2, 58, 2)])
        for late_s in (0, 1)
    )
    assert not long["broadband"].any()
    assert brief["broadband"].all()
    assert np.median(long["span"]) < 20 < 55 < np.median(brief["span"])


def test_a_spike_is_rejected_as_it_reaches_below_25_hz():
    trace = pink_noise(20, 1000)
    trace[5000:5002] += 3000
    plant_tone(trace, 1000, 12, 0.04, 100, 300, ramp_s=0.02)
    events = detect_bursts(trace, 1000).events
    assert events["peak_time"][events["z"] > 6] == pytest.approx([12.02], abs=0.02)


def test_noise_gives_the_islands_that_theory_predicts_across_stretches():
    """A Gaussian signal's spectrogram has (x - 1) / e^x islands per Hz and second at x = z² / 2."""
    events, watched = detect_bursts(pink_noise(700, 400), 400)
    inner = events[(events["peak_frequency"] >= 40) & (events["peak_frequency"] < 140)]
    assert len(inner) / (watched.sum() / 400) / 100 == pytest.approx(3.5 / np.exp(4.5), rel=0.08)
    counts = np.histogram(events["peak_time"], np.arange(10, 700, 20))[0]
    assert 0.6 * counts.mean() < counts.min() < counts.max() < 1.4 * counts.mean()


def test_phases_are_those_of_the_slow_rhythm_at_the_peak():
    trace = pink_noise(10, 1000) + 100 * np.cos(2 * np.pi * 6 * np.arange(10_000) / 1000)
    for time_s in (3, 6 + 1 / 24):
        plant_tone(trace, 1000, time_s - 0.05, 0.1, 110, 100, ramp_s=0.05)
    events = detect_bursts(trace, 1000).events
    phases = [strongest_near(events, time_s)["phase_theta"] for time_s in (3, 6)]
    assert phases == pytest.approx([0, np.pi / 2], abs=0.3)


@pytest.mark.parametrize("trace", [np.full(9000, 7.0), np.full(9000, np.inf), np.arange(5)])
def test_a_trace_without_a_background_is_not_watched(trace):
    events, watched = detect_bursts(trace, 1000, line_hz=50)
    assert len(events) == watched.sum() == 0
