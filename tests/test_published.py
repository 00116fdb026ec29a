"""The measles and cholera models of the benchmarks, against the published log-likelihoods."""

import runpy

import numpy as np
import pytest

import ssm_epi as se

from helpers import ROOT, shared

pytestmark = pytest.mark.filterwarnings("ignore:.*read only as each step starts")


@pytest.fixture
def published(monkeypatch):
    monkeypatch.setenv("SSM_EPI_SHARED", str(shared("published").parent))
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return runpy.run_path(str(ROOT / "benchmarks" / "published_models.py"))


@pytest.mark.parametrize(
    ("name", "expected", "error"),
    [("London", -3803.6, 1.3), ("Halesworth", -319.4, 0.8), ("Dhaka", -3747.9, 0.8)],
)
def test_the_published_values_give_the_published_likelihood(published, name, expected, error):
    """`error` joins the standard errors of the reference and of these filters."""
    model, data, values = published["dhaka"]() if name == "Dhaka" else published["measles"](name)
    found = se.loglik(model.with_params(**values), data, particles=2048, replicates=3, seed=1)
    assert abs(found.value - expected) < 4 * error


@pytest.mark.filterwarnings("ignore:The data cannot tell")
def test_the_search_finds_londons_hill_with_no_starts(published):
    model, data, values = published["measles"]("London")
    fit = se.fit(model, data, method="moments", starts=6)
    assert fit.converged
    assert fit.loglik > se.loglik(model.with_params(**values), data, method="moments").value
    assert abs(np.log(fit.params["R0"] / values["R0"])) < 0.3
    assert fit.settings["profiles"] is False
