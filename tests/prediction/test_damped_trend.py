import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssm_epi as se
from ssm_epi.prediction.futures.damped_trend import DampedTrend, Form, Past
from ssm_epi.prediction.futures.group_trends import GroupTrends

from helpers import series, shared

WEEKLY = se.read(pd.Series([5, 3, 4], pd.date_range("2020-01-05", periods=3, freq="7D")))
MODEL = se.renewal(generation=se.Gamma(mean=5, sd=2))


def past_of(values, variance=0.002):
    values = np.atleast_2d(values)
    return Past(values, np.full(values.shape, variance), 7.0 * np.arange(values.shape[1]), 7.0)


def medians(values, steps, series=0, variance=0.002):
    trends = GroupTrends(past_of(values, variance), 4.0, WEEKLY, 7.0 * steps, 2000, 1)
    return np.median(trends.levels(series, 7.0), axis=1), trends


def test_the_filter_gives_the_conditional_normal_of_the_whole_series():
    """The twin writes each level as a sum of all the shocks, and conditions once."""
    rng = np.random.default_rng(1)
    past = past_of(rng.normal(size=9).cumsum() / 5, 0.01)
    past.values[0, 3] = np.nan
    process = DampedTrend(past, Form(4.0, True, 30.0), 2, rng)
    at, harmonics = process._constants, 2
    phi, kappa, trend, shock, jitter, drift, noise = (x[0, 0] for x in at[:-1])
    sds = np.array([1, trend, 5, *at.waves[:, 0, 0], *[shock, jitter, drift] * 9])
    sources = iter(np.diag(sds))
    x, g, u, *waves = (next(sources) for _ in range(3 + 2 * harmonics))
    levels = []
    for time in past.times:
        g = phi * g - kappa * x + next(sources)
        x, u = x + g + next(sources), u + next(sources)
        angles = 2 * np.pi * time / 30 * np.array([1, 2])
        levels.append(x + u + np.column_stack([np.cos(angles), np.sin(angles)]).ravel() @ waves)
    seen = ~np.isnan(past.values[0])
    design, data = np.array(levels)[seen], past.values[0, seen]
    gain = g @ design.T @ np.linalg.inv(design @ design.T + noise * 0.01 * np.eye(8))
    assert process._means[1, 0, 0] == pytest.approx(gain @ (data - data.mean()))
    assert process._covariances[1, 1, 0, 0] == pytest.approx(g @ g - gain @ design @ g)


@pytest.mark.parametrize("slope", [0.4, -0.4])
def test_a_first_trend_levels_off_and_is_not_turned_round(slope):
    levels, trends = medians(slope * np.arange(7), 30)
    steps = np.diff(levels) / slope
    assert 0.4 < steps[0] < 1
    assert steps[-10:].mean() == pytest.approx(0, abs=0.03)
    assert steps.sum() > 0.8 * steps.cumsum().max()
    assert "not turned round" in trends.described()


def test_an_earlier_season_foretells_the_peak():
    season = 2 * np.cos(2 * np.pi * 7 * np.arange(180) / 365.25)
    levels, trends = medians(season[:154], 12)
    np.testing.assert_allclose(levels[:13], season[153:166], atol=0.15)
    assert "2.9 years" in trends.described()
    assert medians(season[134:154], 12)[0][12] > season[165] + 0.5


def test_a_group_without_recent_counts_follows_the_others():
    rng = np.random.default_rng(1)
    common = np.append(np.zeros(20), 0.3 * np.arange(1, 6))
    values = common + np.arange(8)[:, None] + rng.normal(0, 0.05, (8, 25))
    values[0, 20:] = np.nan
    assert medians(values, 2)[0][0] == pytest.approx(1.5, abs=0.15)
    assert medians(values[0], 2)[0][0] == pytest.approx(0, abs=0.15)


