import numpy as np
import pytest
from scipy import stats

from fwjax._stats import correlation, mean_from_sums, mean_interval, permutation_p, wilson


def test_the_interval_of_a_mean_against_scipy():
    values = np.random.default_rng(0).normal(3, 2, 50)
    expected = (values.mean(), *stats.t.interval(0.95, 49, values.mean(), stats.sem(values)))
    np.testing.assert_allclose(mean_interval([*values, np.nan]), expected)
    np.testing.assert_allclose(mean_from_sums(50, values.sum(), (values**2).sum()), expected)
    assert mean_interval([0.5]).text() == "0.500" and mean_interval([np.nan]).text() == "-"


def test_the_interval_of_a_share_against_scipy():
    np.testing.assert_allclose(wilson(3, 20), (0.15, *stats.binomtest(3, 20).proportion_ci(method="wilson")))


def test_a_permutation_p_counts_ties_and_is_never_zero():
    assert permutation_p(3, [1, 3, 3, 4, np.nan]) == 4 / 5
    assert permutation_p(0.1 + 0.2, [0.3, 0]) == 2 / 3
    assert permutation_p(9, np.zeros(99)) == 0.01 and np.isnan(permutation_p(np.nan, [1]))


def test_a_share_of_none_of_all_and_of_one_trial():
    for hits, trials in [(0, 7), (7, 7), (1, 1)]:
        expected = stats.binomtest(hits, trials).proportion_ci(method="wilson")
        np.testing.assert_allclose(wilson(hits, trials)[1:], expected, atol=1e-15)
        assert wilson(hits, trials).half_width == pytest.approx((expected.high - expected.low) / 2)
    assert wilson(0, 0).text() == "-"


def test_a_correlation_against_fishers_formula():
    x, y = np.array([1, 2, 3, 5, np.nan, 8]), np.array([2, 1, 4, 4, 9, 7.0])
    r = np.corrcoef(np.delete(x, 4), np.delete(y, 4))[0, 1]
    np.testing.assert_allclose(
        correlation(x, y)[:3], np.tanh(np.arctanh(r) + np.array([0, -1.959964, 1.959964]) / 2**0.5), 1e-6
    )
    assert (
        np.isfinite(correlation(x[:4], y[:4]).r)
        and np.isnan([correlation(x[:3], y[:3]).r, correlation(x, 0 * y).r]).all()
    )
