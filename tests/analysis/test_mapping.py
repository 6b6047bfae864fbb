import numpy as np
import pytest
from planted_events import run as hgafw
from planted_tasks import PROFILE, RATE_HZ, Change, planted, save_study
from scipy import linalg, stats

from hgafw import InputError, load_profile
from hgafw.analysis import Trials, find_dissociations, map_channels, map_erds, map_spectra
from hgafw.analysis.mapping.ranks import RankTest
from hgafw.analysis.mapping.spectra import _lags, _yule_walker

pytestmark = pytest.mark.filterwarnings("error")

LOW, HIGH, WIDE = (70, 110), (250, 290), (40, 500)
CROSSED = [Change("a", 0, LOW, 6), Change("b", 0, HIGH, 6), Change("a", 1, HIGH, 6)]


def run(method, *changes, **options):
    samples, trials = planted(changes, **options)
    return method(samples, RATE_HZ, trials, PROFILE)


def between(axis, low, high):
    return (axis >= low) & (axis <= high)


def test_only_the_planted_channels_answer_and_by_the_planted_amount():
    changes = Change("a", 0, WIDE, 3), Change("b", 2, WIDE, -3)
    found = run(map_channels, *changes, conditions="ab", channels=4, drift=0.3)
    assert found.conditions == ("(all)", "a", "b")
    assert np.argwhere(found.q[1:, :, 0] <= 0.01).tolist() == [[0, 0], [1, 2]]
    assert found.change[[1, 2], [0, 2], 0] == pytest.approx([0.69, -0.69], abs=0.1)
    assert found.r2[2, 2] < 0 < found.r2[1, 0]


def test_null_data_answers_at_the_stated_rate_even_where_trials_share_a_rest():
    samples, trials = planted(each=24, channels=200, drift=0.3)
    sharing = Trials(trials.task_s, np.repeat(trials.rest_s[::4], 4, axis=0), trials.labels)
    found = map_channels(samples, RATE_HZ, trials, PROFILE)
    assert 2 <= (found.p <= 0.05).sum() <= 19  # 99 % of a binomial's mass
    assert not (found.q <= 0.05).any()
    found = map_channels(samples, RATE_HZ, sharing, PROFILE)
    assert (found.trials == 6).all()
    assert (found.p <= 0.05).sum() <= 19


def test_the_profile_is_motor_unless_given_as_in_tune():
    samples, trials = planted(each=6)
    found = map_channels(samples, RATE_HZ, trials, channels=["G1", "G2"])
    assert found.channels == ("G1", "G2")
    assert (found.z == map_channels(samples, RATE_HZ, trials, load_profile("motor")).z).all()


def test_overlapping_trials_are_thinned_with_a_notice():
    samples, _ = planted()
    found = map_channels(samples, RATE_HZ, Trials.around(3 + np.arange(80) / 4, 0.5, 1), PROFILE)
    assert (found.trials == 20).all()
    assert "the rest reaches into a task" in found.notices[0]
    assert "60 trials overlap" in found.notices[1]


@pytest.mark.parametrize("method", [map_channels, map_erds, map_spectra])
def test_a_dead_channel_has_no_value_and_a_gap_costs_only_its_trials(method):
    samples, trials = planted([Change("a", 0, WIDE, 6)])
    samples[:, 1], samples[15_000:17_000] = 0, np.nan
    q = method(samples, RATE_HZ, trials, PROFILE).q[0]
    assert np.isnan(q[1]).all()
    assert np.isfinite(q[0]).all()
    assert q[0].min() < 0.01


def test_erd_and_ers_lie_where_they_were_planted():
    erds = run(map_erds, Change("a", 0, (8, 35), -6), Change("a", 0, WIDE, 6, (0.5, 1)), each=40)
    hz, times_s, db = erds.frequencies_hz, erds.times_s, erds.change_db[0, 0]
    beta, gamma = between(hz, 16, 21), between(hz, 80, 300)
    assert db[beta][:, between(times_s, 0.2, 0.8)].mean() == pytest.approx(-6, abs=1)
    assert db[gamma][:, between(times_s, 0.6, 0.9)].mean() == pytest.approx(6, abs=0.5)
    assert db[gamma][:, times_s < 0.4].mean() == pytest.approx(0, abs=0.3)
    assert times_s[db[gamma].mean(axis=0) > 2].min() == 0.5
    assert (erds.q[0, 0, gamma][:, between(times_s, 0.6, 0.9)] <= 0.05).all()


