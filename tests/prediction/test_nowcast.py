"""Fits to late reports, and what their counts will come to."""

import functools

import numpy as np
import pandas as pd
import pytest
from late import DELAYS, GENERATION, QUICK, SHARES, epidemic, late, read, steady, table_of
from scipy import stats

import ssm_epi as se

from helpers import series

STATED = dict(enumerate(DELAYS))
COUNTS = epidemic()


@functools.cache
def corrected():
    return se.fit(steady(), read(late(COUNTS)), **QUICK)


def constant(reports, **options):
    """Return a model whose counts are independent, with the mean 50."""
    stated = {"initial": {"x": 50}, "step": {"x": "x"}, "params": {"rate": 1, "size": 5}}
    return se.Equations(**stated | options, observe={"cases": reports})


def test_the_correction_gives_the_estimate_of_the_complete_counts():
    data, complete = corrected().data, se.fit(steady(), COUNTS, **QUICK)
    assert corrected().params["R"] == pytest.approx(complete.params["R"], abs=0.01)
    assert list(corrected().params.index) == list(complete.params.index)
    assert corrected().curve("completeness")["estimate"].to_numpy()[:-5:-1] == pytest.approx(
        SHARES, abs=0.05
    )
    with pytest.warns(se.EpiWarning) as said:
        plain = se.fit(steady(reporting_delay=False), data, **QUICK)
    assert any("look incomplete" in str(x.message) and "as_of" in str(x.message) for x in said)
    assert plain.params["R"] < complete.params["R"] - 0.02


def test_a_forecast_is_of_complete_counts():
    complete = se.fit(steady(), COUNTS, **QUICK)
    ours, theirs = (se.forecast(x, 2, draws=20, seed=1) for x in (corrected(), complete))
    np.testing.assert_allclose(ours["estimate"], theirs["estimate"], rtol=0.15)


@pytest.mark.parametrize(
    ("reports", "density"),
    [
        (se.NegBin("x", "size"), lambda y, c: stats.nbinom.logpmf(y, 5, 5 / (5 + 50 * c))),
        (se.Poisson("x"), lambda y, c: stats.poisson.logpmf(y, 50 * c)),
        (se.Binomial("x", 0.9), lambda y, c: stats.binom.logpmf(y, 50, 0.9 * c)),
        (se.Normal("x", 4), lambda y, c: stats.norm.logpdf(y, 50 * c, 4 * np.sqrt(c))),
        (se.LogNormal("x", 0.2), lambda y, c: stats.lognorm.logpdf(y, 0.2, 0, 50 * c)),
    ],
)
@pytest.mark.filterwarnings("ignore:No expression uses")
def test_a_stated_delay_thins_each_family(reports, density):
    counts, shares = series([44, 47, 41, 30, 12]), np.append(1, SHARES[::-1])
    found = se.loglik(constant(reports, reporting_delay=STATED), counts, particles=16, seed=1)
    assert found.value == pytest.approx(density(counts["cases"], shares).sum())


@pytest.mark.filterwarnings("ignore:No expression uses")
def test_a_gamma_delay_runs_from_events_within_the_week_to_the_date_of_the_release():
    weeks, delay = pd.date_range("2024-01-06", periods=4, freq="7D"), stats.gamma(4, scale=2.5)
    table = pd.DataFrame({"week": weeks, "cases": [50, 49, 45, 20], "as_of": "2024-01-30"})
    model = constant(se.Poisson("x"), reporting_delay=se.Gamma(mean=10, sd=5))
    found = se.loglik(model, se.read(table, time="week", as_of="as_of"), particles=16, seed=1)
    ago = np.array([24, 17, 10, 3])[:, None] + np.linspace(0, 7, 2001)
    expected = stats.poisson.logpmf(table["cases"], 50 * delay.cdf(ago).mean(axis=1)).sum()
    assert found.value == pytest.approx(expected, abs=0.01)


