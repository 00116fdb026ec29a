import functools
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from grouped_fits import arrivals, by_groups, counts
from scipy import optimize, stats

import ssm_epi as se
from ssm_epi.data.groups import grouped
from ssm_epi.estimators.particle import select_estimate
from ssm_epi.results.fit import details_of
from ssm_epi.results.grouped_fit import member_fits

from helpers import series

COUNTS = {"a": [3, 6, 2, 5, 4], "b": [1, 4, 2], "c": [0, 1, 0, 7]}
GENERATION = se.Gamma(mean=4, sd=2)
SIZES = se.Each({"a": 20_000, "b": 3000})
SIR = se.sir(N=SIZES, beta=0.5, gamma=0.25, I0=15, k=30, rho=se.Each({"a": 0.5, "b": 0.3}), dt=0.5)
OUTBREAKS = by_groups(se.simulate(SIR, range(1, 31), seed=1))
OPEN = SIR.with_params(beta=se.Free(), rho=se.Each(se.Free()))


def test_a_shared_rate_is_that_of_all_the_counts_together():
    fit, seen = se.fit(arrivals(se.Free()), counts(**COUNTS)), np.concatenate([*COUNTS.values()])
    top = stats.poisson.logpmf(seen, seen.mean()).sum()

    def fall(rate):
        return top - stats.poisson.logpmf(seen, rate).sum() - 1.92

    ends = [optimize.brentq(fall, seen.mean(), x) for x in (0.1, 20)]
    assert fit.intervals().loc["rate"].tolist() == pytest.approx([seen.mean(), *ends], rel=0.005)
    assert (fit.loglik, fit.aic) == pytest.approx((top, 2 - 2 * top), abs=0.01)
    assert {fit.model.group(x).params["rate"] for x in COUNTS} == {fit.params["rate"]}


def test_a_shared_prior_counts_once():
    model = arrivals(se.Free(prior=stats.gamma(11, scale=0.1)))
    assert se.fit(model, counts(**COUNTS)).params["rate"] == pytest.approx(45 / 22, rel=0.005)


def test_groups_that_share_nothing_have_plain_fits_and_so_has_one_group():
    fit = se.fit(arrivals(se.Each(se.Free())), counts(**COUNTS), starts={"rate[b]": 2})
    means = {f"rate[{x}]": np.mean(y) for x, y in COUNTS.items()}
    assert fit.params.to_dict() == pytest.approx(means, rel=0.005)
    one = se.fit(arrivals(se.Free()), counts(a=COUNTS["a"]))
    assert one.params.to_dict() == pytest.approx({"rate": 4}, rel=0.005)


def test_the_moment_fit_is_the_maximum_of_the_summed_likelihood():
    def cost(x):
        model = SIR.with_params(beta=x[0], rho=se.Each({"a": x[1], "b": x[2]}))
        return -se.loglik(model, OUTBREAKS, method="moments").value

    fit = se.fit(OPEN, OUTBREAKS, method="moments")
    top = fit.params.to_numpy()
    assert fit.converged
    assert cost(top) == pytest.approx(-fit.loglik)
    for step in 0.01 * np.diag(top):  # the top of the parabola through three points
        low, high = cost(top - step) - cost(top), cost(top + step) - cost(top)
        assert (high - low) ** 2 / (8 * (high + low)) < 0.002


def test_particles_correct_the_moments_and_leave_one_shared_value():
    """Counts in clumps have a likelihood that their mean and variance do not tell."""
    model = se.Equations(
        initial={"X": 0},
        step={"X": "poisson(rate)"},
        params={"rate": se.Free()},
        observe={"cases": se.Poisson("0.05 + 6 * X")},
        dt=1,
    )
    rng, hidden = np.random.default_rng(1), np.arange(12)[:, None]
    seen = rng.poisson(0.05 + 6 * (rng.random((3, 20)) < 0.45))

    def loglik(rate):
        terms = stats.poisson.pmf(hidden, rate) * stats.poisson.pmf(seen.ravel(), 0.05 + 6 * hidden)
        return np.log(terms.sum(axis=0)).sum()

    top = -optimize.minimize_scalar(lambda x: -loglik(x), bounds=(0.05, 3), method="bounded").fun
    data = counts(**dict(zip("abc", seen, strict=True)))
    fit = se.fit(model, data, seed=1, particles=1024, iterations=2, proposal="bootstrap")
    assert len({fit.model.group(x).params["rate"] for x in "abc"}) == 1
    assert fit.settings["intervals_from"] == "particles"
    assert loglik(fit.params["rate"]) > top - 0.1
    assert fit.loglik == pytest.approx(top, abs=0.1 + 4 * fit.loglik_se)