def test_null_maps_and_spectra_have_findings_at_the_stated_rate():
    for method in (map_erds, map_spectra):
        q = run(method, channels=40, each=15).q[0].reshape(40, -1)
        assert (q <= 0.05).any(axis=1).sum() <= 6  # 99 % of a binomial's mass


def test_spectra_show_a_planted_band_and_no_leakage_from_slow_rhythms():
    spectra = run(map_spectra, Change("a", 0, (130, 230), 6), Change("a", 1, (1, 25), 20))
    hz, (banded, slow) = spectra.frequencies_hz, spectra.median_db[0]
    assert hz.tolist() == list(range(2, 500, 2))
    assert banded[between(hz, 140, 220)].mean() == pytest.approx(6, abs=0.7)
    assert banded[hz > 260].mean() == pytest.approx(0, abs=0.4)
    assert slow[hz > 70].mean() == pytest.approx(0, abs=0.4)


def test_the_model_and_the_rank_tests_equal_scipys():
    random = np.random.default_rng(0)
    row = random.normal(size=300).cumsum()
    lags = np.correlate(row, row, "full")[299:350]
    taps, _ = _yule_walker(_lags(row[None]))
    assert -taps[0, 1:] == pytest.approx(linalg.solve_toeplitz(lags[:-1], lags[1:]), abs=1e-6)
    one, other = random.normal(size=(70, 1)), random.normal(0.3, size=(9, 1))
    assert RankTest.rank_sum(one, other).p == pytest.approx(stats.ranksums(one, other).pvalue)
    assert RankTest.signed_rank(one).p == pytest.approx(stats.wilcoxon(one[:, 0]).pvalue)


def test_crossed_spectra_dissociate_conditions_and_channels():
    found = find_dissociations(run(map_spectra, *CROSSED, conditions="ab"))
    confirmed = {(*one.first, *one.second): one for one in found.candidates if one.confirmed}
    for sides in [("a", "ch1", "b", "ch1"), ("a", "ch1", "a", "ch2")]:
        above, below = (band for band in confirmed[sides].bands if band.p <= 0.05)
        assert (*above[:2], *below[:2]) == pytest.approx((*LOW, *HIGH), abs=12)
        assert above.difference_db > 3 > -3 > below.difference_db
    assert ("a", "ch2", "b", "ch2") not in confirmed


def test_a_difference_in_one_direction_is_not_confirmed_as_a_dissociation():
    changes = [Change("a", channel, (60, 250), 6) for channel in range(16)]
    found = find_dissociations(run(map_spectra, *changes, conditions="ab", channels=16, each=12))
    assert found.candidates, "the paper's rule alone should be fooled"
    assert not any(one.confirmed for one in found.candidates)


def test_windows_too_short_for_a_spectrum_are_said_to_be():
    samples, trials = planted()
    spectra = map_spectra(samples, RATE_HZ, Trials.around(trials.onsets_s, 0.1, 1), PROFILE)
    assert np.isnan(spectra.median_db).all()
    assert "0.25 s of good signal" in spectra.notices[0]


@pytest.mark.parametrize(
    ("onsets_s", "cause"), [([5, 9], "a test needs 3"), ([5, 9, 5000], "outside"), ([], "0 trials")]
)
def test_unusable_trials_are_refused(onsets_s, cause):
    with pytest.raises(InputError, match=cause):
        map_channels(planted()[0], RATE_HZ, Trials.around(onsets_s, 0.5, 1), PROFILE)


def test_the_command_prints_writes_and_overwrites_nothing(tmp_path):
    study = save_study(tmp_path, *planted(CROSSED, conditions="ab", channels=3))
    events = tmp_path / "study_events.tsv"
    events.write_text(events.read_text().replace("\tb", "\t<i>$x^$"))
    page, arrays = tmp_path / "map.html", tmp_path / "map.npz"
    done = hgafw("map", *study, "--json", "--show=ch1", "--report", page, "-o", arrays)
    result = done.json
    assert result["answering"] == ["ch1", "ch2"]
    assert result["dissociations"][0]["confirmed"]
    assert page.read_text().count("<img") >= 5
    assert "<i>" not in page.read_text()
    assert np.load(arrays)["spectra_db"].shape == (3, 3, 249)
    assert "--overwrite" in hgafw("map", *study, "--report", page, status=2).stderr


def test_all_of_fingerflex_answers_to_movement(recordings):
    done = hgafw("map", recordings / "fingerflex/fingerflex.edf", "--task=move", "--rest=rest")
    assert "q ≤ 0.05: 3 of 3" in done.stdout
    assert "  channel   band  condition  trials  change" in done.stdout
