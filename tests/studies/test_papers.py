"""The helpers that the papers' studies in benchmarks/ share."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ssm_epi as se


@pytest.fixture(scope="module")
def papers():
    return runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "papers.py")


def test_a_quick_study_skips_slow_methods_and_resumes_at_a_larger_size(papers, tmp_path):
    truth = se.sir(N=10_000, I0=20, beta=2, gamma=1, k=50, process="ode")
    free = truth.with_params(beta=se.Free())
    methods = {"one free": free, "two free": free.with_params(gamma=se.Free())}

    def run(*arguments):
        parser = papers["parser_for"]("", quick=2, full=3)
        options = parser.parse_args([*arguments, "--folder", str(tmp_path)])
        return papers["run"]("a", {"b": truth}, methods, options, ["two"], times=range(1, 11))

    quick, full = run("--quick"), run()
    assert papers["scores"](quick)["method"].unique().tolist() == ["one free"]
    assert set(papers["scores"](full)["replicates"]) == {3}
    # A fit that was run again would not take exactly as long.
    assert full.runs["seconds"][:2].tolist() == quick.runs["seconds"].tolist()
    with pytest.raises(SystemExit, match="two free"):
        run("--methods", "three")


def test_the_error_of_a_shape_ignores_each_fit_s_level(papers):
    errors = [1.1, 0.9, -3.3, -2.7]
    estimates = pd.DataFrame({"replicate": [1, 1, 2, 2], "time": [1, 2, 1, 2], "truth": 2.0})
    estimates = estimates.assign(method="any", quantity="beta", estimate=2 * np.exp(errors))
    assert papers["shape_errors"](estimates).item() == pytest.approx(np.sqrt((0.01 + 0.09) / 2))


def test_a_score_without_a_monte_carlo_error_stands_alone(papers):
    assert papers["with_error"]([0.951, 0.5], [0.02, np.nan], 2) == ["0.95 ± 0.02", "0.50"]
