import numpy as np
import pandas as pd
import pytest
from grouped_fits import CONTACTS, arrivals, by_groups, counts, mixed_sir
from scipy import stats

import ssm_epi as se
from ssm_epi.prediction.filtered_states import stand_ins

from helpers import series

OWN = arrivals(se.Each(se.Free()))


def sd_of(table, group):
    row = table[table["group"] == group].iloc[0]
    return (row["upper"] - row["lower"]) / (2 * stats.norm.ppf((1 + table.attrs["level"]) / 2))


@pytest.fixture(scope="module")
def mixed():
    drawn = se.simulate(mixed_sir(), range(1, 31), seed=1)
    return drawn, se.fit(mixed_sir(beta=se.Free()), by_groups(drawn), method="moments")


def test_separate_fits_errors_add_as_independent_ones():
    """Two counts predict a third with 1.5 times its variance. In step, the total's would be 12."""
    fit = se.fit(OWN, counts(**dict.fromkeys("abcd", [10_000] * 2)), method="moments")
    table = se.forecast(fit, 1, level=0.8, draws=200, particles=25, seed=1)
    assert list(table) == list(fit.predicted())
    assert table["group"].tolist() == [*"abcd", "total"]
    assert sd_of(table, "a") == pytest.approx(100 * 1.5**0.5, rel=0.08)
    assert sd_of(table, "total") == pytest.approx(100 * 6**0.5, rel=0.08)


def test_groups_that_end_apart_are_forecast_to_the_same_dates():
    data = counts(daily=[100] * 20, weekly=series([7000] * 2, step=7))
    fit = se.fit(OWN, data, method="moments")
    table = se.forecast(fit, 14, draws=10, seed=1)
    assert table["time"].tolist() == [27, 34] * 3
    np.testing.assert_allclose(table["estimate"], np.repeat([700, 7000, 7700], 2), rtol=0.03)
    with pytest.raises(se.OptionError, match=r"group 'weekly'.*multiple of the data's, 7"):
        se.forecast(fit, 14, period=1)


def test_a_group_called_total_is_not_added_to():
    fit = se.fit(OWN, counts(a=[10, 12], total=[500, 500]), method="moments")
    with pytest.warns(se.EpiWarning, match="A group is called 'total'"):
        table = se.forecast(fit, 1, draws=10, seed=1)
    assert table["group"].tolist() == ["a", "total"]


def test_a_concentration_has_no_total():
    observe = {"cases": se.Poisson("arrival"), "virus": se.LogNormal("arrival", 0.1)}
    table = series([50, 60, 55]).assign(virus=[51.5, 58.2, 54.9])
    model = arrivals(se.Each(se.Free()), observe=observe)
    data = counts(a=table, b=table)
    table = se.forecast(se.fit(model, data, method="moments"), 1, draws=5, seed=1)
    assert table["stream"].tolist() == ["cases", "virus", "cases", "virus", "cases"]


def test_the_draws_stay_abreast_where_a_filter_fails():
    places = stand_ins([0, 2, 3], 4, np.random.default_rng(1))
    assert places[[0, 2, 3]].tolist() == [0, 2, 3]
    assert places[1] in (0, 2, 3)


def test_groups_that_mix_go_on_as_the_truth_does(mixed):
    table = se.forecast(mixed[1], 3, draws=20, seed=1).set_index(["group", "time"])
    smoothed = se.smooth(mixed[1], draws=10, seed=1).query("time == 30 and variable == 'infection'")
    expected = smoothed["estimate"].to_numpy() * [0.5, 0.3]
    np.testing.assert_allclose(table["estimate"][:, 31], [*expected, expected.sum()], rtol=0.1)
    assert table["upper"]["total", 33] < table["upper"]["a", 33] + table["upper"]["b", 33]


