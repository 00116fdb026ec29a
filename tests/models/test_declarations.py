import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssm_epi as se

from helpers import series

SIR = {"N": 1000, "beta": 2, "gamma": 1, "I0": 5, "k": 10}
DECAY = {"flows": {"decay": ("A", "B", "rate")}, "initial": {"A": 10}, "params": {"rate": 1}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gama": 1}, "Did you mean 'gamma'"),
        ({"observe": "incidnce"}, "Did you mean 'incidence'"),
        ({"noise": "negbinom"}, "Did you mean 'negbin'"),
        ({"process": "gilespie"}, "Did you mean 'gillespie'"),
        ({"rho": 1.5}, "rho must be between 0 and 1"),
        ({"rho": se.Free(bounds=(0, 2))}, "rho must be between 0 and 1"),
        ({"beta": -1}, "beta must be 0 or more"),
        ({"beta": [2]}, "beta must be a number"),
        ({"beta": np.nan}, "beta must be a number"),
        ({"beta": pd.Series([1, np.nan])}, "no finite value at time 1"),
        ({"gamma": np.inf}, "gamma must be finite"),
        ({"k": 0}, "k must be positive"),
        ({"S0": 999}, "more than N"),
        ({"I0": se.Spline()}, "only at the start"),
        ({"dt": 0}, "dt must be a positive"),
        ({"dt_correction": "no"}, "True or False"),
        ({"noise": "betabinomial"}, "below 1"),
        ({"observe": {"a": "incidence"}, "rho": {"b": 0.5}}, "no stream"),
    ],
)
def test_bad_sir(change, message):
    with pytest.raises(ValueError, match=message):
        se.sir(**SIR | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"params": {"rat": 1}}, "uses 'rate'.*Did you mean 'rat'"),
        ({"initial": {"a": 10}}, "Did you mean 'A'"),
        ({"initial": {"A": "B"}}, "not a parameter"),
        ({"flows": {"decay": ("A", "rate")}}, r"\(from, to, rate\)"),
        ({"flows": {"decay": ("A", "A", "rate")}}, "two compartments"),
        ({"flows": {"A": ("A", "B", "rate")}}, "more than one"),
        ({"flows": {"t": ("A", "B", "rate")}}, "cannot be a name"),
        ({"flows": {"decay": ("A", "B", "expp(rate)")}}, "Did you mean 'exp'"),
        ({"observe": {"y": se.Poisson("decy")}}, "Did you mean 'decay'"),
        ({"observe": {"y": "decay"}}, "se.Poisson"),
        ({"params": {"rate": 1, "idle": se.Free()}}, "No expression uses idle"),
    ],
)
def test_bad_compartments(change, message):
    with pytest.raises(se.ModelError, match=message):
        se.Compartments(**DECAY | change)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: se.sir(N=10), "needs gamma="),
        (lambda: se.Spline(knot=3), "Did you mean 'knots'"),
        (lambda: se.Spline(knots=[3, 2]), "increase"),
        (lambda: se.Spline(penalty=-1), "penalty"),
        (lambda: se.Free(strat=1), "Did you mean 'start'"),
        (lambda: se.Free(5, bounds=(0, 1)), "outside"),
        (lambda: se.Free(prior=stats.poisson(1)), "continuous"),
        (lambda: se.NegBin("x", sise=1), "Did you mean 'size'"),
        (lambda: se.sir(**SIR).with_params(bta=1), "Did you mean 'beta'"),
        (lambda: se.simulate(se.sir(N=10, gamma=1), [1]), "beta, I0 and k"),
        (lambda: se.simulate(se.sir(**SIR), [2, 1]), "increase"),
        (lambda: se.pfilter(se.sir(**SIR), series([1]), particle=5), "Did you mean 'particles'"),
        (lambda: se.pfilter(se.sir(**SIR), series([1]), seed=-1), "seed"),
        (lambda: se.pfilter(se.sir(**SIR), series([1, 2.5])), "2.5 at time 2"),
        (lambda: se.loglik(se.sir(**SIR), series([1]), method="moment"), "Did you mean 'moments'"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(se.EpiError, match=message):
        call()


def test_models_are_immutable_and_can_be_sent_to_other_processes():
    curve = pd.Series([2.0, 1.0], [0, 5])
    model = se.sir(**SIR | {"beta": curve})
    before = se.simulate(model, range(1, 6), seed=1)
    curve[:] = 0
    model.with_params(gamma=3)
    with pytest.raises(AttributeError):
        model.dt = 1
    with pytest.raises(TypeError):
        model.params["gamma"] = 2
    pd.testing.assert_frame_equal(
        se.simulate(pickle.loads(pickle.dumps(model)), range(1, 6), seed=1), before
    )


def test_a_known_curve_must_span_the_times():
    model = se.sir(**SIR | {"beta": pd.Series([2.0, 1.0], [1, 5])})
    assert model.params["beta"]([2, 5]) == pytest.approx([1.75, 1])
    se.simulate(model, range(1, 6))
    with pytest.raises(se.ModelError, match="beta runs from time 1 to time 5"):
        se.simulate(model, range(1, 7))
    with pytest.raises(se.ModelError, match="indexed by numbers"):
        se.simulate(model, pd.date_range("2021-01-01", periods=3))
