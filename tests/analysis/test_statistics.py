import numpy as np
import pytest
from scipy import stats

from hgafw.analysis.statistics import benjamini_hochberg, task_against_rest
from hgafw.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")


def test_values_equal_scipys_on_the_trials_that_are_present():
    rng = np.random.default_rng(0)
    task, rest = rng.normal(size=(2, 20, 3))
    task += [1, 0, -1]
    task[4], rest[7] = np.nan, np.inf
    result = task_against_rest(task, rest)

    task, rest = np.delete(task, [4, 7], 0), np.delete(rest, [4, 7], 0)
    r = np.corrcoef(np.repeat([1, 0], 18), np.vstack([task, rest]).T)[0, 1:]
    assert result.trials.tolist() == [18] * 3
    assert result.p == pytest.approx(stats.ttest_rel(task, rest).pvalue)
    assert result.r2 == pytest.approx(r * abs(r))
    assert result.z == pytest.approx((task - rest).mean(0) / rest.std(0, ddof=1))


@pytest.mark.parametrize("trials", [0, 1, 2])
def test_too_few_trials_give_no_value(trials):
    result = task_against_rest(*np.random.default_rng(0).normal(size=(2, trials, 4)))
    assert np.isnan(result[1:]).all()


def test_a_dead_or_constant_channel_is_no_finding():
    result = task_against_rest(np.full((9, 2), [np.nan, 0.7]), np.full((9, 2), [np.nan, 0.1]))
    assert np.isnan([result.z, result.p, result.q]).all()


def test_unpaired_trials_are_refused():
    with pytest.raises(InputError, match="one rest row for each trial"):
        task_against_rest(np.zeros((5, 2)), np.zeros((4, 2)))


def test_benjamini_hochberg_matches_a_worked_example_and_skips_nan():
    q = benjamini_hochberg([[0.04, np.nan, 0.005], [0.03, 0.9, np.nan]])
    np.testing.assert_allclose(q, [[0.16 / 3, np.nan, 0.02], [0.16 / 3, 0.9, np.nan]])
    assert benjamini_hochberg([]).shape == (0,)
