import numpy as np
import pandas as pd
import pytest

import ssm_epi as se

from closed_forms import COUNTS
from helpers import series, shared
from quick_fits import METHODS, fit, poisson_rate


def test_bounds_hold_and_reaching_one_is_said():
    with pytest.warns(se.EpiWarning, match="rate is at its bound, 8"):
        result = fit(poisson_rate(se.Free(bounds=(1, 8))), series(COUNTS), "moments")
    assert 7.95 < result.params["rate"] <= 8


def test_a_long_upper_tail_does_not_put_an_estimate_at_its_lower_bound():
    model = se.Compartments(
        flows={
            "infection": ("S", "I", "beta * (I + B) / 763"),
            "to_bed": ("I", "B", "gamma"),
            "recovery": ("B", "R", "delta"),
        },
        initial={"S": 762, "I": 1},
        params=dict.fromkeys(("beta", "gamma", "delta"), se.Free()),
        observe={"cases": se.Poisson("B")},
        dt=0.125,
    )
    result = se.fit(model, se.datasets.boarding_school_1978(), method="moments")
    estimate, lower, upper = result.intervals().loc["gamma"]
    assert upper > 50 * estimate > 50 * lower > 25
    assert not result.warnings


def test_a_seasonal_curve_from_no_starts():
    data = pd.read_csv(shared("reference/seasonal.csv")).query("replicate == 1")
    model = se.sir(
        N=5e6, beta=se.Spline(period=26), gamma=1, mu=1 / 1300, S0=se.Free(), rho=se.Free()
    )
    result = se.fit(model, data, method="moments")
    curve = result.curve("beta")
    truth = 500 / 26 * (1 + 0.15 * np.cos(2 * np.pi * curve["time"] / 26))
    assert np.sqrt(np.mean(np.log(curve["estimate"] / truth) ** 2)) < 0.035


@METHODS
def test_a_search_loses_only_the_impossible_points(method):
    model = se.Compartments(
        flows={"arrival": (None, "X", "a - 50")},
        params={"a": se.Free(bounds=(0, 200))},
        observe={"cases": se.Binomial("arrival", 0.5)},
    )
    assert fit(model, series(COUNTS), method).params["a"] == pytest.approx(
        50 + 2 * COUNTS.mean(), abs=1.5
    )


def test_susceptibles_without_a_bound_are_sought_among_numbers_of_people():
    beta = pd.Series(13 * (1 + 0.15 * np.cos(2 * np.pi * np.arange(131) / 26)))
    true = se.sir(N=5e6, beta=beta, gamma=1, mu=1 / 1300, S0=420e3, I0=1000, rho=0.5, k=30, dt=0.25)
    data = se.simulate(true, range(1, 131), seed=1)[["time", "cases"]]
    free = true.with_params(beta=se.Spline(period=26), S0=se.Free(), rho=se.Free())
    assert se.fit(free, data, method="moments").params["S0"] == pytest.approx(420e3, rel=0.2)