def test_a_group_that_no_correction_suits_keeps_what_particles_prefer(monkeypatch):
    monkeypatch.setattr(select_estimate, "corrected_optimum", lambda *_, needed: None)
    model = se.Equations(
        initial={"X": 0},
        step={"X": "poisson(rate)"},
        params={"rate": se.Each(se.Free()), "level": se.Free()},
        observe={"cases": se.Poisson("0.05 + 6 * X"), "other": se.Poisson("level")},
        dt=1,
    )
    rng, hidden = np.random.default_rng(1), np.arange(12)[:, None]
    seen, other = rng.poisson(0.05 + 6 * (rng.random((2, 400)) < 0.3)), rng.poisson(4, (2, 400))
    tables = (series(x).assign(other=y) for x, y in zip(seen, other, strict=True))
    data = counts(**dict(zip("ab", tables, strict=True)))

    def shortfall(fit, group, cases):
        def cost(rate):
            terms = stats.poisson.pmf(hidden, rate) * stats.poisson.pmf(cases, 0.05 + 6 * hidden)
            return -np.log(terms.sum(axis=0)).sum()

        least = optimize.minimize_scalar(cost, bounds=(0.05, 3), method="bounded").fun
        return cost(fit.params[f"rate[{group}]"]) - least

    options = {"outliers": "keep", "profiles": False}
    with warnings.catch_warnings(action="ignore", category=se.EpiWarning):
        moments = se.fit(model, data, method="moments", **options)
        fit = se.fit(model, data, seed=1, particles=1024, proposal="bootstrap", **options)
    for group, cases in zip("ab", seen, strict=True):
        assert shortfall(fit, group, cases) < 1 < 3 < shortfall(moments, group, cases)
        assert fit.model.group(group).params["level"] == fit.params["level"]
    assert fit.params["level"] == pytest.approx(other.mean(), rel=0.005)
    assert fit.converged
    assert any("own estimates are theirs" in each for each in fit.warnings)


@functools.cache
def regions():
    """Return counts whose R halves after day 25. Two groups have rows that the others lack."""
    r = se.Steps(pd.Series(np.where(np.arange(1, 46) <= 25, 1.4, 0.7), range(1, 46)))
    seeds = se.Each({"large": 1500, "late": 800, "middle": 300, "small": 12})
    table = se.simulate(
        se.renewal(generation=GENERATION, R=r, I0=seeds, k=100), range(1, 46), seed=1
    )
    return by_groups(table[(table["group"] != "late") | (table["time"] > 10)], cumulative=False)


def renewal_fit(data=None, **params):
    model = se.renewal(generation=GENERATION, imports=0, **params)
    return se.fit(model, data or regions(), method="moments", outliers="keep", profiles=False)


def error_of(table):
    table = table[table["time"] > 5]
    return np.abs(table["estimate"] - np.where(table["time"] < 25.5, 1.4, 0.7))


def test_pooled_curves_follow_a_jump_and_help_the_smallest_group():
    pooled, apart = renewal_fit(), renewal_fit(R=se.Each(se.Spline()), k=se.Free())
    common = pooled.curve("R_common")
    assert common["time"].tolist() == list(range(1, 46))
    assert error_of(common)[common["time"] != 25].max() < 0.15
    assert (
        error_of(pooled.curve("R[small]")).mean() < 0.7 * error_of(apart.curve("R[small]")).mean()
    )
    assert pooled.curve("R[late]")["time"].min() == 11
    # Each group's own curve is averaged over shapes, and they still have one k in every draw.
    assert error_of(apart.curve("R[large]")).drop(24).max() < 0.2
    draws = [details_of(x).draws for x in member_fits(apart).values()]
    sizes = np.array([x.thetas[x.layout.entries["k"].first] for x in draws])
    assert np.ptp(sizes, axis=0).max() < 1e-9 < sizes.std()


