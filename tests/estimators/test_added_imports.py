"""Epidemics that fade out and return, and cases that come from outside."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssm_epi as se

from helpers import SIGNIFICANCE, assert_mean, series, shared

GENERATION = {2: 0.2, 3: 0.3, 4: 0.3, 6: 0.2}
DAYS = np.arange(1, 141)
SEASON = pd.Series(np.interp(DAYS, [1, 60, 80, 110, 140], [0.4, 0.4, 1.6, 1.6, 0.8]), DAYS)
APART = {"local": "local", "imported": "imported"}


@pytest.fixture(scope="module")
def returning():
    model = se.renewal(generation=GENERATION, R=SEASON, I0=3, imports=0.15, k=50)
    return se.simulate(model, DAYS, seed=3)[["time", "cases"]]


def test_counts_that_return_get_imports_and_no_spike(returning, tmp_path):
    with pytest.warns(se.EpiWarning, match="fade out.*imports.*are estimated.*imports=0"):
        fit = se.fit(se.renewal(generation=GENERATION), returning, method="moments")
    assert fit.converged
    table, cases = fit.rt(), returning["cases"].to_numpy()
    assert table["estimate"][:55].max() < 1.2
    # Where cases are many, R is their number over the infectiousness of those before.
    sources = sum(weight * np.roll(cases, lag) for lag, weight in GENERATION.items())
    fitted = np.average(table["estimate"][95:], weights=sources[95:])
    error = np.sqrt(1 / cases[95:].sum() + 0.02**2)
    assert fitted == pytest.approx(cases[95:].sum() / sources[95:].sum(), rel=4.5 * error)
    assert "infections from outside per unit of time" in fit.summary()
    assert "The counts include imported cases" in fit.summary()
    fit.save(tmp_path / "fit.zip")
    assert se.load(tmp_path / "fit.zip").model.params["imports"] == fit.params["imports"]
    # The note is about this fit, and must not follow its data into another.
    assert "imports" in fit.warnings[0]
    assert not fit.data.warnings


@pytest.mark.parametrize("imports", [0.001, 0.01])
def test_zeros_after_a_gap_rule_out_an_earlier_seed(imports):
    """The mean is then in the millions, though most paths have no case at all."""
    data = se.read(pd.Series([np.nan] * 9 + [0, 0, 0, 3, 12], 7 * np.arange(1, 15)))
    model = se.renewal(generation=GENERATION, R=2, I0=1e-4, imports=imports, k=100)
    exact = se.loglik(model, data, particles=20_000, seed=1).value
    assert se.loglik(model, data, method="moments").value == pytest.approx(exact, abs=2)


def test_no_imports_stays_closed(returning):
    with pytest.warns(se.EpiWarning) as said:
        fit = se.fit(se.renewal(generation=GENERATION, imports=0), returning[:90], method="moments")
    assert "imports" not in fit.model.params
    assert any("Cases return" in str(each.message) for each in said)


@pytest.mark.parametrize(
    "state",
    [
        lambda **more: se.renewal(generation=GENERATION, R=1.2, I0=5, k=20, **more),
        lambda **more: se.sir(N=1e4, beta=0.4, gamma=0.2, I0=20, k=20, **more),
        lambda **more: se.seir(N=1e4, beta=0.6, sigma=0.5, gamma=0.3, I0=20, k=20, **more),
    ],
)
def test_auto_is_closed_in_a_simulation_and_where_the_counts_need_none(state):
    data = se.simulate(state(), DAYS[:50], seed=1)
    pd.testing.assert_frame_equal(data, se.simulate(state(imports=0), DAYS[:50], seed=1))
    rate = "R" if "R" in state().params else "beta"
    fit = se.fit(state().with_params(**{rate: se.Free()}), data, method="moments")
    assert list(fit.params.index) == [rate]


@pytest.mark.filterwarnings("ignore:A naive model")
def test_without_a_curve_the_likelihood_decides():
    model = se.renewal(generation=GENERATION, R=se.Free(), I0=1, k=50)
    truth = se.renewal(generation=GENERATION, R=0.5, I0=1, imports=0.1, k=50)
    data = se.simulate(truth, np.arange(1, 401), seed=1)
    with pytest.warns(se.EpiWarning, match="imports"):
        fit = se.fit(model, data, method="moments")
    gain = fit.loglik - se.loglik(truth, data, method="moments").value
    assert -0.1 < 2 * gain < stats.chi2.isf(SIGNIFICANCE, 2)
    assert fit.params["R"] < 1
    # One seed with a slow start is no reason for them.
    slow = series([0] * 11 + [1, 0, 1, 2, 1, 3, 2, 4, 5, 4, 8, 9, 12, 11, 17, 20, 26])
    model = se.sir(N=1e5, gamma=0.2, beta=se.Free(), I0=1, k=50)
    assert list(se.fit(model, slow, method="moments").params.index) == ["beta"]


@pytest.mark.parametrize("N", [None, 1e9])
def test_local_and_imported_cases_have_their_stationary_means(N):
    words = APART | {"all": "incidence"}
    model = se.renewal(
        generation=GENERATION, R=0.6, N=N, I0=25, imports=10, observe=words, noise="poisson"
    )
    last = se.simulate(model, DAYS[:30], n=400, seed=1).query("time == 30")
    for name, mean in {"imported": 10, "local": 15, "all": 25}.items():
        assert_mean(last[name], mean)


def test_an_seir_model_counts_imports_apart():
    model = se.seir(
        N=1e9, beta=0.3, sigma=1, gamma=0.5, I0=50, imports=10, observe=APART, noise="poisson"
    )
    last = se.simulate(model, DAYS[:60], n=300, seed=1).query("time == 60")
    assert_mean(last["imported"], 10)
    assert_mean(last["local"], 15, slack=0.1)


@pytest.fixture(scope="module")
def travellers():
    arrivals = pd.Series(3 + 25 * np.exp(-(((DAYS - 30) / 10) ** 2)), DAYS)
    model = se.renewal(generation=GENERATION, R=0.6, I0=5, imports=arrivals, observe=APART, k=1e6)
    return se.simulate(model, DAYS[:60], seed=1)[["time", "local", "imported"]]


def test_two_columns_give_the_local_r(travellers):
    model = se.renewal(generation=GENERATION, R=se.Free(), observe=APART)
    fit = se.fit(model, travellers, method="moments")
    assert fit.params["R"] == pytest.approx(0.6, abs=0.08)
    assert fit.curve("imports")["estimate"][29] == pytest.approx(28, rel=0.25)


def test_known_imports_that_the_counts_cannot_include_are_noticed(travellers):
    stated = {"generation": GENERATION, "R": se.Free()}
    stated["imports"] = travellers.set_index("time")["imported"]
    local = travellers[["time", "local"]]
    with pytest.warns(se.EpiWarning) as said:
        se.fit(se.renewal(**stated), local, method="moments")
    assert any("observe='local'" in str(each.message) for each in said)
    fit = se.fit(se.renewal(observe="local", **stated), local, method="moments")
    assert fit.params["R"] == pytest.approx(0.6, abs=0.08)


def test_wrong_imports_are_refused():
    with pytest.raises(se.ModelError, match="imports uses 'yes', which is not a name"):
        se.sir(N=100, gamma=1, imports="yes")
    with pytest.raises(se.ModelError, match="imports=0 there are no imported cases"):
        se.renewal(generation=GENERATION, imports=0, observe=APART)


def test_a_small_state_can_be_forecast():
    table = pd.read_csv(shared("hubs/flusight/final_2023-24.csv.gz"), dtype={"location": str})
    counts = table.query("location == '50'")[["date", "value"]]
    with pytest.warns(se.EpiWarning, match="imports"):
        fit = se.fit(se.renewal(generation=se.Gamma(mean=3.2, sd=1.6)), counts, method="moments")
    assert fit.rt()["estimate"].max() < 1.5
    assert 1 <= se.forecast(fit, 7, draws=20, seed=1)["estimate"][0] <= 20


@pytest.mark.parametrize(
    "model", [se.renewal(generation=se.Gamma(mean=5, sd=2)), se.sir(N=1e5, gamma=0.2)]
)
def test_cases_that_return_make_no_unmarked_spike(model):
    with pytest.warns(se.EpiWarning) as said:
        table = se.fit(model, series([5, 4, 3, *[0] * 12, 2, 3]), seed=1).rt()
    assert any("imports" in str(each.message) for each in said)
    assert table.query("informative")["estimate"].max() < 2
    assert not table["informative"].tail(2).any()


def test_a_series_that_starts_long_before_the_epidemic():
    counts = [0] * 60 + np.round(1.12 ** np.arange(50)).tolist()
    with pytest.warns(se.EpiWarning, match="begins with 60 zeros"):
        fit = se.fit(se.renewal(generation=GENERATION), series(counts), seed=1)
    table = fit.rt()
    assert fit.converged
    assert not table["informative"][:60].any()
    assert "imports" in fit.params
    assert not np.isnan(fit.data.values).any()
    growing = 1 / sum(weight / 1.12**lag for lag, weight in GENERATION.items())
    assert table["estimate"][90:].tolist() == pytest.approx([growing] * 20, rel=0.06)
