import numpy as np
import pytest
from mixed import autoregression, kalman, reports_of, two_groups

import ssm_epi as se

from helpers import assert_loglik

APART = 0.8 * np.eye(20)
COUNTS = se.simulate(autoregression(APART), range(1, 21), seed=1)


def test_blocks_are_exact_for_groups_that_do_not_meet_where_the_joint_filter_fails():
    exact, options = kalman(APART, reports_of(COUNTS)), {"particles": 8000, "seed": 1}
    found = se.loglik(autoregression(APART), COUNTS, blocks=True, **options)
    assert_loglik(found, exact)
    assert "approximate" in found.warnings[0]
    assert se.pfilter(autoregression(APART), COUNTS, **options).loglik < exact - 20


def test_under_coupling_they_tend_to_kalmans_filter_with_the_groups_made_independent():
    matrix = np.outer([0.5, 1.5, 1.5, 1.5], [1, 0, 0, 0])  # three follow the first, and so agree
    counts = se.simulate(autoregression(matrix), range(1, 41), seed=1)
    found = se.loglik(autoregression(matrix), counts, blocks=True, seed=1)
    limit, exact = (kalman(matrix, reports_of(counts), by_blocks=x) for x in (True, False))
    assert_loglik(found, limit)
    assert abs(limit - exact) > 10 * found.se


def test_each_group_has_its_own_terms_means_and_ancestors():
    matrix = np.diag([0.9, 0.2])
    counts = se.simulate(autoregression(matrix), range(1, 11), seed=1)
    found = se.pfilter(autoregression(matrix), counts, blocks=True, paths=True, seed=1)
    assert "approximate" in repr(found)
    for place, (group, table) in enumerate(found.to_frame().groupby("group")):
        reports, slope = reports_of(counts)[:, [place]], matrix[place, place]
        assert table["loglik"].sum() == pytest.approx(kalman(slope * np.eye(1), reports), abs=0.15)
        # The states are K z, so given all reports their mean is C (C + I)⁻¹ y, with C = K K'.
        effects = np.tril(slope ** np.abs(np.subtract.outer(range(10), range(10))))
        prior = effects @ effects.T
        smoothed = prior @ np.linalg.solve(prior + np.eye(10), reports[:, 0])
        paths = found.paths[found.paths["group"] == group]
        np.testing.assert_allclose(paths.groupby("time")["x"].mean(), smoothed, atol=0.15)
        assert table["x"].iloc[-1] == pytest.approx(smoothed[-1], abs=0.05)


def test_a_joint_filter_has_states_by_group_and_one_term_a_row():
    found = se.pfilter(two_groups(), se.simulate(two_groups(), range(1, 6), seed=1), seed=1)
    assert found.terms.sum() == pytest.approx(found.loglik)
    assert list(found.to_frame()) == ["group", "time", "loglik", "ess", "S", "I", "R"]
    assert found.to_frame().groupby("group")["loglik"].sum().tolist() == [found.terms.sum()] * 2


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (se.sir(N=4000, beta=0.5, gamma=0.2, I0=9, k=9), {}, "groups that infect each other"),
        (two_groups(beta=se.RandomWalk(0.5, 0.1)), {}, "a shared random walk"),
        (two_groups(), {"proposal": "guided"}, "Leave out proposal='guided'"),
    ],
)
def test_blocks_are_refused_where_they_mean_nothing(model, options, message):
    counts = se.simulate(model, range(1, 6), seed=1)
    with pytest.raises(se.OptionError, match=message):
        se.pfilter(model, counts, blocks=True, **options)
