"""Products of 16 bits save time, and must not show: not in quiet, loud or sudden signals."""

from dataclasses import replace

import numpy as np
import pytest
from signals import FINGERFLEX, calibrated, ecog, profile, read_neural, rms

from hgafw.dsp import fitting, reference
from hgafw.dsp._chain import kernels
from hgafw.dsp.calibration import SHORT_TAP_STEP
from hgafw.dsp.design import design_plan
from hgafw.dsp.plan import TAP_SCALE
from hgafw.dsp.stream import Stream, calibrate
from hgafw.frames import to_log_power
from hgafw.samples import Block, Layout

BANDS = [(1200, [70, 300]), (1000, [50, 140]), (2048, [70, 300]), (1200, [420, 500])]


def short_less_long(samples, rate_hz, band_hz, smoothing="none"):
    """With the flat whitening of white noise, so that the test decides what reaches the band."""
    settings = profile(bands__hga=band_hz, input__reference="none", output__smoothing=smoothing)
    plan = design_plan(settings, Layout.numbered(rate_hz, samples.shape[1]))
    [band] = plan.bands
    assert band.zoom
    long_band = replace(band, zoom=None)
    watch = replace(plan.watch, band=long_band) if plan.watch.band == band else plan.watch
    noise = np.random.default_rng(0).normal(0, 5, (3 * rate_hz, samples.shape[1]))
    calibration = calibrate(plan, [Block(noise.astype(np.float32))])
    short, long = (
        to_log_power(Stream(each, calibration).feed(Block(samples.astype(np.float32))).values)
        for each in (plan, replace(plan, bands=[long_band], watch=watch))
    )
    assert np.isfinite(long).all()
    return (short - long)[10:, :, 0]


@pytest.mark.parametrize(("rate_hz", "band_hz"), BANDS)
def test_a_band_is_right_from_a_microvolt_to_a_millivolt(rate_hz, band_hz):
    sizes_uv = np.geomspace(1.5, 1000, 24)
    samples = np.random.default_rng(1).normal(0, sizes_uv, (5 * rate_hz, len(sizes_uv)))
    assert max(map(rms, short_less_long(samples, rate_hz, band_hz).T)) < 0.01


@pytest.mark.parametrize(("rate_hz", "band_hz"), BANDS)
def test_a_burst_that_starts_and_stops_at_once_overflows_nothing(rate_hz, band_hz):
    times_s = np.arange(6 * rate_hz)[:, None] / rate_hz
    sizes_uv, tones_hz = np.meshgrid(np.geomspace(20, 4000, 24), np.linspace(*band_hz, 5))
    bursts = sizes_uv.ravel() * np.sign(np.sin(2 * np.pi * (tones_hz.ravel() + 7) * times_s))
    bursts *= times_s % 1.503 > 1.35
    samples = bursts + np.random.default_rng(1).normal(0, 10, bursts.shape)
    assert np.abs(short_less_long(samples, rate_hz, band_hz)).max() < 0.2


@pytest.mark.parametrize(("rate_hz", "band_hz"), BANDS)
def test_a_band_that_rings_on_after_a_pulse_overflows_nothing(rate_hz, band_hz):
    samples = np.random.default_rng(1).normal(0, 2, (3 * rate_hz, 40))
    for channel in range(40):  # At every place in a window.
        samples[2 * rate_hz + channel, channel] += 8000
    assert np.abs(short_less_long(samples, rate_hz, band_hz)).max() < 0.2


@pytest.mark.parametrize(("rate_hz", "band_hz"), BANDS)
def test_millivolts_outside_the_band_add_no_power_to_it(rate_hz, band_hz):
    times_s = np.arange(6 * rate_hz)[:, None] / rate_hz
    sizes_uv, tones_hz = np.meshgrid(np.geomspace(30, 5000, 12), [13, 31, 0.47 * rate_hz + 3])
    tones = sizes_uv.ravel() * np.sin(2 * np.pi * tones_hz.ravel() * times_s)
    samples = tones + np.random.default_rng(1).normal(0, 1, tones.shape)
    assert np.abs(short_less_long(samples, rate_hz, band_hz)[100:].mean(axis=0)).max() < 0.005


@pytest.mark.parametrize(("rate_hz", "band_hz"), [*BANDS[:3], (1200, [70, 170])])
def test_a_faint_band_is_as_exact_beside_a_tone_of_any_size(rate_hz, band_hz):
    times_s = np.arange(6 * rate_hz)[:, None] / rate_hz
    tones = np.geomspace(5, 5000, 31) * np.sin(2 * np.pi * (0.46 * rate_hz + 4) * times_s)
    samples = tones + np.random.default_rng(1).normal(0, 0.3, tones.shape)
    errors = short_less_long(samples, rate_hz, band_hz, smoothing="auto")[100:]
    assert max(map(rms, errors.T)) < 0.01


def test_a_loud_channel_changes_no_bit_of_its_neighbour():
    quiet = ecog(4, 16)
    mixed = quiet.copy()
    mixed[2000:2300, 3] *= 100
    alone, beside = (calibrated(quiet, input__reference="none").process(x) for x in (quiet, mixed))
    assert (alone[:, 3] != beside[:, 3]).any()
    np.testing.assert_array_equal(np.delete(alone, 3, axis=1), np.delete(beside, 3, axis=1))


