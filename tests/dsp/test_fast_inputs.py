"""The decimator in front of the filters, measured with tones."""

import numpy as np
import pytest
from scipy import signal
from signals import ecog, profile

import hgafw
from hgafw.dsp import reference
from hgafw.dsp.design import design_plan
from hgafw.samples import Layout

RATES_HZ = [4800, 9600, 20_000, 24_414.0625, 30_000, 38_400]
AMPLITUDE_UV = 10_000


def gain_db(tones_hz, rate_hz, **settings):
    times_s = np.arange(round(1.5 * rate_hz))[:, None] / rate_hz
    plain = profile(input__reference="none", whitening__order=0, **settings)
    extractor = hgafw.Extractor(plain, rate_hz, len(tones_hz))
    found = extractor.process(AMPLITUDE_UV * np.sin(2 * np.pi * tones_hz * times_s + 1))
    return 10 * np.log10(np.exp(found[120:, :, 0]).mean(axis=0) / (AMPLITUDE_UV**2 / 2))


@pytest.mark.parametrize("top_hz", [300, 500])
@pytest.mark.parametrize("rate_hz", RATES_HZ)
def test_the_band_passes_and_its_aliases_are_60_db_down(rate_hz, top_hz):
    settings = {"bands__hga": [70, top_hz]}
    chain_hz = design_plan(profile(**settings), Layout.numbered(rate_hz, 2)).chain_rate_hz
    assert chain_hz <= 3000
    inside_hz = np.r_[91, 151, 211, top_hz - 28]
    folds_hz = chain_hz * np.arange(1, 17)[:, None] + np.r_[-inside_hz, inside_hz]
    aliases_hz = folds_hz[folds_hz < rate_hz / 2]
    found = gain_db(np.r_[inside_hz, aliases_hz], rate_hz, **settings)
    print(f"worst alias {found[4:].max():.1f} dB")
    _, band = signal.sosfreqz(reference.bandpass(chain_hz, (70, top_hz)), inside_hz, fs=chain_hz)
    assert np.abs(found[:4] - 20 * np.log10(np.abs(band))).max() < 0.05
    assert found[4:].max() < -60


@pytest.mark.parametrize(("rate_hz", "line_hz"), [(9600, 50), (20_000, 60), (38_400, 60)])
def test_no_mains_harmonic_folds_into_the_band(rate_hz, line_hz):
    harmonics_hz = np.arange(line_hz, min(rate_hz / 2, 6000), line_hz)
    assert gain_db(harmonics_hz, rate_hz, input__line_hz=line_hz).max() < -60


def test_the_microarray_profile_follows_the_undecimated_reference():
    samples = ecog(6, 4, 9600)
    settings = hgafw.load_profile("microarray", {"whitening.order": 0, "output.smoothing": "paper"})
    found = hgafw.Extractor(settings, 9600, 4).process(samples)[100:, :, 0]
    expected = reference.log_power(
        reference.clean(samples, 9600), 9600, np.ones((4, 1)), (70, 500)
    )[100:]
    assert np.corrcoef(found.ravel(), expected.ravel())[0, 1] > 0.98
    assert abs(np.mean(found - expected)) < 0.05
