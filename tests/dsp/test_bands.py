"""Several bands, low bands, envelopes and their parts."""

import numpy as np
import pytest
from scipy import signal
from signals import FINGERFLEX, calibrated, ecog, profile, read_neural, rms

import hgafw
from hgafw.dsp import reference
from hgafw.dsp.design import design_plan
from hgafw.samples import Layout

NARROW = [(12, 18), (18, 24), (24, 30), (30, 36), (36, 42)]


def extract(name, samples, rate_hz, settings=None):
    """The log power, and the time that each of its frames and bands describes."""
    chosen = hgafw.load_profile(name, settings)
    extractor = hgafw.Extractor(chosen, rate_hz, samples.shape[1])
    extractor.calibrate(samples)
    found = extractor.process(samples)
    ends_s = np.arange(1, len(found) + 1) / chosen.output.rate_hz
    return found, ends_s[:, None] - extractor.band_delays_s, extractor


@pytest.mark.parametrize("name", ["subbands", "gamma"])
def test_each_of_several_bands_has_the_bits_that_it_has_alone(name):
    samples = ecog(3, 5, 2400)
    together, _, extractor = extract(name, samples, 2400)
    for index, (band, edges_hz) in enumerate(hgafw.load_profile(name).bands.items()):
        alone, _, _ = extract(name, samples, 2400, {"bands": {band: edges_hz}})
        assert extractor.bands[index] == band
        np.testing.assert_array_equal(together[:, :, index], alone[:, :, 0])


@pytest.mark.parametrize(("band_hz", "order"), [((13, 30), 10), ((30, 60), 10), ((8, 12), 0)])
def test_a_low_band_is_as_accurate_as_high_gamma(recordings, band_hz, order):
    samples, rate_hz = read_neural(recordings / FINGERFLEX)
    samples = samples[:30_000]
    settings = {"bands": {"low": band_hz}, "whitening.order": order, "output.smoothing": "paper"}
    found, _, extractor = extract("motor", samples, rate_hz, settings)
    cleaned = reference.clean(samples, rate_hz)
    expected = reference.log_power(cleaned, rate_hz, extractor.whitening, band_hz)
    assert rms((found[:, :, 0] - expected)[extractor.flags == 0]) < 0.01


def test_a_band_that_rounding_would_drown_is_refused():
    with pytest.raises(hgafw.InputError, match=r"bands\.theta .* whitening\.order=0"):
        hgafw.Extractor(profile(bands__theta=[4, 8]), 1000, 2)


def test_a_narrow_band_is_flagged_until_it_has_settled():
    good = ecog(10)
    faulty = good.copy()
    faulty[4800, 0] = np.nan
    settings = {"bands": {"mu": [8, 12]}, "whitening__order": 0, "input__reference": "none"}
    expected, found = (calibrated(good, **settings).process(x) for x in (good, faulty))
    assert np.nanmax(np.abs(found - expected)) < 0.1


@pytest.mark.parametrize("source", ["fingerflex", 1200, 2400])
def test_envelopes_match_the_hilbert_amplitude_once_their_delay_is_removed(source, request):
    if source == "fingerflex":
        samples, rate_hz = read_neural(request.getfixturevalue("recordings") / FINGERFLEX)
        samples = samples[:60_000]
    else:
        samples, rate_hz = ecog(40, 3, source), source
    found, times_s, _ = extract("envelopes", samples, rate_hz)
    referenced = samples - samples.mean(axis=1, keepdims=True, dtype=np.float64)
    for index, band_hz in enumerate(NARROW):
        sos = signal.butter(3, band_hz, "bandpass", fs=rate_hz, output="sos")
        hilbert = np.abs(signal.hilbert(signal.sosfiltfilt(sos, referenced.T)))
        expected = hilbert[:, np.round(times_s[200:, index] * rate_hz).astype(int)]
        amplitudes = np.sqrt(2 * np.exp(found[200:, :, index].T))
        worst = min(np.corrcoef(a, b)[0, 1] for a, b in zip(amplitudes, expected, strict=True))
        print(f"{band_hz} Hz: r {worst:.3f}")
        assert worst >= 0.95


@pytest.mark.parametrize("amplitude_uv", [2, 3000])
def test_the_envelope_of_a_tone_is_its_power_without_ripple(amplitude_uv):
    tone = amplitude_uv * np.sin(2 * np.pi * 27.0001 * np.arange(6000) / 1200)[:, None]
    settings = {"input.reference": "none", "output.smoothing": "none"}
    extractor = hgafw.Extractor(hgafw.load_profile("envelopes", settings), 1200, 1)
    level = extractor.process(tone)[200:, 0, 2]
    assert np.ptp(level) < 0.01
    assert level.mean() == pytest.approx(np.log(amplitude_uv**2 / 2), abs=0.05)


def modulated(slow, fast):
    times_s = np.arange(40 * 1200) / 1200
    return 50 * np.exp((slow(times_s) + fast(times_s)) / 2) * np.sin(2 * np.pi * 100 * times_s)


SPLIT = {"input.reference": "none", "envelope.split": "hga"}


def test_a_split_parts_slow_from_fast_modulation():
    def slow(times_s):
        return np.sin(2 * np.pi * 0.05 * times_s)

    def fast(times_s):
        return np.sin(2 * np.pi * 2 * times_s) / 2

    found, times_s, extractor = extract("envelopes", modulated(slow, fast)[:, None], 1200, SPLIT)
    assert extractor.bands[-2:] == ("hga.sustained", "hga.dynamic")
    sustained, dynamic = found[500:, 0, -2:].T
    assert rms(sustained - np.log(50**2 / 2) - slow(times_s[500:, -2])) < 0.05
    assert np.corrcoef(dynamic, fast(times_s[500:, -1]))[0, 1] > 0.95
    assert dynamic.std() == pytest.approx(0.5 / 2**0.5, rel=0.1)


def test_a_fault_leaves_no_trace_in_the_sustained_part():
    samples = 20 * np.random.default_rng(0).normal(size=(14_400, 1))
    samples[4800:6000] = 0
    sustained = extract("envelopes", samples, 1200, SPLIT)[0][100:, 0, -2]
    assert np.isnan(sustained).any()
    assert np.nanmax(np.abs(sustained - np.nanmedian(sustained))) < 1.5


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"envelope.bands": "hga"}, "too wide for an envelope"),
        ({"envelope.split": "beat*"}, 'names "beat'),
        (
            {"envelope.split": "*", "bands.a": [50, 60], "bands.b": [60, 70], "bands.c": [70, 80]},
            "18",
        ),
    ],
)
def test_an_envelope_that_cannot_be_is_refused(settings, cause):
    with pytest.raises(hgafw.InputError, match=cause):
        design_plan(hgafw.load_profile("envelopes", settings), Layout.numbered(1200, 2))
