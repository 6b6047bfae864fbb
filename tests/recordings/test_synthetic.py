import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from hgafw.recordings.synthetic import SyntheticEcog


@settings(max_examples=25)
@given(st.lists(st.integers(0, 700), min_size=1, max_size=8))
def test_samples_do_not_depend_on_how_they_are_read(counts):
    source = SyntheticEcog(3)
    parts = [source.read_next(count) for count in counts]
    whole = SyntheticEcog(3).read_next(sum(counts))
    assert np.array_equal(np.concatenate([part.samples for part in parts]), whole.samples)
    assert np.array_equal(np.concatenate([part.triggers for part in parts]), whole.triggers)


def test_seeds_give_different_signals():
    first, second = (SyntheticEcog(seed=seed).read_next(9).samples for seed in (0, 1))
    assert not np.any(first == second)


@pytest.mark.parametrize("rate_hz", [1000, 1375.5, 2400])
def test_high_gamma_is_a_microvolt_and_rises_as_planted(rate_hz):
    source = SyntheticEcog(8, rate_hz, line_hz=0)
    samples, triggers, _ = source.read_next(int(30 * rate_hz))
    truth = source.activation(np.arange(len(samples)) / rate_hz)
    band = signal.butter(5, [70, 300], "bandpass", fs=rate_hz, output="sos")
    power = signal.sosfiltfilt(band, samples.astype(float), axis=0) ** 2
    course = truth[:, source.active_channels[0]]
    rest, peak = power[course == 0].mean(axis=0), power[course == course.max()].mean(axis=0)
    np.testing.assert_allclose(np.sqrt(rest), 1, atol=0.15)
    # The common-mode part does not swell, which takes 0.11 from a rise of 1.5.
    common = np.log((np.exp(truth.max(axis=0)) + 0.16) / 1.16)
    np.testing.assert_allclose(np.log(peak / rest), common, atol=0.2)
    assert np.flatnonzero(truth.any(axis=0)).tolist() == source.active_channels
    np.testing.assert_array_equal(triggers, course > 0)


def test_signal_has_offsets_a_falling_spectrum_and_mains_harmonics():
    samples = SyntheticEcog(line_hz=50).read_next(12_000).samples.astype(float)
    power = signal.welch(samples, 1200, nperseg=1200, axis=0)[1].mean(axis=1)
    assert 10_000 < np.abs(samples.mean(axis=0)).mean() < 100_000
    assert power[10] > 5 * power[30] > 25 * power[90]
    assert all(power[hz] > 10 * power[hz + 10] for hz in (50, 100, 150))


def test_what_the_daemon_uses_does_not_import_scipy():
    code = "import sys, hgafw.recordings.notices, hgafw.recordings.synthetic; print(*sys.modules)"
    assert "scipy" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()