def test_the_hubs_layout_has_the_groups_as_locations(mixed):
    table = se.forecast(mixed[1], 2, quantiles=[0.5], draws=5, seed=1)
    assert list(table)[3:6] == ["target_end_date", "location", "output_type"]
    assert table["location"].tolist() == ["a", "a", "b", "b", "total", "total"]
    assert set(table["target"]) == {"cases"}
    assert table["value"].tolist() == se.forecast(mixed[1], 2, draws=5, seed=1)["estimate"].tolist()


def test_the_joint_growth_of_groups_with_their_own_rates_is_damped():
    days = np.arange(1, 31)
    R = se.Each({"a": pd.Series(np.linspace(1, 1.5, 30), days), "b": 1.4})
    options = {"generation": se.Gamma(mean=3, sd=1), "I0": 300, "k": 500, "mixing": CONTACTS}
    data = by_groups(se.simulate(se.renewal(R=R, **options), days, seed=1), cumulative=False)
    model = se.renewal(R=se.Each(se.Spline(knots=4)), **options)
    fit = se.fit(model, data, method="moments", profiles=False)
    usual, held = (
        se.forecast(fit, 14, draws=10, seed=1, future=x).query("group == 'total'")["estimate"]
        for x in (None, {"R": "held"})
    )
    assert fit.now()["estimate"] > 1.5
    assert usual.iloc[0] == pytest.approx(held.iloc[0], rel=0.15)
    assert usual.iloc[0] < usual.iloc[-1] < 0.8 * held.iloc[-1]


def test_smoothing_groups_that_mix_finds_their_states(mixed):
    drawn, fit = mixed
    for table in (
        se.smooth(fit, draws=20, seed=1),
        se.smooth(mixed_sir(), fit.data, draws=20, seed=1),
    ):
        assert list(table) == ["group", "time", "variable", "estimate", "lower", "upper"]
        own = table.query("variable == 'I'").merge(drawn, on=["group", "time"])
        assert len(own) == 60
        assert own["I"].between(own["lower"], own["upper"]).mean() > 0.75


def test_smoothing_a_panel_gives_each_groups_own_answer():
    """Of Poisson arrivals, each seen with chance 1/2, rate / 2 are unseen whatever the count."""
    observe = {"cases": se.Binomial("arrival", 0.5)}
    model = arrivals(se.Each({"b": 10, "a": 20}), observe=observe, process="hazard")
    table = se.smooth(model, counts(a=[8, 12], b=[3, 6, 7]), draws=40, seed=1)
    found = table.query("variable == 'arrival'")
    assert found["group"].tolist() == [*"aabbb"]
    np.testing.assert_allclose(found["estimate"], [18, 22, 8, 11, 12], atol=0.5)
    with pytest.raises(se.ModelError, match=r"group 'a'.*rate"):
        se.smooth(OWN, counts(a=[8, 12]))


def test_a_shared_estimates_error_is_the_same_in_all_groups():
    """With n counts in all, the next total of g groups has the variance (g + g² / n) rate."""
    data = counts(**dict.fromkeys("abcdef", [10_000] * 2))
    fit = se.fit(arrivals(se.Free()), data, method="moments")
    table = se.forecast(fit, 1, level=0.8, draws=150, particles=25, seed=1)
    assert sd_of(table, "total") == pytest.approx(100 * (6 + 36 / 12) ** 0.5, rel=0.07)


@pytest.mark.parametrize("pooled", [False, True])
def test_curves_that_moved_together_go_on_together(pooled):
    swings = np.round(3000 * np.exp(0.5 * np.sin(np.arange(30) / 3)))
    rate = se.Each(se.Spline(), pooled=True) if pooled else se.Spline()
    fit = se.fit(arrivals(rate), counts(a=swings, b=swings, c=swings[:-2]), method="moments")
    table = se.forecast(fit, 5, level=0.5, draws=30, particles=25, seed=1).query("time == 35")
    assert sd_of(table, "a") > 5 * 3000**0.5  # far more than the reports' own noise
    assert sd_of(table, "total") == pytest.approx(3 * sd_of(table, "c"), rel=0.15)
