"""Derived quantities, and parameters of either sign."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssm_epi as se

COMMON = {"N": 1e5, "I0": 50, "rho": 0.5, "k": 40, "dt": 0.25}
PLAIN = se.sir(beta=0.5, gamma=0.25, **COMMON)
DERIVED = se.sir(beta="R0 * gamma", gamma="1 / days", params={"R0": 2, "days": 4}, **COMMON)
COUNTS = se.simulate(PLAIN, range(1, 51), seed=1)[["time", "cases"]]


def test_a_model_is_the_same_with_its_quantities_written_out():
    for method in ("moments", "trajectory"):
        plain, derived = (se.loglik(x, COUNTS, method=method).value for x in (PLAIN, DERIVED))
        assert derived == pytest.approx(plain)
    table = se.simulate(DERIVED, range(1, 51), seed=1)
    assert table["cases"].equals(COUNTS["cases"])
    assert (table["beta"] == 0.5).all()


def test_a_renewal_model_takes_them():
    common = {"generation": {1: 0.5, 2: 0.5}, "k": 40}
    plain = se.renewal(R=1.2, I0=10, imports=2, **common)
    derived = se.renewal(
        R="2 * a", I0="5 * imports", imports="a / 0.3", params={"a": 0.6}, **common
    )
    values = [se.loglik(x, COUNTS[:15], method="moments").value for x in (plain, derived)]
    assert values[0] == pytest.approx(values[1])


@pytest.mark.parametrize("verb", [None, "bootstrap", "posterior"])
def test_the_band_of_a_product_is_that_of_its_estimated_factor(verb):
    fit = se.fit(DERIVED.with_params(R0=se.Free()), COUNTS, method="moments")
    if verb == "bootstrap":
        fit = se.bootstrap(fit, replicates=20, bias_correction=False, seed=1)
    elif verb == "posterior":
        fit = se.posterior(fit, draws=500, chains=2, seed=1)
    band = fit.curve("beta")[["estimate", "lower", "upper"]]
    np.testing.assert_allclose(band.iloc[7], fit.intervals().loc["R0"] / 4, rtol=1e-3)
    assert "Derived from them\n  beta" in fit.summary()


def test_one_that_reads_the_state_has_the_band_of_r():
    model = se.sir(
        beta=se.Spline(),
        gamma=0.25,
        params={"Re": "beta * S / N / gamma", "m": "2 * infection"},
        **COMMON,
    )
    fit = se.fit(model, COUNTS, method="moments")
    pd.testing.assert_frame_equal(fit.curve("Re"), fit.rt())
    with pytest.raises(se.OptionError, match="m reads a flow"):
        fit.curve("m")
    paths = se.smooth(fit, draws=4, seed=1).set_index("variable")["estimate"]
    np.testing.assert_allclose(paths["m"], 2 * paths["infection"])


def test_with_params_can_give_an_expression_or_take_one_away():
    other = PLAIN.with_params(k=20).with_params(beta="3 * gamma")
    back = other.with_params(beta=0.75)
    wanted = se.loglik(PLAIN.with_params(k=20, beta=0.75), COUNTS, method="moments").value
    for model in (other, back):
        assert se.loglik(model, COUNTS, method="moments").value == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"a": "b + 1", "b": "2 * c", "c": "a"}, "circle: a reads b reads c reads a"),
        ({"a": "a"}, "circle: a reads a"),
        ({"a": "gama"}, "a uses 'gama'.*Did you mean 'gamma'"),
        ({"a": "free"}, r"use se.Free\(\)"),
        ({"a": "infection"}, "uses 'infection', which is not a compartment or a parameter"),
        ({"a": 1, "gamma": 2}, "has already"),
        ({"a": 1, "b": se.Free(), "c": "2 * b"}, "No expression uses b"),
    ],
)
def test_bad_definitions_are_refused(params, message):
    with pytest.raises(se.ModelError, match=message):
        se.sir(N=100, gamma=1, beta="a", params=params)


@pytest.mark.parametrize(
    "free", [se.Free(-0.01), se.Free(prior=stats.norm(0.2, 5)), se.Free(bounds=(-np.inf, np.inf))]
)
def test_an_effect_of_either_sign_is_found(free):
    days = np.arange(101)
    params = {"a": -1.0, "b": -0.3, "h": pd.Series(np.sin(days / 8), days)}
    truth = se.sir(N=1e6, gamma=0.25, I0=50, k=50, beta="exp(a + b * h)", params=params)
    counts = se.simulate(truth, days[1:], seed=1)[["time", "cases"]]
    fit = se.fit(truth.with_params(a=free, b=free), counts, method="moments")
    assert fit.params.tolist() == pytest.approx([-1, -0.3], abs=0.04)


def test_a_rate_stays_positive_under_a_normal_prior():
    fit = se.fit(PLAIN.with_params(gamma=se.Free(prior=stats.norm(0, 1))), COUNTS, method="moments")
    assert fit.intervals(1 - 1e-12)["lower"]["gamma"] > 0
    with pytest.raises(se.EpiError, match="gamma"):
        PLAIN.with_params(gamma=se.Free(-0.3))


@pytest.mark.parametrize(
    ("link", "length"),
    [("{0} * one", 1100), ("{0} + one - 1", 600), ("{0} * one / 2 + {0} / 2", 60)],
)
def test_a_long_chain_of_quantities_is_the_same_model(link, length):
    def model(length):
        chain = {f"x{at + 1}": link.format(f"x{at}") for at in range(length)}
        return se.Compartments(
            flows={"infection": ("S", "I", f"x{length}"), "recovery": ("I", "R", "0.3")},
            initial={"S": 490, "I": 10},
            params={"one": 1, "x0": "I / 900 * (1 + (t > 1.5))", **chain},
            observe="state",
        )

    states = pd.DataFrame({"time": range(3), "S": [490, 486, 475], "I": [10, 11, 18]})
    short, long = (se.loglik(model(x), states, method="tau_leap").value for x in (1, length))
    assert long == pytest.approx(short)


def test_a_comment_hides_only_the_rest_of_its_line():
    def model(rate):
        return se.Compartments(
            flows={"death": ("A", None, rate)}, initial={"A": 100}, observe="state", process="ode"
        )

    remarked, plain = model("0.1  # of age\n + 0.2  # of the disease"), model("0.1 + 0.2")
    assert se.simulate(remarked, [0, 1])["A"][1] == pytest.approx(100 * np.exp(-0.3), rel=1e-4)
    assert str(remarked.equations()) == str(plain.equations())
