"""The decimator, measured from outside: a tone whose power is modulated goes through the chain."""

import csv

import numpy as np
import pytest
from signals import FINGERFLEX, calibrated, ecog, profile, read_neural

import hgafw

RATE_HZ = 4000
DEPTH = 0.2
# A wide band around a high carrier, so that the band-pass neither shapes nor delays the sidebands.
TRANSPARENT = {
    "input__reference": "none",
    "input__line_hz": 0,
    "whitening__order": 0,
    "bands__hga": [200, 1800],
}


def respond(modulations_hz, rate_hz):
    """The complex gain from each modulation of log power to wherever it lands in the output."""
    times_s = np.arange(1, 4 * RATE_HZ + 1)[:, None] / RATE_HZ
    envelope = np.sqrt(1 + DEPTH * np.cos(2 * np.pi * modulations_hz * times_s))
    tones = 100 * envelope * np.sin(2 * np.pi * 1000 * times_s + np.pi / 4)
    settings = profile(output__rate_hz=rate_hz, **TRANSPARENT)
    found = hgafw.Extractor(settings, RATE_HZ, tones.shape[1]).process(tones)[2 * rate_hz :, :, 0]
    ends_s = (2 + np.arange(1, len(found) + 1) / rate_hz)[:, None]
    return 2 * np.mean(found * np.exp(-2j * np.pi * modulations_hz * ends_s), axis=0) / DEPTH


@pytest.mark.parametrize("rate_hz", range(20, 101))
def test_auto_passes_hga_and_stops_what_would_fold_onto_it(rate_hz):
    passed = np.arange(0.5, 7.1, 0.5)
    folded = (rate_hz * np.arange(1, 220 // rate_hz + 1)[:, None] + np.r_[-passed, passed]).ravel()
    gain_db = 20 * np.log10(np.abs(respond(np.r_[passed, folded], rate_hz)) + 1e-9)
    assert np.abs(gain_db[: len(passed)]).max() < 1.5
    assert gain_db[len(passed) :].max() < -40


@pytest.mark.parametrize(("rate_hz", "most_s"), [(100, 0.05), (50, 0.05), (20, 0.08)])
def test_auto_is_quick(rate_hz, most_s):
    assert 0 < -np.angle(respond(np.array([2.0]), rate_hz)[0]) / (4 * np.pi) <= most_s


@pytest.mark.parametrize(
    ("input_hz", "rate_hz", "smoothing"),
    [(1200, 100, "auto"), (1000, 20, "auto"), (1200, 50, "paper"), (9600, 100, "none")],
)
def test_the_reported_delay_is_that_of_a_broadband_change(input_hz, rate_hz, smoothing):
    times_s = np.arange(21 * input_hz)[:, None] / input_hz
    noise = np.random.default_rng(0).standard_normal((len(times_s), 32), np.float32)
    settings = profile(output__rate_hz=rate_hz, output__smoothing=smoothing, whitening__order=0)
    extractor = hgafw.Extractor(settings, input_hz, 32)
    found = extractor.process(10 * noise * np.exp(0.3 * np.cos(4 * np.pi * times_s)))[rate_hz:]
    ends_s = np.arange(1, len(found) + 1) / rate_hz
    delay_s = -np.angle(found.mean(axis=(1, 2)) @ np.exp(-4j * np.pi * ends_s)) / (4 * np.pi)
    assert delay_s == pytest.approx(extractor.delay_s, abs=0.002)


def test_auto_separates_movement_from_rest_at_least_as_well_as_the_paper(recordings):
    samples, rate_hz = read_neural(recordings / FINGERFLEX)
    with (recordings / "fingerflex/fingerflex_events.tsv").open() as file:
        events = list(csv.DictReader(file, delimiter="\t"))

    def z(smoothing):
        extractor = calibrated(samples, rate_hz, output__smoothing=smoothing)
        found = extractor.process(samples)[:, :, 0]
        times_s = np.arange(1, len(found) + 1) / 100 - extractor.delay_s
        inside = {"move": np.zeros(len(found), bool), "rest": np.zeros(len(found), bool)}
        for event in events:
            since_s = times_s - float(event["onset"])
            inside[event["trial_type"]] |= (since_s >= 0) & (since_s < float(event["duration"]))
        move, rest = found[inside["move"]], found[inside["rest"]]
        return (move.mean(axis=0) - rest.mean(axis=0)) / rest.std(axis=0)

    print(auto := z("auto"), paper := z("paper"))
    assert (auto >= paper).all()
    assert (paper > 1.3).all()


@pytest.mark.parametrize(("input_hz", "rate_hz"), [(1017.25, 33), (2048, 100), (1375, 97)])
def test_hours_of_signal_give_exactly_their_frames(input_hz, rate_hz):
    minutes = ecog(120, 1, input_hz)
    extractor = calibrated(
        minutes, input_hz, output__rate_hz=rate_hz, input__reference="none", input__line_hz=0
    )
    assert sum(len(extractor.process(minutes)) for _ in range(60)) == 7200 * rate_hz


@pytest.mark.parametrize(("smoothing", "rate_hz"), [("paper", 20), ("none", 99), ("none", 50)])
def test_a_choice_that_aliases_warns(smoothing, rate_hz):
    with pytest.warns(hgafw.HgafwWarning, match="aliases"):
        hgafw.Extractor(profile(output__smoothing=smoothing, output__rate_hz=rate_hz), 1200, 2)


@pytest.mark.parametrize(("smoothing", "rate_hz"), [("paper", 50), ("none", 100), ("auto", 20)])
def test_other_choices_do_not_warn(smoothing, rate_hz, recwarn):
    hgafw.Extractor(profile(output__smoothing=smoothing, output__rate_hz=rate_hz), 1200, 2)
    assert not recwarn.list
