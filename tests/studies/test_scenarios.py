import numpy as np
import pandas as pd
import pytest
from grouped_fits import arrivals, counts

import ssm_epi as se

from helpers import assert_mean, series

QUICK = {"draws": 40, "particles": 32}
BAND = ["estimate", "lower", "upper"]
HALVED = {"usual": {}, "halved": {"factors": {"rate": 0.5}}, "fixed": {"future": {"rate": 100}}}
COUNTS = [395, 410, 388, 402, 420, 385]


@pytest.fixture(scope="module")
def fit():
    data = se.read(series(COUNTS), incomplete=0)
    return se.fit(arrivals(se.Free()), data, method="moments")


@pytest.fixture(scope="module")
def result(fit):
    return se.scenarios(fit, 5, HALVED, seed=3, **QUICK)


@pytest.fixture(scope="module")
def by_group():
    data = counts(a=COUNTS, b=[x // 4 for x in COUNTS])
    fit = se.fit(arrivals(se.Each(se.Free())), data, method="moments")
    stated = {"usual": {}, "only b": {"factors": {"rate[b]": 0.5}}}
    return fit, se.scenarios(fit, 4, stated, period=2, seed=3, **QUICK)


def test_a_scenario_is_the_forecast_with_its_options(fit, result):
    for name, options in HALVED.items():
        table = se.forecast(fit, 5, seed=3, **options, **QUICK)
        own = result.table.query("scenario == @name")
        np.testing.assert_array_equal(own[["time", *BAND]], table[["time", *BAND]])
        assert result.assumptions[name] == table.attrs["assumptions"]
    paths = se.forecast(fit, 5, seed=3, paths=True, **HALVED["halved"], **QUICK)
    pd.testing.assert_frame_equal(result.paths("halved"), paths)
    assert result.paths().groupby("scenario").size().tolist() == [len(paths)] * 3


def test_differences_are_taken_path_by_path(result):
    sums = result.paths().pivot_table("cases", "replicate", "scenario", aggfunc="sum")
    assert_mean(sums["fixed"], 500)
    gaps = sums["usual"] - sums["halved"]
    found = result.difference("usual", "halved", summed=True).iloc[0]
    assert found[BAND].tolist() == pytest.approx(gaps.quantile([0.5, 0.025, 0.975]), abs=2)
    assert (found["above"], found["below"]) == (1, 0)
    # Independent Poisson counts would differ with a variance of 2,000 + 1,000 or more.
    assert found["upper"] - found["lower"] < 0.7 * 2 * 1.96 * np.sqrt(3000)
    running = result.difference("usual", "halved", cumulative=True)
    assert running[BAND].iloc[-1].tolist() == found[BAND].tolist()
    assert result.difference("halved", "usual", summed=True)["estimate"][0] == -found["estimate"]
    share = result.difference("usual", "halved", "arrival", relative=True)
    np.testing.assert_allclose(share[BAND], 0.5)


def test_a_difference_is_the_same_either_way(fit):
    result = se.scenarios(fit, 20, HALVED, seed=3, draws=8)  # 2.5% of the paths is a whole number
    there, back = result.difference("usual", "halved"), result.difference("halved", "usual")
    np.testing.assert_array_equal(there[["lower", "upper"]], -back[["upper", "lower"]])


@pytest.mark.parametrize("seed", [None, np.random.default_rng(1)])
def test_all_scenarios_share_a_seed(fit, seed):
    result = se.scenarios(fit, 2, {"a": {}, "b": None}, seed=seed, draws=4)
    assert not result.difference("a", "b")[[*BAND, "above", "below"]].to_numpy().any()
    again = se.forecast(fit, 2, seed=result.seed, draws=4, paths=True)
    pd.testing.assert_frame_equal(result.paths("a"), again)


def test_groups_have_a_total(by_group):
    fit, result = by_group
    table = se.forecast(fit, 4, period=2, seed=3, **QUICK).drop(columns="observed")
    own = result.table.query("scenario == 'usual'").drop(columns="scenario")
    pd.testing.assert_frame_equal(own, table)
    gaps = result.difference("usual", "only b", "arrival", summed=True).set_index("group")
    assert not gaps.loc["a"].any()
    np.testing.assert_allclose(gaps.loc["total"], gaps.loc["b"])
    assert gaps.loc["b", "lower"] < 4 * 100 / 2 < gaps.loc["b", "upper"]


def test_the_summary_says_what_each_comes_to_and_assumed(result):
    change = result.difference("halved", "usual", summed=True)["estimate"][0]
    assert f"{change:+,.0f} (" in repr(result)
    assert "In 'halved':\n- rate is multiplied by 0.5" in repr(result)


def test_the_figure_shows_the_counts_the_scenarios_and_the_difference(result, by_group):
    figure = result.plot("usual", "fixed")
    figure.canvas.draw()
    usual, _, fixed, _, summed = figure.axes
    assert (usual.get_title("left"), fixed.get_title("left")) == ("usual", "fixed")
    assert sorted(usual.lines[0].get_ydata()) == sorted(COUNTS)
    expected = result.difference("usual", "fixed", cumulative=True)["estimate"]
    np.testing.assert_array_equal(summed.lines[0].get_ydata(), expected)
    assert len(result.plot(quantity="X").axes) == 4
    total, *_, groups = by_group[1].plot().axes
    assert total.lines[0].get_ydata()[0] == 420 + 385 + 105 + 96
    assert [x.get_text() for x in groups.get_yticklabels()] == ["a", "b"]


def test_refusals(fit, result):
    for call, message in [
        (lambda: se.scenarios(fit, 2, {}), "dictionary by name"),
        (lambda: se.scenarios(fit, 2, {"a": 0.5}), "'a' must be a dictionary"),
        (lambda: se.scenarios(fit, 2, {"a": {"factor": {}}}), "Did you mean 'factors'"),
        (lambda: se.scenarios(fit, 2, {"a": {"future": {"rat": 1}}}), "scenario 'a'.*'rate'"),
        (lambda: result.difference("usual", "halve"), "Did you mean 'halved'"),
        (lambda: result.bands("arival"), "Did you mean 'arrival'"),
        (lambda: result.bands("X", summed=True), "'X' is a level"),
        (lambda: result.plot(group="a"), "no groups"),
    ]:
        with pytest.raises(se.OptionError, match=message):
            call()