@pytest.mark.parametrize("rate_hz", [1000, 1024, 1200])
@pytest.mark.parametrize("smoothings", [0, 3])
def test_whitening_has_the_same_bits_however_many_products_it_takes(
    monkeypatch, rate_hz, smoothings
):
    """A smooth signal has large taps, whose sum outgrows 32 bits before a sample outgrows 16."""
    random = np.random.default_rng(0)
    noise = random.normal(0, 1, (8 * rate_hz, 19))
    for _ in range(smoothings):
        noise[1:] += noise[:-1].copy()
    settings = profile(input__reference="none", output__smoothing="none")
    plan = design_plan(settings, Layout.numbered(rate_hz, noise.shape[1]))
    calibration = calibrate(plan, [Block(noise.astype(np.float32))])
    assert not (calibration.taps % SHORT_TAP_STEP).any()
    assert not smoothings or np.abs(calibration.whitening).sum(axis=1).min() > 20

    # One channel at a time gets a burst at the highest frequency, and each is larger than the last.
    for burst, size_uv in enumerate(np.geomspace(2, 60, 150)):
        start, length = rate_hz + 43 * burst, random.integers(1, 20)
        noise[start : start + length, burst % 19] += size_uv * (-1) ** np.arange(length)
    found = []
    for kernel in kernels():
        monkeypatch.setenv("HGAFW_KERNEL", kernel)
        found.append(Stream(plan, calibration).feed(Block(noise.astype(np.float32))).values)
    assert all(np.array_equal(values, found[-1]) for values in found)


@pytest.mark.parametrize(("rate_hz", "band_hz"), [*BANDS[:3], (2048, [50, 140])])
def test_a_signal_fainter_than_an_amplifier_s_noise_matches_the_reference(rate_hz, band_hz):
    samples = np.random.default_rng(0).normal(0, 0.3, (8 * rate_hz, 8)).astype(np.float32)
    settings = {"input__reference": "none", "output__smoothing": "paper", "bands__hga": band_hz}
    extractor = calibrated(samples, rate_hz, **settings)
    cleaned = reference.clean(samples, rate_hz, car=False)
    expected = reference.log_power(cleaned, rate_hz, extractor.whitening, band_hz)
    assert rms((extractor.process(samples)[:, :, 0] - expected)[100:]) < 0.01


@pytest.mark.parametrize("common_uv", [100, 3000])
def test_a_large_common_signal_leaves_many_channels_with_the_average(common_uv):
    samples = ecog(3, 512)
    extractor = calibrated(samples, output__smoothing="paper")
    samples += np.random.default_rng(0).uniform(-common_uv, common_uv, (len(samples), 1))
    expected = reference.log_power(reference.clean(samples, 1200), 1200, extractor.whitening)
    assert rms(extractor.process(samples)[:, :, 0] - expected) < 0.01


def are_short(extractor):
    return (extractor.whitening * TAP_SCALE % SHORT_TAP_STEP == 0).all(axis=1)


def test_taps_are_short_for_high_gamma_and_whole_for_a_slow_rhythm():
    samples = ecog(10, 32)
    assert are_short(calibrated(samples)).all()
    assert not are_short(calibrated(samples, bands__hga=[13, 30])).any()


@pytest.mark.parametrize("band_hz", [[30, 45], [50, 140], [70, 300]])
@pytest.mark.parametrize(
    ("pattern", "line_hz", "gain"),
    [(FINGERFLEX, 60, 1), ("hfo-zurich/**/*.vhdr", 50, 1), ("gripforce/**/*.vhdr", 60, 1e-6)],
)
def test_short_taps_keep_the_values_of_real_recordings(
    recordings, monkeypatch, pattern, line_hz, gain, band_hz
):
    samples, rate_hz = read_neural(next(recordings.glob(pattern)))
    samples = samples[: round(15 * rate_hz)]
    # At 0.1 µV, a low band's own rounding differs by up to 0.005 between any two sets of taps.
    gain *= 8 if band_hz[0] < 50 else 1
    settings = {"bands__hga": band_hz, "input__line_hz": line_hz, "input__gain": gain}
    short = calibrated(samples, rate_hz, **settings)
    monkeypatch.setattr(fitting, "_MOST_CHANGE", 0)
    whole = calibrated(samples, rate_hz, **settings)
    assert band_hz[0] < 50 or are_short(short).mean() > 0.5
    assert not are_short(whole).any()
    errors = (short.process(samples) - whole.process(samples))[100:, :, 0]
    assert max(map(rms, errors.T)) < 0.005


@pytest.mark.parametrize("frame_rate_hz", [20, 21, 23, 33, 51, 99, 100])
def test_smoothing_keeps_a_steady_level(frame_rate_hz):
    tone = 20 * np.sin(2 * np.pi * 150 * np.arange(4800) / 1200 + 1)[:, None]
    settings = {"input__reference": "none", "whitening__order": 0, "output__rate_hz": frame_rate_hz}
    tones = tone * np.geomspace(0.1, 100, 16)
    found = calibrated(tones, **settings).process(tones)[2 * frame_rate_hz :, :, 0]
    assert np.abs(found.mean(axis=0) - np.log(np.mean(tones**2, axis=0))).max() < 0.006