def test_one_value_leaves_the_prior():
    """A step is 1.75 units, so its trend has an sd of about 0.175, with a log-normal spread."""
    levels = GroupTrends(past_of([0.0], 1e-6), 4.0, WEEKLY, 7.0, 4000, 1).levels(0, 7.0)
    assert np.median(levels[1]) == pytest.approx(0, abs=0.01)
    assert 0.1 < stats.iqr(levels[1], scale="normal") < 0.25


def test_steady_growth_is_damped_and_says_so():
    data = se.read(shared("cases/steady_growth.csv"), incomplete=0)
    fit = se.fit(MODEL, data, method="moments")
    table = se.forecast(fit, 28, period=7, draws=40, seed=1)
    assert table["estimate"].is_monotonic_increasing
    assert "not turned round" in table.attrs["assumptions"][0]
    held = se.forecast(fit, 28, future={"R": "held"}, draws=100, seed=1)
    assert held["estimate"].iloc[-1] == pytest.approx(11_000, rel=0.25)
    assert table["estimate"].iloc[-1] / 7 < held["estimate"].iloc[-1] / 2


def test_a_few_small_counts_give_no_absurd_quantile_even_far_ahead():
    counts = series([0, 1, 0, 0, 2, 1, 5, 14], step=7)
    model = se.renewal(generation=se.Gamma(mean=3.2, sd=1.6), imports=0.1, I0=0.1, k=20)
    fit = se.fit(model, counts, method="moments", profiles=False)
    highest = se.forecast(fit, 364, quantiles=[0.99], draws=20, seed=1)["value"]
    assert highest[3] < 5000
    assert highest.max() < 1e6


def test_the_counts_go_on_smoothly_through_a_delay_and_weekday_effects():
    delay, weekday = {3: 0.5, 5: 0.5}, {"Sat": 0.5, "Sun": 0.5}
    options = {"generation": {2: 0.5, 4: 0.5}, "rho": 0.3, "delay": delay, "weekday": weekday}
    days = pd.date_range("2024-01-01", periods=57)
    drawn = se.simulate(se.renewal(R=1.05, I0=5000, k=2000, **options), days, seed=1)
    fit = se.fit(
        se.renewal(**options), drawn[["time", "cases"]][:50], method="moments", profiles=False
    )
    table = se.forecast(fit, 7, draws=20, seed=1)
    np.testing.assert_allclose(table["estimate"], drawn["cases"][50:], rtol=0.12)


@pytest.mark.parametrize("observe", ["incidence", "local"])
def test_counts_that_imports_keep_steady_stay_steady(observe):
    """With R = 0.6, 200 imports a day make 500 infections, of which 300 are local."""
    options = {"generation": {2: 0.5, 4: 0.5}, "imports": 200, "observe": observe, "k": 1e4}
    drawn = se.simulate(se.renewal(R=0.6, I0=500, **options), range(1, 41), seed=1)
    fit = se.fit(se.renewal(**options), drawn[["time", "cases"]], method="moments", profiles=False)
    last = se.forecast(fit, 14, draws=10, seed=1)["estimate"].iloc[-1]
    assert last == pytest.approx(500 if observe == "incidence" else 300, rel=0.1)


def test_a_known_factor_on_r_acts_on_top_of_the_process():
    """Mobility made the counts grow, and stops. What is left of R is 1, and has always been."""
    mobility = se.Steps(pd.Series(np.repeat([1.0, 1.2, 1.0], [20, 17, 23]), range(1, 61)))
    options = {"generation": {2: 0.5, 3: 0.5}, "R": "b * mobility", "k": 1e4}
    truth = se.renewal(params={"b": 1, "mobility": mobility}, I0=5000, **options)
    drawn = se.simulate(truth, range(1, 51), seed=1)[["time", "cases"]]
    model = se.renewal(params={"b": se.Spline(), "mobility": mobility}, **options)
    fit = se.fit(model, se.read(drawn[:40], cumulative=False), method="moments", profiles=False)
    last = se.forecast(fit, 10, draws=10, seed=1).iloc[-1]
    assert last["estimate"] == pytest.approx(drawn["cases"].iloc[-1], rel=0.1)
    assert last["upper"] < 1.5 * last["estimate"]
