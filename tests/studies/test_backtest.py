import dataclasses
import importlib
import inspect
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import ssm_epi as se
from ssm_epi.prediction.forecast_tables import HUB_QUANTILES
from ssm_epi.studies.targets import flat_baseline

from helpers import series, shared

MODULE = importlib.import_module("ssm_epi.studies.backtest")
MODEL = se.sir(N=1e5, I0=20, gamma=0.25, beta=se.Free(), k=50, dt=1, imports=0)
COUNTS = se.simulate(MODEL.with_params(beta=0.4), range(1, 31), seed=1)[["time", "cases"]]
QUICK = {"method": "moments", "profiles": False, "draws": 4, "particles": 32, "seed": 1}
pytestmark = pytest.mark.filterwarnings("ignore::ssm_epi.EpiWarning")


@pytest.fixture
def fitted(monkeypatch):
    """Put a forecaster whose quantile at τ is 100 τ in place of the engine, and list its data."""
    seen = []

    def fit(model, data, **options):
        seen.append(data)
        if data.times.max() == 13:
            raise se.ModelError("Unlucky.")
        return SimpleNamespace(data=data, warnings=(), converged=True)

    def forecast(fit, horizon, quantiles, **options):
        keys = [getattr(fit.data, "groups", [""]), fit.data.columns, range(1, 9), quantiles]
        names = ["location", "target", "horizon", "output_type_id"]
        table = pd.MultiIndex.from_product(keys, names=names).to_frame(index=False)
        table = table.assign(value=100 * table["output_type_id"])
        table.attrs["warnings"] = ()
        return table if hasattr(fit.data, "groups") else table.drop(columns="location")

    fit.__signature__ = inspect.signature(se.fit)
    monkeypatch.setattr(MODULE, "fit", fit)
    monkeypatch.setattr(MODULE, "forecast", forecast)
    return seen


def pinball(quantiles, truth):
    return 2 * np.mean(((truth < quantiles) - np.array(HUB_QUANTILES)) * (quantiles - truth))


def test_weekly_totals_are_scored_as_by_hand(fitted):
    counts = np.arange(40) % 9 + np.arange(40) // 5
    result = se.backtest(MODEL, series(counts), origins=[21, 24], horizon=14, period=7)
    truths = [counts[first : first + 7].sum() for first in (21, 28, 24, 31)]
    assert result.scores["truth"].tolist() == truths
    assert result.scores["time"].tolist() == [28, 35, 31, 38]
    ours = [pinball(100 * np.array(HUB_QUANTILES), truth) for truth in truths]
    assert result.scores["wis"].tolist() == pytest.approx(ours)
    assert result.table["wis"].tolist() == pytest.approx([np.mean(ours[i::2]) for i in (0, 1)])
    assert result.overall["coverage_50"] == np.mean([25 <= truth <= 75 for truth in truths])

    weeks = counts[:21].reshape(3, 7).sum(axis=1)
    flat = weeks[-1] + np.quantile([*np.diff(weeks), *-np.diff(weeks)], HUB_QUANTILES)
    assert result.forecasts["baseline"][:23].tolist() == pytest.approx(flat, abs=0.02)
    assert result.relative == pytest.approx(np.sum(ours) / result.scores["baseline_wis"].sum())
    assert f"relative score of {result.relative:.2f}" in " ".join(repr(result).split())

    logs = se.backtest(MODEL, series(counts), origins=[21], horizon=7, period=7, scale="log")
    expected = pinball(np.log1p(100 * np.array(HUB_QUANTILES)), np.log1p(truths[0]))
    assert logs.overall["wis"] == pytest.approx(expected)


def test_the_baseline_spreads_as_a_random_walk():
    past = 1000 + np.cumsum(np.random.default_rng(1).normal(0, 5, 4000))
    found = flat_baseline(past, np.array([1, 9]), np.array([0.1587, 0.5, 0.8413])) - past[-1]
    assert found == pytest.approx(np.array([[-5, 0, 5], [-15, 0, 15]]), rel=0.08, abs=1e-9)


