"""`RoundedNormal` and `LogNormal`, against SciPy."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import ssm_epi as se
from ssm_epi.models.observation import densities

from helpers import assert_loglik, assert_mean, on_machine, series


def steady(family, **params):
    return se.Equations(initial={"x": 0}, step={"x": "x"}, params=params, observe={"cases": family})


def rounded_logpmf(y, mean, sd):
    high = special.log_ndtr((y + 0.5 - mean) / sd)
    if y == 0:
        return high
    low = special.log_ndtr((y - 0.5 - mean) / sd)
    if y > mean:
        high, low = (special.log_ndtr((mean - y + x) / sd) for x in (0.5, -0.5))
    return high + np.log(-np.expm1(low - high))


def test_the_normal_tail_keeps_its_digits():
    z = np.concatenate([np.linspace(-12, 12, 481), np.geomspace(12, 1e8, 50)])
    found = on_machine(densities.log_normal_tail, z)
    np.testing.assert_allclose(found, special.log_ndtr(-z), rtol=1e-10)


def test_rounded_normal_probabilities():
    grid = list(itertools.product([0, 1, 7, 5000], [-3, 0, 0.2, 7.4, 5100], [0.05, 1, 800]))
    found = on_machine(se.RoundedNormal._log_density, *np.array(grid, float).T)
    np.testing.assert_allclose(found, [rounded_logpmf(*x) for x in grid], rtol=1e-8, atol=1e-12)


def test_with_no_sd_the_count_is_certain():
    y, mean = np.array([[0, 0, 1, 3, 3, 0], [0, -2, 0, 3.4, 3.6, 1]], float)
    found = on_machine(se.RoundedNormal._log_density, y, mean, 0.0)
    assert np.exp(found).tolist() == [1, 1, 0, 1, 0, 0]


def test_draws_follow_the_densities():
    draws = se.simulate(steady(se.RoundedNormal(1, 2)), [1], n=40_000, seed=1)["cases"]
    for y in range(4):
        assert_mean(draws == y, np.exp(rounded_logpmf(y, 1, 2)))
    draws = se.simulate(steady(se.LogNormal(5, 0.8, limit=3)), [1], n=40_000, seed=1)["cases"]
    assert_mean(draws == 3, stats.lognorm.cdf(3, 0.8, scale=5))
    assert_mean(draws > 9, stats.lognorm.sf(9, 0.8, scale=5))


@pytest.mark.parametrize("method", ["particle", "moments", "trajectory"])
def test_a_value_at_or_under_the_limit_is_censored(method):
    law = stats.lognorm(0.8, scale=5)
    found = se.loglik(steady(se.LogNormal(5, 0.8, limit=3)), series([0, 3, 3.5, 40]), method=method)
    assert found.value == pytest.approx(2 * law.logcdf(3) + law.logpdf([3.5, 40]).sum())


@pytest.mark.parametrize("method", ["moments", "trajectory"])
def test_a_censored_sample_gives_scipys_estimates(method):
    model = steady(se.LogNormal("m", "s", limit=4), m=5, s=0.8)
    table = se.simulate(model, range(1, 201), seed=1)[["time", "cases"]]
    fit = se.fit(model.with_params(m=se.Free(), s=se.Free()), table, method=method)
    values = table["cases"].to_numpy()
    sd, _, median = stats.lognorm.fit(stats.CensoredData.left_censored(values, values <= 4), floc=0)
    assert fit.params.tolist() == pytest.approx([median, sd], rel=5e-3)
    assert fit.predicted()["lower"].eq(4).all()
    assert abs(fit.diagnostics()["residual"].std() - 1) < 0.15


def test_the_trajectory_fit_of_a_rounded_normal_is_at_its_maximum():
    model = steady(se.RoundedNormal("m", "s"), m=1.5, s=2)
    table = se.simulate(model, range(1, 201), seed=1)[["time", "cases"]]
    fit = se.fit(model.with_params(m=se.Free(), s=se.Free()), table, method="trajectory")
    for change in ([1, 1], [1.03, 1], [0.97, 1], [1, 1.03], [1, 0.97]):
        total = sum(rounded_logpmf(y, *(fit.params * change)) for y in table["cases"])
        assert total == pytest.approx(fit.loglik) if change == [1, 1] else total < fit.loglik


def test_gompertz_model_has_kalmans_likelihood():
    model = se.Equations(
        initial={"x": 0.5},
        step={"x": "0.9 * x + normal(0, 0.3)"},
        observe={"y": se.LogNormal("exp(x)", 0.2)},
    )
    table = se.simulate(model, range(1, 21), seed=1)[["time", "y"]]
    times = np.arange(1, 21)
    early, late = np.minimum.outer(times, times), np.abs(np.subtract.outer(times, times))
    covariance = 0.09 * 0.9**late * (1 - 0.81**early) / 0.19 + 0.04 * np.eye(20)
    logs = np.log(table["y"])
    exact = stats.multivariate_normal.logpdf(logs, 0.5 * 0.9**times, covariance) - logs.sum()
    assert se.loglik(model, table, method="moments").value == pytest.approx(exact)
    assert_loglik(se.loglik(model, table, seed=1), exact)


@pytest.mark.parametrize("family", [se.LogNormal("x", 0.2), se.Normal("x", "0.2 * x")])
def test_the_moment_filter_follows_a_state_that_varies_by_factors(family):
    step = {"x": "x + dt * (100 - x) + x * normal(0, 0.6 * sqrt(dt))"}
    model = se.Equations(initial={"x": 100}, step=step, observe={"y": family}, dt=0.05)
    table = se.simulate(model, np.arange(1, 101) / 2, seed=1)[["time", "y"]]
    exact = se.loglik(model, table, particles=3000, replicates=3, seed=1).value
    assert se.loglik(model, table, method="moments").value == pytest.approx(exact, abs=3)


@pytest.mark.parametrize("noise", ["roundednormal", "lognormal"])
def test_the_built_in_models_take_them(noise):
    model = se.sir(N=1e6, beta=0.4, gamma=0.2, I0=2000, k=50, noise=noise, observe="prevalence")
    table = se.simulate(model, range(1, 61), seed=1)
    assert (table["cases"] / table["I"]).std() == pytest.approx(50**-0.5, rel=0.3)
    fit = se.fit(model.with_params(beta=se.Free()), table[["time", "cases"]], seed=1)
    assert fit.params["beta"] == pytest.approx(0.4, rel=0.02)


def test_a_zero_without_a_limit_is_refused():
    with pytest.raises(se.DataError, match=r"is 0 at time 2.*limit"):
        se.loglik(steady(se.LogNormal(5, 1)), pd.DataFrame({"time": [1, 2], "cases": [2.5, 0]}))