def test_a_shared_curve_has_knots_that_one_group_never_sees():
    fit = renewal_fit(R=se.Spline(degree=0, knots=[5, 25], penalty=0))
    assert error_of(fit.curve("R")).drop(24).max() < 0.05
    assert "group" not in fit.curve("R")


def test_a_group_without_cases_rests_on_the_others():
    empty = counts(none=[0] * 30).members
    with pytest.warns(se.EpiWarning, match="In the group 'none': Every count is zero"):
        fit = renewal_fit(grouped({**regions().members, **empty}))
    assert fit.converged
    assert error_of(fit.curve("R[none]")).mean() < 0.1


def test_workers_and_the_order_of_groups_change_nothing():
    options = {"seed": 1, "particles": 256, "iterations": 2, "proposal": "guided"}
    fit = se.fit(OPEN, OUTBREAKS, **options)
    with ThreadPoolExecutor(2) as pool:
        spread = se.fit(OPEN, OUTBREAKS, workers=pool, **options)
    assert spread.loglik == fit.loglik
    pd.testing.assert_frame_equal(spread.intervals(), fit.intervals())
    backwards = se.fit(OPEN, grouped(dict(reversed(OUTBREAKS.members.items()))), **options)
    assert backwards.loglik == pytest.approx(fit.loglik, abs=0.01)


def test_the_draws_of_a_walks_sd_stay_within_reach_of_its_profile():
    """Its estimate is near 0, where a normal on the log scale would reach absurd values."""
    steady = se.renewal(generation=GENERATION, R=1.1, I0=se.Each({"a": 200, "b": 60}), k=20)
    data = by_groups(se.simulate(steady, range(1, 26), seed=1), cumulative=False)
    model = steady.with_params(R=se.Each(se.RandomWalk(start=1.1)), k=se.Free())
    with warnings.catch_warnings(action="ignore", category=se.EpiWarning):
        fit = se.fit(model, data, method="moments")
    for group, member in member_fits(fit).items():
        draws = details_of(member).draws
        sds = np.exp(draws.thetas[draws.layout.entries["R_sd"].first])
        assert 0.4 < np.quantile(sds, 0.95) / fit.intervals()["upper"][f"R_sd[{group}]"] < 2.5


def test_exact_states_share_a_rate():
    model = se.sir(N=se.Each({"a": 400, "b": 200}), beta=0.6, gamma=0.25, I0=15, observe="state")
    tables = dict(list(se.simulate(model, range(12), seed=2).groupby("group")))
    data = grouped({x: se.read(y[["time", "S", "I"]], cumulative=False) for x, y in tables.items()})
    fit = se.fit(model.with_params(gamma=se.Free()), data, method="tau_leap")
    removed = sum(-np.diff(x["S"] + x["I"]).sum() for x in tables.values())
    exposed = sum(x["I"][:-1].sum() for x in tables.values())
    assert fit.params["gamma"] == pytest.approx(removed / exposed, rel=0.002)


def test_t_is_said_to_count_from_each_groups_start():
    def dated(first):
        return pd.DataFrame({"date": pd.date_range(first, periods=5), "cases": COUNTS["a"]})

    data = counts(a=dated("2024-01-01"), b=dated("2024-01-03"))
    with pytest.warns(se.EpiWarning, match="counts from each group's own start"):
        se.fit(arrivals(se.Free(), "rate * (1 + t / 100)"), data)


@pytest.mark.parametrize(
    ("model", "data", "options", "message"),
    [
        (arrivals(se.Spline(knots="bic")), COUNTS, {}, "cannot place the knots of rate"),
        (arrivals(se.Free()), {"a": [0, 0], "b": [0, 0]}, {}, "Every count is zero"),
        (arrivals(se.Each(se.Free())), {"a": [1, 2], "b": [0, 0]}, {}, "group 'b': Every count"),
        (arrivals(se.Each(se.Free())), COUNTS, {"starts": {"rate[z]": 1}}, "no group 'z'"),
        (arrivals(se.Free()), COUNTS, {"starts": {"rate[a]": 1}}, "rate is shared"),
    ],
)
def test_refusals(model, data, options, message):
    with pytest.raises(se.EpiError, match=message):
        se.fit(model, counts(**data), **options)