def test_a_failure_keeps_its_periods_and_is_told(fitted):
    with pytest.warns(se.EpiWarning, match="1 of 2 forecasts failed, from time 13.*Unlucky"):
        result = se.backtest(MODEL, COUNTS, origins=[12, 13], horizon=2)
    failed = result.by("origin").iloc[1]
    assert failed[["relative", "coverage_95", "scored", "failed"]].tolist() == [1, 0, 2, 2]
    assert result.runs["error"].tolist() == ["", "Unlucky."]
    with pytest.raises(se.ModelError, match=r"Every forecast .* Unlucky"):
        se.backtest(MODEL, COUNTS, origins=[13], horizon=2)


def test_truth_that_is_blank_incomplete_or_beyond_the_data_is_not_scored(fitted):
    data = se.read(COUNTS.assign(cases=COUNTS["cases"].mask(COUNTS["time"] == 27)), incomplete=2)
    with pytest.warns(se.EpiWarning, match="4 cannot be scored"):
        result = se.backtest(MODEL, data, origins=[25], horizon=6)
    reasons = [x.rpartition(" ")[2] for x in result.scores["unscored"]]
    assert reasons == ["", "count", "", "reported", "reported", "data"]
    assert result.overall["scored"] == 2
    assert np.isnan(fitted[0].values[-3:, 0]).tolist() == [False, True, True]  # as they were then
    assert result.forecasts.query("quantile == 0.5")["baseline"].iloc[0] == COUNTS["cases"][22]


def test_a_count_that_spans_a_periods_edge_gives_it_no_truth(fitted):
    table = series(np.full(30, 3)).query("time not in (17, 21)")
    data = se.read(table, absent="carried")
    truth = se.backtest(MODEL, data, origins=[15], horizon=9, period=3).scores["truth"]
    assert truth.tolist() == pytest.approx([6, np.nan, np.nan], nan_ok=True)


def test_with_reports_the_fit_has_the_counts_as_they_stood(fitted):
    rows = [(day, day + lag, n) for day in range(1, 41) for lag, n in enumerate((10, 6, 4))]
    table = pd.DataFrame(rows, columns=["time", "received", "cases"]).query("received <= 40")
    result = se.backtest(MODEL, se.read(table, reported="received"), origins=[36], horizon=4)
    assert fitted[0].values[-3:, 0].tolist() == [20, 16, 10]
    assert fitted[0].releases.dates[-1] == 36
    assert result.scores["truth"].tolist() == pytest.approx([20, 20, np.nan, np.nan], nan_ok=True)
    assert set(result.forecasts.query("quantile == 0.5")["baseline"]) == {10}


def test_a_count_of_origins_spans_the_last_two_thirds(fitted):
    assert se.backtest(MODEL, COUNTS, origins=3, horizon=4).runs["origin"].tolist() == [10, 18, 26]
    dated = COUNTS.assign(time=pd.date_range("2021-03-01", periods=30))
    runs = se.backtest(MODEL, dated, origins="2021-03-20", horizon=4).runs
    assert runs["origin"].tolist() == [pd.Timestamp("2021-03-20")]


@pytest.mark.parametrize("apart", [False, True])
def test_groups_and_streams_keep_their_own_truth(fitted, apart):
    model = se.sir(N=1e5, gamma=0.25, observe={"cases": "incidence", "beds": "prevalence"})
    north = series(np.arange(20)).assign(group="$north", beds=np.arange(20) + 100)
    south = north.assign(group="south", cases=5)[11:]
    table = pd.concat([north, south])
    result = se.backtest(model, table, origins=[8, 16], horizon=2, period=2, apart=apart)
    assert result.scores["truth"].tolist() == [17, 109, 33, 117, 10, 117]
    assert result.by("group")["scored"].tolist() == [4, 2]
    assert [len(getattr(x, "groups", ())) for x in fitted] == ([0, 0, 0] if apart else [1, 2])
    titles = [x.get_title("left") for x in result.plot(groups="south").axes]
    assert {"south: beds", "Relative score by group"} <= set(titles)


