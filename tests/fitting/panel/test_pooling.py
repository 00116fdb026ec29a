"""Normal reports about a pooled mean, for which all follows from linear algebra."""

import functools

import numpy as np
import pytest
from scipy import optimize

import ssm_epi as se
from ssm_epi.data.groups import grouped
from ssm_epi.fitting.panel.objective import panel_of
from ssm_epi.fitting.panel.rebuild import rebuild_panel
from ssm_epi.fitting.panel.search import group_optima
from ssm_epi.optimise.fisher_scoring import maximise
from ssm_epi.results.fit import details_of
from ssm_epi.results.grouped_fit import member_fits

from helpers import series

ROWS, SD = np.array([2, 2, 3, 5, 10, 40]), 3.0
_RNG = np.random.default_rng(4)
VALUES = {f"g{i}": _RNG.normal(_RNG.normal(20, 0.3), SD, rows) for i, rows in enumerate(ROWS)}
MEANS, ERRORS = np.array([x.mean() for x in VALUES.values()]), SD**2 / ROWS


@functools.cache
def fit():
    model = se.Compartments(
        flows={"arrival": (None, "X", "rate")},
        params={"rate": 1.0, "mean": se.Each(se.Free(bounds=(-np.inf, np.inf)), pooled=True)},
        observe={"cases": se.Normal("mean + 0 * arrival", SD)},
        process="ode",
    )
    data = grouped({x: se.read(series(y), cumulative=False) for x, y in VALUES.items()})
    return se.fit(model, data)


def posterior(spread):
    """Return the mean and covariance of the groups' means, under a flat prior on the common one."""
    precision = np.diag(1 / ERRORS) + (np.eye(len(ROWS)) - 1 / len(ROWS)) / spread**2
    return np.linalg.solve(precision, MEANS / ERRORS), np.linalg.inv(precision)


def test_the_spread_maximises_the_restricted_likelihood_times_itself():
    def cost(spread):
        weights = 1 / (ERRORS + spread**2)
        away = MEANS - weights @ MEANS / weights.sum()
        return (weights @ away**2 - np.log(weights).sum() + np.log(weights.sum())) / 2 - np.log(
            spread
        )

    best = optimize.minimize_scalar(cost, bounds=(0.01, 20), method="bounded").x
    row = fit().tables["pooling"].iloc[0]
    assert row["spread"] == pytest.approx(best, rel=0.03)
    weights = 1 / (ERRORS + row["spread"] ** 2)
    assert row["common"] == pytest.approx(weights @ MEANS / weights.sum(), abs=0.01)


def test_estimates_intervals_and_df_are_those_of_the_linear_model():
    mean, covariance = posterior(fit().tables["pooling"]["spread"][0])
    table = fit().intervals()
    assert list(table.index) == [f"mean[{x}]" for x in VALUES]
    assert table["estimate"].to_numpy() == pytest.approx(mean, abs=0.01)
    widths = (table["upper"] - table["lower"]).to_numpy()
    assert widths == pytest.approx(2 * 1.96 * np.sqrt(np.diag(covariance)), rel=0.01)
    assert fit().aic / 2 + fit().loglik == pytest.approx((np.diag(covariance) / ERRORS).sum(), 0.01)


def test_the_groups_draws_are_joint():
    _, covariance = posterior(fit().tables["pooling"]["spread"][0])
    total = sum(details_of(x).draws.thetas[0] for x in member_fits(fit()).values())
    assert covariance.sum() > 1.5 * np.trace(covariance)  # so independent draws would fail
    assert total.var() == pytest.approx(covariance.sum(), rel=3 * np.sqrt(2 / 200))


def test_the_objective_is_rebuilt_at_its_maximum():
    optimum = rebuild_panel(fit())
    _, _, gradient, curvature = optimum.derivatives
    assert gradient @ curvature.solve(gradient) < 0.01
    own = np.concatenate(list(panel_of(optimum).local(optimum.theta).values()))
    assert own == pytest.approx(fit().params.to_numpy())


def test_a_wider_prior_from_the_others_does_not_magnify_what_a_search_has_left():
    best = rebuild_panel(fit())
    theta = best.theta + np.eye(len(best.theta))[0] * 0.1  # every group is that far too high
    short = best._replace(derivatives=best.objective.derivatives(theta))
    for own in group_optima(short, widening=100).values():
        assert abs(maximise(own.objective, own.theta).theta - own.theta) < 0.2
