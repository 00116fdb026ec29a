"""Equations, events, derived quantities and steps in a model file and at the command."""

import pandas as pd
import pytest
from click.testing import CliRunner

import ssm_epi as se
from ssm_epi.cli.main import main
from ssm_epi.cli.model_file import read_model

DAYS = pd.date_range("2021-03-01", periods=30)
COVARIATES = pd.DataFrame({"date": DAYS, "heat": [0.5, 1.5, 1.0] * 10, "doses": [0, 40] * 15})
EQUATIONS = """
dt = 0.5
[initial]
S = "N - 100"
I = 100
[step]
new = "binomial(S, 1 - exp(-beta * I / N * dt))"
gone = "binomial(I, 1 - exp(-0.25 * dt))"
S = "S - new"
I = "I + new - gone"
[params]
N = 1e5
effect = "free:-0.1"
beta = "0.6 * exp(effect * heat) * (0.8 if t > date('2021-03-20') else 1)"
heat = { steps = { file = "covariates.csv", column = "heat" } }
[events]
jabs = { from = "S", count = { series = { file = "covariates.csv", column = "doses" } } }
drive = { from = "S", share = 0.1, at = 2021-03-10, every = 7 }
[observe]
cases = { noise = "roundednormal", mean = "new", sd = "sqrt(new)" }
sewage = { noise = "lognormal", median = "I", sd = 0.3 }
"""


def in_python(effect):
    known = COVARIATES.set_index("date")
    return se.Equations(
        initial={"S": "N - 100", "I": 100},
        step={
            "new": "binomial(S, 1 - exp(-beta * I / N * dt))",
            "gone": "binomial(I, 1 - exp(-0.25 * dt))",
            "S": "S - new",
            "I": "I + new - gone",
        },
        params={
            "N": 1e5,
            "effect": effect,
            "beta": "0.6 * exp(effect * heat) * (0.8 if t > date('2021-03-20') else 1)",
            "heat": se.Steps(known["heat"]),
        },
        events={
            "jabs": se.Event("S", None, count=known["doses"]),
            "drive": se.Event("S", None, share=0.1, at="2021-03-10", every=7),
        },
        observe={"cases": se.RoundedNormal("new", "sqrt(new)"), "sewage": se.LogNormal("I", 0.3)},
        dt=0.5,
    )


def run(folder, *flags):
    words = ["fit", "counts.csv", "--out", "out", "--method", "moments", "--overwrite", *flags]
    result = CliRunner().invoke(main, words)
    assert result.exit_code == 0, result.output
    return se.load(folder / "out" / "fit.zip")


def test_a_file_of_equations_gives_the_fit_that_python_does(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = se.simulate(in_python(-0.3), DAYS, seed=1)[["time", "cases", "sewage"]][5:]
    table.to_csv("counts.csv", index=False)
    COVARIATES.to_csv("covariates.csv", index=False)
    (tmp_path / "model.toml").write_text(EQUATIONS, encoding="utf-8")
    fit = run(tmp_path, "--model", "model.toml", "--start", "2021-02-28")
    data = se.read(table, value=["cases", "sewage"], start="2021-02-28")
    expected = se.fit(in_python(se.Free(-0.1)), data, method="moments")
    pd.testing.assert_frame_equal(fit.intervals(), expected.intervals())
    assert fit.params["effect"] == pytest.approx(-0.3, abs=0.05)
    assert set(pd.read_csv("out/curves.csv")["parameter"]) == {"beta"}
    assert "beta(t)" in [axes.get_title(loc="left") for axes in fit.plot().axes]
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "<mi>β</mi>" in page
    assert "The process starts at 2021-02-28" in page


def test_stages_and_waning_have_flags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = {"latent_stages": 2, "infectious_stages": 3, "waning": 0.01, "sigma": 0.5}
    truth = se.seir(N=1e5, beta=0.5, gamma=0.25, I0=100, k=30, **options)
    se.simulate(truth, DAYS, seed=1)[["time", "cases"]].to_csv("counts.csv", index=False)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    flags += ["--model=seir", "--N=1e5", "--gamma=0.25", "--beta=free", "--no-profiles"]
    fit = run(tmp_path, *flags)
    assert "dI_3/dt" in fit.model.equations()
    assert fit.params["beta"] == pytest.approx(0.5, rel=0.1)
    assert fit.settings["profiles"] is False


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('beta = "betas.csv"', "not a number, a fraction, 'free', 'spline' or a file"),
        ('beta = { steps = "betas.csv" }', "no file 'betas.csv'"),
        ('events = { jab = { from = "S", when = 3 } }', "An event has no option 'when'"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, message):
    (tmp_path / "model.toml").write_text(text, encoding="utf-8")
    with pytest.raises(se.ModelError, match=message):
        read_model(tmp_path / "model.toml")
