"""Starts from the model's own formulas, and what a search says of its end."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import ssm_epi as se
from ssm_epi.fitting import many_starts
from ssm_epi.fitting.naive_model import naive_loglik
from ssm_epi.fitting.uses import exponents, time_powers
from ssm_epi.models.model import dynamics_of
from ssm_epi.parallel import progress

from helpers import series

TRUTH = se.sir(N=1e5, beta=0.5, gamma=0.25, I0=50, k=50, dt=0.5)
COUNTS = se.simulate(TRUTH, range(1, 61), seed=1)[["time", "cases"]]


def test_units_of_time_and_exponents_are_read_from_the_formulas():
    wanted = {"R0": 0, "gamma": -1, "iota": 0, "alpha": 0, "decay": -1, "noise": 0.5, "psi": 0}
    model = se.Compartments(
        flows={
            "infection": ("S", "I", "R0 * gamma * exp(-decay * t) * (I + iota)**alpha / 1000"),
            "recovery": ("I", None, "gamma"),
        },
        rate_noise={"infection": "noise"},
        params=dict.fromkeys(wanted, se.Free()),
        observe={"cases": se.RoundedNormal("recovery", "psi * recovery")},
    )
    found = time_powers(dynamics_of(model), list(wanted))
    assert {name: found[name] for name in wanted} == wanted
    assert exponents(dynamics_of(model)) == ["alpha"]


def test_the_naive_likelihood_is_the_maximum_of_its_autoregression():
    y = COUNTS["cases"].to_numpy(float)
    before = np.append(y[1], y[:-1])

    def minus(logs):
        a, b, k = np.exp(logs)
        return -stats.nbinom.logpmf(y, k, k / (k + a + b * before)).sum()

    best = -optimize.minimize(minus, [0, 0, 2], method="Nelder-Mead").fun
    assert naive_loglik(dynamics_of(TRUTH).streams[0], y) == pytest.approx(best, abs=0.1)


def test_a_fit_that_the_naive_model_beats_says_so():
    assert not se.fit(TRUTH.with_params(beta=se.Free()), COUNTS, method="moments").warnings
    waves = series(np.round(200 * np.exp(np.sin(np.arange(80) / 5))))
    model = se.renewal(generation={1: 1}, R=1, I0=se.Free(), process="ode")
    with pytest.warns(se.EpiWarning) as caught:
        se.fit(model, waves, method="moments")
    assert any("A naive model" in str(each.message) for each in caught)


def test_a_maximum_that_no_second_start_reaches_is_not_converged(monkeypatch):
    free = TRUTH.with_params(beta=se.Free())
    found = se.fit(free, COUNTS, method="moments").settings["search"]
    assert found["at_top"] == found["starts"] >= 5
    monkeypatch.setattr(many_starts, "_at_top", lambda ends: 1)
    with pytest.warns(se.EpiWarning, match=r"only one of \d\d starts reached this maximum"):
        assert not se.fit(free, COUNTS, method="moments").converged


def test_intervals_from_the_curvature_are_near_the_profiles():
    free = TRUTH.with_params(beta=se.Free(), k=se.Free())
    quick, traced = (se.fit(free, COUNTS, method="moments", profiles=x) for x in (False, True))
    assert "intervals from the curvature" in quick.summary()
    assert "curvature" not in traced.summary()
    pd.testing.assert_frame_equal(quick.intervals(), traced.intervals(), rtol=0.1)
    assert not quick.intervals().equals(traced.intervals())


def test_progress_shows_the_best_loglik(capsys, monkeypatch):
    real = progress.tqdm
    monkeypatch.setattr(progress, "tqdm", lambda **options: real(mininterval=0, **options))
    fit = se.fit(TRUTH.with_params(beta=se.Free()), COUNTS, method="moments", progress=True)
    assert f"best log-likelihood {fit.loglik:,.1f}" in capsys.readouterr().err
