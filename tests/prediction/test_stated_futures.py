import numpy as np
import pandas as pd
import pytest
from grouped_fits import arrivals, counts

import ssm_epi as se

from helpers import assert_mean, series

GENERATION = {1: 0.5, 2: 0.5}
OPTIONS = {"N": 1e5, "gamma": 0.25, "rho": 0.4}


@pytest.fixture(scope="module")
def fit():
    days = pd.date_range("2024-01-01", periods=30)
    drawn = se.simulate(se.renewal(generation=GENERATION, R=1.05, I0=3000, k=1e4), days, seed=1)
    model = se.renewal(generation=GENERATION, rho=0.9, noise="poisson", weekday=False)
    data = se.read(drawn[["time", "cases"]], cumulative=False, rolling=1)
    return se.fit(model, data, method="moments")


def paths(fit, horizon=10, column="infection", **options):
    table = se.forecast(fit, horizon, paths=True, draws=8, seed=1, **options)
    return table.pivot(index="time", columns="replicate", values=column).to_numpy(float)


@pytest.mark.parametrize("R", [0.9, 1.4])
def test_a_stated_r_gives_the_renewal_equations_growth(fit, R):
    """Each day's infections are Poisson, with R times the mean of the two days before."""
    found = paths(fit, future={"R": R})
    expected = R * (found[1:-1] + found[:-2]) / 2
    scores = ((found[2:] - expected) / np.sqrt(expected)).ravel()
    assert_mean(scores, 0)
    assert_mean(scores**2, 1)


def test_a_held_r_is_the_fits_own_with_its_uncertainty(fit):
    table = se.forecast(fit, 10, future={"R": "held"}, paths=True, draws=100, seed=1)
    found = table.pivot(index="time", columns="replicate", values="infection").to_numpy()
    numbers = found[2:].sum(axis=0) / ((found[1:-1] + found[:-2]) / 2).sum(axis=0)
    now = fit.now(0.8)
    width = now["upper"] - now["lower"]
    assert np.median(numbers) == pytest.approx(now["estimate"], abs=0.25 * width)
    assert np.ptp(np.quantile(numbers, [0.1, 0.9])) == pytest.approx(width, rel=0.5)
    assert table.attrs["assumptions"][0] == "R is held at its value in the last row."


def test_scenarios_share_their_past_and_their_chance(fit):
    usual = paths(fit)
    assert (paths(fit, factors={"R": 1}) == usual).all()
    assert (paths(fit, factors={"rho": 0.5}) == usual).all()
    later = paths(fit, factors={"R": pd.Series(0.5, pd.date_range("2024-02-04", periods=2))})
    assert (later[:4] == usual[:4]).all()
    np.testing.assert_allclose(later[4], usual[4] / 2, rtol=0.03)
    assert (later[5:] < usual[5:] / 2).all()


def test_a_factor_multiplies_a_stated_future(fit):
    both = paths(fit, future={"R": 2}, factors={"R": 0.5})
    assert (both == paths(fit, future={"R": 1})).all()


def test_paths_are_laid_out_as_simulations_and_give_the_bands(fit):
    table = se.forecast(fit, 4, period=2, paths=True, draws=8, seed=1)
    simulated = se.simulate(fit.model, pd.date_range("2024-01-01", periods=2))
    assert table.dtypes.equals(simulated.dtypes)
    assert (table["cases"][::2] == paths(fit, 4, "cases")[:2].sum(axis=0)).all()
    medians = np.quantile(table["cases"].to_numpy().reshape(-1, 2), 0.5, 0, method="inverted_cdf")
    assert se.forecast(fit, 4, period=2, draws=8, seed=1)["estimate"].tolist() == medians.tolist()


def test_the_compartments_go_on_from_the_filtered_state():
    drawn = se.simulate(se.sir(beta=0.45, I0=30, k=30, **OPTIONS), range(1, 31), seed=1)
    fit = se.fit(se.sir(beta=se.Free(), **OPTIONS), drawn, method="moments")
    table = se.forecast(fit, 3, future={"beta": 0}, paths=True, draws=8, seed=1)
    assert not table[["infection", "cases"]].any(axis=None)
    assert (table[["S", "I", "R"]].sum(axis=1) == 1e5).all()
    assert table["S"].median() == pytest.approx(drawn["S"].iloc[-1], rel=0.02)
    with pytest.raises(se.OptionError, match="cannot change N"):
        se.forecast(fit, 3, factors={"N": 0.5})