def test_the_nowcast_is_the_negative_binomials_own_conditional():
    """With nothing else uncertain, the rest is negative binomial with the size k + y."""
    params = {"rate": se.Free(prior=stats.norm(1, 1e-3)), "size": 5}
    model = constant(se.NegBin("rate * x", "size"), params=params, reporting_delay=STATED)
    counts = np.array([60, 35, 52, 70, 41, 55, 20, 31])
    found = se.nowcast(se.fit(model, series(counts), **QUICK), quantiles=[0.1, 0.5, 0.9], seed=1)
    y, c = counts[-3:, None], SHARES[2::-1, None]
    rest = stats.nbinom(5 + y, (5 + 50 * c) / 55)
    values = found["value"].to_numpy().reshape(-1, 3)
    assert (np.abs(values[-3:] - y - rest.ppf([0.1, 0.5, 0.9])) <= 1 + 0.12 * rest.std()).all()
    assert (values[:-3] == counts[:-3, None]).all()
    assert found["horizon"].unique().tolist() == list(range(-7, 1))


def test_windows_add_up_and_complete_rows_are_themselves():
    rows, weeks = se.nowcast(corrected()), se.nowcast(corrected(), 7, level=0.999, seed=1)
    assert list(rows) == list(corrected().predicted())
    assert (rows.iloc[:-3, 1:].to_numpy() == COUNTS.to_numpy()[:-3, None]).all()
    pd.testing.assert_series_equal(weeks["observed"], rows["observed"].rolling(7).sum())
    truth = COUNTS.reset_index(drop=True).rolling(7).sum()[6:]
    assert truth.between(weeks["lower"][6:], weeks["upper"][6:]).all()
    assert weeks["upper"].iloc[-1] < 1.25 * truth.iloc[-1]


def test_counts_that_will_fall():
    reports = np.round(np.outer(COUNTS, [1.3, -0.2, -0.1]))
    last = se.nowcast(se.fit(steady(), read(table_of(reports)), **QUICK), seed=1).iloc[-1]
    assert last["estimate"] == pytest.approx(COUNTS.iloc[-1], rel=0.05)
    assert last["upper"] < last["observed"]


def test_rows_that_were_left_out_come_from_the_model():
    data = read(late(COUNTS), incomplete=2)
    found = se.nowcast(se.fit(steady(), data, **QUICK), draws=50, seed=1)
    earlier = se.fit(steady(), COUNTS.iloc[:-3], **QUICK)
    expected = se.forecast(earlier, 3, draws=50, seed=1)
    np.testing.assert_allclose(found["estimate"][-2:], expected["estimate"][-2:], rtol=0.1)
    np.testing.assert_array_equal(found["observed"], corrected().data.values[:, 0])


