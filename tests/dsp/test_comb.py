"""The comb stands in for the notches only where that is safe, and changes no calibration."""

import numpy as np
import pytest
from signals import calibrated, profile, rms

from hgafw.dsp import reference
from hgafw.dsp.design import design_plan
from hgafw.dsp.plain import calibration_basis
from hgafw.samples import Layout


def plan_of(rate_hz, line_hz, **settings):
    return design_plan(profile(input__line_hz=line_hz, **settings), Layout.numbered(rate_hz, 4))


@pytest.mark.parametrize("line_hz", [50, 60])
@pytest.mark.parametrize("rate_hz", [800, 1000, 1024, 1375, 2000, 2048, 4096])
def test_a_band_of_one_microvolt_is_right_under_a_millivolt_of_mains(rate_hz, line_hz):
    assert plan_of(rate_hz, line_hz).comb
    times_s = np.arange(8 * rate_hz)[:, None] / rate_hz
    numbers = np.arange(1, rate_hz / 2 / line_hz - 0.1)
    mains = np.sin(2 * np.pi * line_hz * numbers * times_s + numbers) @ (1000 / numbers**2)
    noise = np.random.default_rng(0).normal(0, np.sqrt(rate_hz / 460), (len(times_s), 2))
    samples = (noise + mains[:, None]).astype(np.float32)
    settings = {"input__reference": "none", "output__smoothing": "paper"}
    extractor = calibrated(samples, rate_hz, input__line_hz=line_hz, **settings)
    cleaned = reference.clean(samples, rate_hz, line_hz, car=False)
    expected = reference.log_power(cleaned, rate_hz, extractor.whitening)
    assert rms((extractor.process(samples)[:, :, 0] - expected)[200:]) < 0.01


def test_the_cascade_stays_where_no_comb_is_safe():
    assert plan_of(512, 50, bands__hga=[60, 230]).comb is None
    assert plan_of(1000, 60, bands__hga=[20, 40]).comb is None


@pytest.mark.parametrize(
    ("rate_hz", "reference", "basis"),
    [
        (1200, "car", "37b24dad85bed499"),
        (1000, "car", "e8ee8a2dec04f5b4"),
        (2048, "bipolar", "e799fc0b84cc1bfe"),
        (30000, "none", "5da54d1bb7bdd9e3"),
    ],
)
def test_calibrations_of_version_1_still_fit(rate_hz, reference, basis):
    assert calibration_basis(plan_of(rate_hz, 60, input__reference=reference)).startswith(basis)


def test_the_bands_do_not_limit_the_signal_that_a_calibration_takes():
    samples = np.random.default_rng(0).normal(0, 3000, (7200, 2))
    wide, low = (calibrated(samples, 2400, bands__hga=band) for band in ([70, 300], [30, 60]))
    np.testing.assert_array_equal(low.whitening, wide.whitening)
