import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssm_epi as se

from helpers import assert_loglik, assert_mean, fits_distribution, series

VALUES = {"N": 1e4, "I0": 10.5, "beta": 0.6, "gamma": 0.25, "rho": 0.5, "k": 20}
SIR = se.Equations(
    initial={"S": "N - I0", "I": "I0"},
    step={
        "new": "binomial(S, 1 - exp(-beta * I / N * dt))",
        "gone": "binomial(I, 1 - exp(-gamma * dt))",
        "S": "S - new",
        "I": "I + new - gone",
    },
    params=VALUES,
    observe={"cases": se.NegBin("rho * new", size="k")},
    reproduction="beta * S / N / gamma",
    dt=0.25,
)
BUILT_IN = se.sir(**VALUES, dt=0.25, dt_correction=False)
COUNTS = se.simulate(BUILT_IN, range(1, 41), seed=1)[["time", "cases"]]


def test_the_sir_model_has_the_likelihoods_of_the_built_in_one():
    ours, theirs = (se.loglik(x, COUNTS, method="moments").value for x in (SIR, BUILT_IN))
    assert ours == pytest.approx(theirs)
    other = se.loglik(BUILT_IN, COUNTS, particles=4000, seed=1)
    assert_loglik(se.loglik(SIR, COUNTS, particles=4000, seed=2), other.value, other.se)
    table = se.simulate(SIR, [1, 200], n=50, seed=1)
    assert table["I"].dtype.kind == "i"
    assert (table["I"][1::2] == 0).all()  # no half of a person is left


@pytest.mark.filterwarnings("ignore:A naive model")  # a path cannot follow the chance in it
@pytest.mark.parametrize("method", ["auto", "moments", "trajectory"])
def test_every_method_fits_it_and_it_can_be_forecast(method):
    free = {"beta": se.Free(), "k": se.Free()}
    fit = se.fit(SIR.with_params(**free), COUNTS, method=method, seed=1)
    other = se.fit(BUILT_IN.with_params(**free), COUNTS, method=method, seed=2)
    assert fit.converged
    assert fit.params["beta"] == pytest.approx(other.params["beta"], rel=0.05)
    assert fit.rt()["estimate"][0] == pytest.approx(fit.params["beta"] * 4, rel=0.01)
    assert se.forecast(fit, 3, draws=5, seed=1)["estimate"].between(0, 30).all()


@pytest.mark.parametrize(
    ("text", "distribution"),
    [
        ("binomial(20.2, 0.3)", stats.binom(20, 0.3)),
        ("poisson(4.5)", stats.poisson(4.5)),
        ("normal(-3, 2)", stats.norm(-3, 2)),
        ("gamma(gamma, 3)", stats.gamma(0.7, scale=3)),
        ("uniform(-1, 4)", stats.uniform(-1, 5)),
        ("normal(0, 1) - normal(0, 1)", stats.norm(0, 2**0.5)),
    ],
)
def test_each_draw_has_its_distribution_and_its_moments(text, distribution):
    model = se.Equations(
        initial={"x": "gamma"},
        step={"x": text},
        params={"gamma": 0.7},
        observe={"y": se.Normal("x", 1)},
    )
    assert fits_distribution(se.simulate(model, [1], n=30_000, seed=1)["x"], distribution)
    expected = stats.norm.logpdf(2, distribution.mean(), np.sqrt(1 + distribution.var()))
    found = se.loglik(model, pd.DataFrame({"time": [1], "y": [2.0]}), method="moments")
    assert found.value == pytest.approx(expected, abs=0.02 if "20.2" in text else 1e-9)


def test_a_linear_gaussian_model_has_kalmans_likelihood():
    model = se.Equations(
        initial={"x": "normal(1, 2)"},
        step={"change": "normal(-0.2 * x, 0.5)", "x": "x + change"},
        observe={"y": se.Normal("x", 0.7)},
    )
    table = se.simulate(model, range(1, 31), seed=3)
    assert table["x"].min() < 0 < table["x"].max()
    assert table["change"][1:].tolist() == pytest.approx(table["x"].diff()[1:].tolist())
    mean, variance, exact = 1.0, 4.0, 0.0
    for y in table["y"]:
        mean, variance = 0.8 * mean, 0.64 * variance + 0.25
        exact += stats.norm.logpdf(y, mean, np.sqrt(variance + 0.49))
        gain = variance / (variance + 0.49)
        mean, variance = mean + gain * (y - mean), variance * (1 - gain)
    assert se.loglik(model, table[["time", "y"]], method="moments").value == pytest.approx(exact)
    assert_loglik(se.loglik(model, table[["time", "y"]], seed=1), exact)


def test_lines_are_in_order_and_a_passing_name_is_summed():
    step = {"old": "a", "a": "a + 1", "b": "a", "when": "t"}
    for corrected, when in ((True, [2.0, 6.0]), (False, [1.5, 5.5])):
        model = se.Equations(
            initial={"a": -2, "b": "a"}, step=step, dt=0.5, dt_correction=corrected
        )
        table = se.simulate(model, [2, 4])
        assert table[["a", "b", "old"]].to_numpy().tolist() == [[2, 2, -2], [6, 6, 14]]
        assert (table["when"] / 2).tolist() == when


def test_a_comparison_with_a_uniform_is_a_coin_in_the_moment_filter():
    model = se.Equations(
        initial={"x": 0},
        step={"hit": "uniform(0, 1) < 0.3"},
        observe={"cases": se.Binomial("hit", 1)},
        dt=0.01,
    )
    assert_mean(se.simulate(model, [1], n=2000, seed=1)["hit"], 30)
    found = se.loglik(model, series([33]), method="moments").value
    assert found == pytest.approx(stats.binom.logpmf(33, 100, 0.3), abs=0.05)


def test_a_delay_applies_to_a_passing_name():
    model = se.Equations(
        initial={"x": 0},
        step={"born": "100 * (t < 1)"},
        observe={"cases": se.Normal("born", 1e-9)},
        delay={1: 0.25, 2: 0.75},
    )
    assert se.simulate(model, range(1, 5), seed=1)["cases"].round().tolist() == [0, 25, 75, 0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"step": {"a": "b", "b": "1"}}, "line 'a' uses 'b', which is not a state"),
        ({"step": {"a": "a + 1"}}, "line 'a' uses 'a'"),
        ({"step": {"x": "binomial(x)"}}, "takes 2 arguments"),
        ({"step": {}}, "needs a state in initial, and a line"),
        ({"initial": {"x": "y", "y": 1}}, "a parameter or a state above it"),
        ({"params": {"x": 1}}, "names more than one"),
        ({"observe": {"y": se.Poisson("poisson(x)")}}, "only the lines"),
        (
            {"step": {"x": "poisson(2 - t)"}},
            "mean of the poisson in the line 'x' is -0.5 at time 2.5",
        ),
        ({"step": {"x": "binomial(9, t / 2)"}}, "p of the binomial in the line 'x' is over 1"),
        ({"step": {"x": "log(x - 5)"}}, "state x is nan at time 1"),
    ],
)
def test_bad_equations_are_refused(change, message):
    with pytest.raises(se.ModelError, match=message):
        se.simulate(se.Equations(**{"initial": {"x": 1}, "step": {"x": "x"}, **change}), [1, 2, 3])