def test_each_stream_has_its_own_delay_in_whatever_order_the_columns_come():
    table = late(COUNTS).assign(deaths=late(COUNTS // 2, DELAYS[::-1])["cases"])
    model = steady(
        observe={"deaths": "incidence", "cases": "incidence"}, rho={"deaths": 0.5, "cases": 1}
    )
    fit = se.fit(model, read(table, value=["cases", "deaths"]), **QUICK)
    found = [fit.curve(f"completeness_{x}")["estimate"].iloc[-1] for x in ("cases", "deaths")]
    assert found == pytest.approx([DELAYS[0], DELAYS[-1]], abs=0.08)
    assert se.nowcast(fit, draws=20)["stream"].unique().tolist() == ["deaths", "cases"]


@pytest.mark.parametrize("mixing", [None, pd.DataFrame(np.eye(2) * 0.9 + 0.05, [*"ab"], [*"ab"])])
def test_groups_are_corrected_saved_and_described(mixing, tmp_path):
    truth = {"a": COUNTS, "b": epidemic(seed=2)}
    delays = {"a": DELAYS, "b": DELAYS[::-1]}
    table = pd.concat(late(y, delays[x]).assign(town=x) for x, y in truth.items())
    fit = se.fit(steady(mixing=mixing), read(table, by="town"), **QUICK)
    found = se.nowcast(fit, 3, draws=50, seed=1)
    for group, own in found.groupby("group"):
        assert own["estimate"].iloc[-1] == pytest.approx(truth[group].iloc[-3:].sum(), rel=0.15)
    fit.save(tmp_path / "fit.zip")
    pd.testing.assert_frame_equal(
        se.nowcast(se.load(tmp_path / "fit.zip"), 3, draws=50, seed=1), found
    )
    assert "corrected for late reports" in fit.summary()
    assert "completeness_" not in fit.summary() + fit.model.equations()


def test_a_fitted_model_is_matched_anew_to_other_data():
    fit = corrected()
    assert se.loglik(fit.model, fit.data, method="moments").value == pytest.approx(fit.loglik)
    plain = steady(**fit.params, dt=fit.model.dt)
    for data in (COUNTS, read(late(COUNTS.iloc[:20]))):
        ours, fresh = (se.loglik(x, data, method="moments").value for x in (fit.model, plain))
        assert ours == pytest.approx(fresh)


@pytest.mark.filterwarnings("ignore::ssm_epi.EpiWarning")
def test_the_bootstrap_draws_the_errors_of_completeness_too():
    """With so few releases, they are most of what is unknown about R."""
    table = late(epidemic(rows=4, I0=1e5))
    fit = se.fit(steady(I0=1e5, k=1e6), read(table), outliers="keep", **QUICK)
    widths = [
        np.ptp(x.intervals().to_numpy()) for x in (fit, se.bootstrap(fit, replicates=40, seed=1))
    ]
    assert widths[1] == pytest.approx(widths[0], rel=0.5)


@pytest.mark.parametrize("mixing", [None, pd.DataFrame(np.eye(2), [*"ab"], [*"ab"])])
def test_simulations_are_thinned_by_a_stated_delay(mixing):
    model = steady(R=1, I0=1e5, k=1e6, reporting_delay=STATED, mixing=mixing)
    last = se.simulate(model, range(1, 9), seed=1).tail(4)
    np.testing.assert_allclose(last["cases"] / last["infection"], SHARES[::-1], rtol=0.03)


def test_a_fitted_model_simulates_complete_counts():
    last = se.simulate(corrected().model, corrected().data.to_frame()["time"], seed=1).iloc[-1]
    assert last["cases"] == pytest.approx(last["infection"], rel=0.35)


def test_the_views_show_the_correction():
    fit = corrected()
    assert "corrected for late reports, by the 30 releases up to 2024-01-30" in fit.summary()
    assert "completeness" in fit.model.equations()
    (line,) = (x for x in fit.plot().axes[0].lines if x.get_label() == "when all are reported")
    expected = se.nowcast(fit, seed=1)["estimate"][-len(line.get_ydata()) :]
    np.testing.assert_allclose(line.get_ydata(), expected, rtol=0.03)


def test_the_legend_lies_above_the_counts_and_their_nowcast():
    axes = corrected().plot().axes[0]
    axes.figure.draw_without_rendering()
    legend = axes.get_legend().get_window_extent().transformed(axes.transData.inverted())
    assert legend.y0 > axes.dataLim.y1


def test_what_cannot_be_corrected_is_named():
    data = read(late(COUNTS))
    with pytest.warns(se.EpiWarning) as said:
        regression = se.trend_filter(data, generation=GENERATION, seed=1)
    assert any("trend_filter takes the last counts as complete" in str(x.message) for x in said)
    with pytest.raises(se.ModelError, match="nowcast needs a model"):
        se.nowcast(regression)
    with pytest.raises(se.ModelError, match="an exact state"):
        se.sir(N=100, gamma=1, observe="state", reporting_delay=STATED)
    with pytest.raises(se.ModelError, match="must be numbers"):
        steady(reporting_delay=se.Gamma(mean=se.Free(), sd=1))
    with pytest.raises(se.DataError, match="none of that row can have been reported"):
        se.fit(steady(reporting_delay={1: 1}), COUNTS)
    with pytest.raises(se.OptionError, match="longer than the series"):
        se.nowcast(corrected(), 31)
    with pytest.warns(se.EpiWarning, match="every count as complete"):
        se.nowcast(se.fit(steady(), COUNTS, **QUICK))
    with pytest.warns(se.EpiWarning, match="still growing"):
        se.fit(steady(), read(late(COUNTS.iloc[:12], np.full(20, 0.05))), **QUICK)
