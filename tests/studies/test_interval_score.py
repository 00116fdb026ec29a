import numpy as np
import pytest
from scipy import stats

from ssm_epi.prediction.forecast_tables import HUB_QUANTILES
from ssm_epi.studies.interval_score import weighted_interval_score


def by_intervals(levels, quantiles, truth):
    """The paper's form: half the median's error, and each interval's score weighted by α / 2."""
    count = len(levels) // 2
    median = quantiles[count]
    parts = np.array([0, max(median - truth, 0), max(truth - median, 0)]) / 2
    for level, lower, upper in zip(levels[:count], quantiles, quantiles[::-1], strict=False):
        alpha = 2 * level
        misses = 2 / alpha * max(lower - truth, 0), 2 / alpha * max(truth - upper, 0)
        parts += alpha / 2 * np.array([upper - lower, *misses])
    return parts / (count + 0.5)


@pytest.mark.parametrize("levels", [HUB_QUANTILES, (0.1, 0.5, 0.9), (0.5,)])
def test_the_score_and_its_parts_are_the_papers(levels):
    quantiles, truths = stats.nbinom.ppf(levels, 4, 0.05), [0, 40, 70, 71, 190, 900]
    found = weighted_interval_score(levels, np.tile(quantiles, (len(truths), 1)), truths)
    expected = np.array([by_intervals(levels, quantiles, truth) for truth in truths])
    assert np.transpose(found[1:]) == pytest.approx(expected)
    assert found.wis == pytest.approx(expected.sum(axis=1))


def test_with_many_levels_it_is_the_continuous_ranked_probability_score():
    levels, z = np.arange(1, 2000) / 2000, 0.7
    crps = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi)
    found = weighted_interval_score(levels, stats.norm.ppf(levels), z)
    assert found.wis == pytest.approx(crps, rel=2e-3)