def test_a_random_walk_can_be_stopped_or_multiplied():
    model = arrivals(se.RandomWalk(start=se.Free(), sd=0.1), process="hazard")
    fit = se.fit(model, series([1000, 1100, 950, 1000, 1200, 1150]), method="moments")
    usual = paths(fit, 3, "rate")
    np.testing.assert_allclose(paths(fit, 3, "rate", factors={"rate": 2}), 2 * usual)
    np.testing.assert_allclose(paths(fit, 3, "rate", future={"rate": 50}), 50)
    held = paths(fit, 3, "rate", future={"rate": "held"})
    np.testing.assert_allclose(held[0], held[2])
    assert np.median(held) == pytest.approx(1150, rel=0.1)


def test_a_group_can_have_its_own_future():
    fit = se.fit(arrivals(se.Free()), counts(a=[10_000] * 2, b=[10_000] * 2), method="moments")

    def medians(**options):
        return se.forecast(fit, 1, draws=4, seed=1, **options)["estimate"].to_numpy()

    np.testing.assert_allclose(medians(factors={"rate[b]": 2}), [1e4, 2e4, 3e4], rtol=0.02)
    own = {"rate": se.Each({"a": 0, "b": 5000})}
    np.testing.assert_allclose(medians(future=own), [0, 5000, 5000], rtol=0.02)
    with pytest.raises(se.OptionError, match="no group 'c'"):
        medians(future={"rate[c]": 1})


def test_a_share_stops_at_1_and_says_so(fit):
    with pytest.warns(se.EpiWarning, match="rho above 1 in 100% of the paths"):
        found = paths(fit, 2, "cases", factors={"rho": 2})
    assert (found == paths(fit, 2, "cases", future={"rho": 1})).all()


def test_a_hubs_horizons_count_from_its_reference_date(fit):
    options = {"period": 7, "quantiles": [0.5], "draws": 2, "target": "wk inc"}
    table = se.forecast(fit, 14, reference_date="2024-02-06", **options)
    assert table["horizon"].tolist() == [0, 1]
    assert table["target_end_date"].dt.strftime("%m-%d").tolist() == ["02-06", "02-13"]
    assert set(table["reference_date"]) == {pd.Timestamp("2024-02-06")}
    assert set(table["target"]) == {"wk inc"}
    with pytest.raises(se.OptionError, match="nearest are 2024-01-30 and 2024-02-06"):
        se.forecast(fit, 14, reference_date="2024-02-03", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"future": {"r": 1}}, "no parameter with 'r'"),
        ({"future": {"R": "hold"}}, "must be a number, a Series indexed by time or 'held'"),
        ({"factors": {"R": "held"}}, "must be a number or a Series"),
        ({"future": {"R": -1}}, "must be 0 or more"),
        ({"future": {"rho": 2}}, "between 0 and 1"),
        ({"future": {"I0": 2}}, "only sets the state at the start"),
        ({"future": {"R[a]": 2}}, "have no groups"),
        ({"future": {"R": pd.Series([1, 2])}}, "must be dates"),
        ({"future": {"R": pd.Series(1, pd.date_range("2023", periods=2))}}, "within the forecast"),
        ({"future": 1}, "must map parameters"),
        ({"paths": True, "quantiles": True}, "not both"),
        ({"target": "x"}, "for a hub's rows"),
        ({"quantiles": True, "reference_date": 3}, "must be a date"),
    ],
)
def test_what_cannot_be_meant_is_refused(fit, options, message):
    with pytest.raises(se.EpiError, match=message):
        se.forecast(fit, 3, **options)


def test_a_discrete_process_reads_steps_on_their_own_day():
    R = se.Steps(pd.Series([1.0, 1, 2, 1], [1, 2, 3, 4]))
    model = se.renewal(generation={1: 1.0}, R=R, I0=100, k=10, seeding="pulse", process="ode")
    assert se.simulate(model, [1, 2, 3, 4], seed=1)["infection"].tolist() == [100, 100, 200, 200]