def test_nothing_after_the_origin_reaches_its_forecast():
    def forecasts(later, **more):
        after = COUNTS["time"] > 20
        model = se.sir(
            **{"N": 1e5, "I0": 20, "gamma": 0.25, "k": 50, "dt": 1, "imports": 0},
            beta=se.Spline(knots=[10, 20 + later], penalty=1),
            rho=pd.Series([0.9, 0.8, 0.8 / later], [0, 18, 30]),
            jumps={22: later},
            events={"shots": se.Event("S", None, share=0.5, at=[5, 20 + later])},
        )
        counts = COUNTS.assign(cases=COUNTS["cases"].mask(after, later * COUNTS["cases"]))
        return se.backtest(model, counts, origins=[20], horizon=6, **QUICK, **more).forecasts

    columns, first = ["value", "baseline"], forecasts(2)
    pd.testing.assert_frame_equal(first[columns], forecasts(5)[columns])
    medians = (x["value"].iloc[-12] for x in (first, forecasts(2, known_ahead=["rho", "shots"])))
    assert next(medians) > 1.5 * next(medians)


def test_workers_and_a_folder_change_nothing(tmp_path, monkeypatch):
    def run(origins, **more):
        return se.backtest(MODEL, COUNTS, origins=origins, horizon=2, **QUICK, **more)

    alone = run([15, 20])
    with ThreadPoolExecutor(2) as threads:
        run([20], workers=threads, folder=tmp_path)
    pd.testing.assert_frame_equal(run([15, 20], folder=tmp_path).scores, alone.scores)
    monkeypatch.setattr(MODULE, "forecast", None)
    pd.testing.assert_frame_equal(run([15, 20], folder=tmp_path).scores, alone.scores)
    with pytest.raises(se.OptionError, match="the options changed"):
        run([15], folder=tmp_path, period=2)
    with pytest.raises(dataclasses.FrozenInstanceError):
        alone.scale = "log"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"origins": 40}, "only 19 lie after"),
        ({"origins": [35]}, "only from time 1 to time 30"),
        ({"origins": [30]}, "most periods lie beyond the data"),
        ({"origins": ["2021-03-04"]}, "a list of numbers"),
        ({"origins": [9, 9]}, "time 9 twice"),
        ({"period": 1.5}, "multiple of the data's"),
        ({"quantiles": [0.1, 0.5]}, "add up to 1"),
        ({"drawz": 5}, "Did you mean 'draws'"),
        ({"method": "moments", "fit_particles": 5}, "not 'moments'"),
        ({"known_ahead": "rho"}, "not among the model's known curves"),
        ({"future": {"bta": "held"}}, "Did you mean 'beta'"),
        ({"apart": True}, "Only groups"),
        ({"model": se.sir(N=99, gamma=1, reporting_delay={0: 0.5, 1: 0.5})}, "reported="),
    ],
)
def test_mistakes_are_refused_before_any_fit(fitted, options, message):
    with pytest.raises(se.EpiError, match=message):
        se.backtest(**{"model": MODEL, "data": COUNTS, "origins": 2, "horizon": 2} | options)
    assert not fitted


def test_a_curve_that_was_fitted_to_later_counts_is_refused():
    curved = MODEL.with_params(beta=se.Spline(knots=1, penalty=1))
    model = se.fit(curved, COUNTS, method="moments").model.with_params(k=se.Free())
    with pytest.raises(se.ModelError, match="The curve beta comes from a fit"):
        se.backtest(model, COUNTS, origins=2, horizon=2)


def test_the_baseline_scores_about_as_the_influenza_hubs_own(fitted):
    def table(name):
        rows = pd.read_csv(shared(f"hubs/flusight/{name}_2024-25.csv.gz"), dtype={"location": str})
        return rows[rows["location"].isin(["06", "36", "48"])]

    releases, hub = table("vintages"), table("hub_scores").query("model == 'FluSight-baseline'")
    data = se.read(releases, time="date", value="value", as_of="as_of", by="location")
    ours = se.backtest(MODEL, data, origins=releases["as_of"].unique(), horizon=28).scores
    hub = hub.assign(time=pd.to_datetime(hub["target_end_date"]), horizon=hub["horizon"] + 1)
    both = ours.dropna().merge(
        hub.rename(columns={"location": "group"}), on=["group", "horizon", "time"]
    )
    assert len(both) > 250
    assert both["baseline_wis"].mean() == pytest.approx(both["wis_y"].mean(), rel=0.1)
