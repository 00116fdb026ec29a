"""A user's program as it was written for version 0.1.0. Every later version must run it unchanged.

It needs only the package. Its figures are those that 0.1.0 gave, within their Monte Carlo error.
"""

import json
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib
import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

import ssm_epi as se

matplotlib.use("agg")
warnings.simplefilter("ignore", se.EpiWarning)
SAVED = Path(__file__).parents[1] / "results" / "saved" / "v1"
LOGLIK, ESTIMATES, TREND, R = -60.8, [1.976, 0.4835], [1.479, 0.619], 1.473
school = se.datasets.boarding_school_1978()


def filters():
    model = se.sir(N=763, I0=1, beta=1.8, gamma=0.45, rho=0.95, k=20, observe="prevalence", dt=0.25)
    paths = se.simulate(model, range(1, 15), n=3, seed=1)
    assert {"replicate", "time", "S", "I", "R", "cases"} <= set(paths)
    assert (paths[["S", "I", "R"]].sum(axis=1) == 763).all()
    result = se.loglik(model, school, particles=5000, replicates=5, seed=1)
    filtered = se.pfilter(model, school, particles=5000, seed=1)
    assert len(filtered.terms) == len(filtered.ess) == len(filtered.states) == 14
    assert_allclose([result.value, filtered.loglik], LOGLIK, atol=0.3)


def own_model(folder):
    model = se.Compartments(
        flows={"infection": ("S", "I", "beta * I / 763"), "recovery": ("I", "R", "gamma")},
        initial={"S": 762, "I": 1},
        params={"beta": se.Free(prior=stats.lognorm(1, scale=2)), "gamma": se.Free(0.5)},
        observe={"cases": se.NegBin("0.95 * I", size=20)},
        dt=0.25,
    )
    fit = se.fit(model, school, method="moments", seed=1)
    assert fit.converged
    assert_allclose(fit.params[["beta", "gamma"]], ESTIMATES, rtol=0.02)
    assert list(fit.intervals(level=0.9)) == ["estimate", "lower", "upper"]
    assert se.profile(fit, "beta").table is not None
    assert len(se.bootstrap(fit, replicates=4, seed=1).rt()) == 14
    assert len(se.forecast(fit, 3, draws=5, seed=1)) == 3
    assert len(se.smooth(fit, draws=5, seed=1))
    fit.save(folder / "fit.zip")
    assert se.load(folder / "fit.zip").params.equals(fit.params)


def reproduction_numbers(folder):
    table = se.datasets.flu_baltimore_1918()
    table.to_csv(folder / "cases.csv", index=False)
    generation = se.Gamma(mean=2.6, sd=1.5)
    trend = se.trend_filter(se.read(folder / "cases.csv"), generation=generation, seed=1)
    assert_allclose(trend.rt()["estimate"].iloc[[25, 60]], TREND, rtol=0.05)
    flags = "--generation 2.6,1.5 --method moments --knots 4 --penalty 1 --seed 1 --quiet"
    command = [sys.executable, "-m", "ssm_epi", "fit", "cases.csv", *flags.split(), "--out", "out"]
    subprocess.run(command, cwd=folder, check=True)
    assert {"rt.csv", "report.html", "summary.txt"} <= {x.name for x in (folder / "out").iterdir()}
    assert_allclose(se.load(folder / "out" / "fit.zip").rt()["estimate"].iloc[25], R, rtol=0.05)


def saved_fits():
    figures = json.loads((SAVED / "figures.json").read_text(encoding="utf-8"))
    for kind, expected in figures.items():
        fit = se.load(SAVED / f"{kind}.zip")
        assert_allclose([fit.loglik, fit.aic], expected["loglik"], rtol=1e-8)
        row = fit.rt(0.9).select_dtypes("number").iloc[-1] if "rt" in expected else []
        assert_allclose(row, expected.get("rt", [])[len(row) :], rtol=1e-8)
        assert "Log-likelihood" in fit.summary()
    ahead = se.forecast(se.load(SAVED / "renewal.zip"), 7, draws=5, seed=1)
    assert np.isfinite(ahead["upper"]).all()


with tempfile.TemporaryDirectory() as scratch:
    filters()
    own_model(Path(scratch))
    reproduction_numbers(Path(scratch))
    saved_fits()
print(f"The script and the saved fits of 0.1.0 work in {se.__version__}.")
