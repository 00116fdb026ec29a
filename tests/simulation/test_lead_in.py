"""A process that starts before the first row's period."""

import numpy as np
import pandas as pd
import pytest

import ssm_epi as se

DAYS = pd.date_range("2021-02-01", periods=50)
MODELS = {
    "sir": se.sir(N=1e5, beta="0.4 + t / 500", gamma=0.25, I0=20, k=30, delay={0: 0.3, 2: 0.7}),
    "renewal": se.renewal(generation={1: 0.3, 3: 0.7}, R=1.2, I0=20, k=30),
}


def tables(model):
    table = se.simulate(model, DAYS, seed=1)[["time", "cases"]]
    blanked = table.assign(cases=table["cases"].where(table.index >= 20))
    return se.read(table[20:], start="2021-01-31", cumulative=False), se.read(
        blanked, cumulative=False
    )


@pytest.mark.parametrize("kind", MODELS)
def test_it_is_the_same_as_blank_rows(kind):
    model = MODELS[kind]
    late, blanked = tables(model)
    assert len(late) == 30
    assert "the process starts at 2021-01-31" in late.summary()
    for method in ("moments", "trajectory"):
        ours, theirs = (se.loglik(model, x, method=method).value for x in (late, blanked))
        assert ours == pytest.approx(theirs, abs=0.01)
    ours, theirs = (se.loglik(model, x, particles=2000, seed=1) for x in (late, blanked))
    assert abs(ours.value - theirs.value) < 5 * np.hypot(ours.se, theirs.se)


def test_a_fit_and_what_follows_it_have_the_rows_of_the_data(tmp_path):
    late, _ = tables(MODELS["renewal"])
    fit = se.fit(MODELS["renewal"].with_params(R=se.Free(), I0=se.Free()), late, seed=1)
    table = fit.intervals(0.999)
    assert table["lower"]["I0"] < 20 < table["upper"]["I0"] < late.values[0, 0]
    assert len(fit.rt()) == len(se.smooth(fit, draws=3, seed=1)) == 30
    refitted = se.bootstrap(fit, replicates=10, seed=1).tables["draws"]["I0"].median()
    assert table["lower"]["I0"] < refitted < table["upper"]["I0"]
    fit.save(tmp_path / "fit.zip")
    ahead = se.forecast(se.load(tmp_path / "fit.zip"), 1, draws=10, seed=1)["estimate"][0]
    assert ahead == pytest.approx(late.values[-5:].mean() * 1.08**3, rel=0.3)


def test_a_regression_says_that_it_has_no_use_for_it():
    with pytest.warns(se.EpiWarning, match="start has no effect"):
        se.trend_filter(tables(MODELS["renewal"])[0], generation={1: 0.3, 3: 0.7}, seed=1)


def test_a_later_start_shortens_the_first_period():
    model = se.Compartments(
        flows={"entry": (None, "X", 10)}, observe={"cases": se.Poisson("entry")}, process="ode"
    )
    table = pd.DataFrame({"time": [7, 14], "cases": [20, 70]})
    assert se.pfilter(model, se.read(table, start=5), seed=1).states["X"].tolist() == pytest.approx(
        [20, 90]
    )


@pytest.mark.parametrize("start", [7, 9, "2021-01-01", "soon", -1e9])
def test_a_bad_start_is_refused(start):
    with pytest.raises(se.OptionError, match="start"):
        se.read(pd.DataFrame({"time": [7, 14], "cases": [20, 70]}), start=start)


def test_a_known_curve_must_reach_back_to_it():
    late, _ = tables(MODELS["sir"])
    model = MODELS["sir"].with_params(gamma=pd.Series(0.25, DAYS[19:]))
    with pytest.raises(se.ModelError, match="the times run from 2021-02-01"):
        se.loglik(model, late)
