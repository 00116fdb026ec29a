"""Flags and model files must give what the same call gives in Python."""

import re

import pandas as pd
import pytest
from scipy import stats

import ssm_epi as se
from ssm_epi.cli.model_file import read_model
from ssm_epi.models.model import estimated_names

from helpers import ROOT, shared

pytestmark = pytest.mark.filterwarnings("ignore::ssm_epi.EpiWarning")

SCHOOL, EYAM = se.datasets.boarding_school_1978(), se.datasets.eyam_1666()
BED = "one.csv --population 763 --gamma 1/2 --I0 1 --beta free --observe prevalence --seed 1"
IN_BED = {"N": 763, "gamma": 0.5, "I0": 1, "beta": se.Free(), "observe": "prevalence"}
STATES = "eyam.csv --population 261 --beta free --gamma 3 --observe state --seed 1"
PLAGUE = se.sir(N=261, beta=se.Free(), gamma=3, observe="state")
LAGS = {1: 0.25, 2: 0.5, 3: 0.25}


def school_model():
    return se.Compartments(
        flows={
            "infection": ("S", "I", "beta * I / N"),
            "confinement": ("I", "B", "gamma"),
            "recovery": ("B", "R", "delta"),
        },
        initial={"S": "N - 1", "I": 1},
        params={
            "N": 800,
            "beta": se.Free(),
            "gamma": se.Free(prior=stats.lognorm(0.5)),
            "delta": se.Free(0.5, bounds=(0.1, 2)),
            "k": 20,
        },
        observe={"in_bed": se.NegBin("0.95 * B", size="k")},
    )


def renewal_fit():
    curve = se.Spline(basis="bs", degree=1, knots=2, penalty=0)
    model = se.renewal(generation=LAGS, R=curve, delay={0: 0.5, 1: 0.5}, k=20)
    return se.fit(model, SCHOOL, method="moments", outliers="keep", seed=1)


CASES = {
    f"{BED} --method if2 --particles 200 --iterations 3 --starts beta=2,k=9 --rw-sd 0.02": lambda: (
        se.fit(
            se.sir(**IN_BED),
            SCHOOL,
            method="if2",
            seed=1,
            **{"particles": 200, "iterations": 3, "starts": {"beta": 2, "k": 9}, "rw_sd": 0.02},
        )
    ),
    f"{BED} --model seir --sigma 2 --process ode": lambda: se.fit(
        se.seir(**IN_BED, sigma=2, process="ode"), SCHOOL, seed=1
    ),
    f"{BED} --method moments --bootstrap 4 --interval normal": lambda: se.bootstrap(
        se.fit(se.sir(**IN_BED), SCHOOL, method="moments", seed=1),
        replicates=4,
        interval="normal",
        seed=1,
    ),
    f"{STATES} --method diffusion": lambda: se.fit(PLAGUE, EYAM, method="diffusion", seed=1),
    "one.csv --generation lags.csv --delay 0=1,1=1 --k 20 --basis bs --degree 1 --knots 2 "
    "--penalty 0 --method moments --outliers keep --seed 1": renewal_fit,
    "one.csv --method trend_filter --generation 3,1 --degree 1 --penalty 0.1,1": lambda: (
        se.trend_filter(SCHOOL, generation=se.Gamma(mean=3, sd=1), degree=1, penalty=[0.1, 1])
    ),
    "one.csv --model school.toml --population 800 --method moments --seed 1": lambda: se.fit(
        school_model(), SCHOOL, method="moments", seed=1
    ),
}


def assert_written(fit):
    pd.testing.assert_frame_equal(pd.read_csv("x/rt.csv"), fit.rt(), rtol=1e-6)


@pytest.mark.parametrize("line", CASES)
def test_flags_give_what_python_gives(run, tmp_path, undrawn, line):
    EYAM.to_csv("eyam.csv", index=False)
    (tmp_path / "lags.csv").write_text("lag,weight\n1,0.25\n2,0.5\n3,0.25\n")
    (tmp_path / "school.toml").write_bytes((ROOT / "examples" / "school.toml").read_bytes())
    result, fit = run(f"fit {line} --out x"), CASES[line]()
    assert result.exit_code == (0 if fit.converged else 3), result.stderr
    assert_written(fit)


@pytest.mark.parametrize("method", ["tsir", "gradient_match"])
def test_regressions_take_other_names_and_a_constant_population(run, undrawn, method):
    table = pd.read_csv(shared("data/clean/london_measles.csv")).head(130).assign(population=3e6)
    table.drop(columns="population").rename(columns={"cases": "measles"}).to_csv(
        "m.csv", index=False
    )
    assert run(f"fit m.csv --method {method} --population 3e6 --cycle 1 --out x").exit_code == 0
    assert_written(getattr(se, method)(table, period=1))


def test_a_built_in_model_in_a_file(tmp_path):
    (tmp_path / "rho.csv").write_text("day,share\n0,0.25\n20,0.5\n")
    (tmp_path / "m.toml").write_text("""
        generation = { 1 = 0.5, "2.5" = 0.5 }
        R.spline.knots = 4
        observe = { cases = "incidence", deaths = "incidence" }
        rho = { cases = "rho.csv", deaths = "1/100" }
        delay.deaths = { mean = "free:9", sd = 3 }
    """)
    kind, options = read_model(tmp_path / "m.toml")
    params = getattr(se, kind)(**options).params
    assert (kind, options["generation"]) == ("renewal", {1: 0.5, 2.5: 0.5})
    assert (params["R"], params["rho_deaths"]) == (se.Spline(knots=4), 0.01)
    assert (params["delay_mean_deaths"], params["rho_cases"]([10])[0]) == (se.Free(9), 0.375)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("N = ", "not valid TOML"),
        ("N = 9\ngama = 1", "Did you mean 'gamma'"),
        ("N = 9\ngamma = [1]", "in gamma"),
        ("N = 9\ngamma.spline.knot = 3", "Did you mean 'knots'"),
        ("N = 9\ngamma.free.prior.name = 'describe'", "is not known"),
        ("N = 9\ngamma.free.prior = { name = 'gamma', a = -1 }", "No gamma distribution"),
        ("flows.a = { from = 'S', rate = \"open('x', 'w')\" }", "no function 'open'"),
        ("flows.a = { from = 'S', rate = 1 }\nobserve.y = { mean = 'a' }", "needs mean and size"),
        ("flows = 3", "must be a table"),
    ],
)
def test_a_bad_model_file_is_named(run, tmp_path, text, message):
    (tmp_path / "m.toml").write_text(text)
    result = run("fit one.csv --model m.toml --out x")
    assert (result.exit_code, "m.toml" in result.stderr, message in result.stderr) == (1, 1, 1)
    assert not (tmp_path / "x").exists()


def test_the_manuals_model_files(tmp_path):
    manual = (ROOT / "docs" / "command.md").read_text(encoding="utf-8")
    estimated = []
    for block in re.findall(r"```toml\n(.*?)```", manual, flags=re.DOTALL):
        (tmp_path / "m.toml").write_text(block)
        kind, options = read_model(tmp_path / "m.toml")
        estimated.append(set(estimated_names(getattr(se, kind)(**options))))
    own = {f"{name}[{group}]" for name in ("beta", "I0", "k") for group in ("north", "south")}
    assert estimated == [{"R", "I0", "rho_deaths", "k"}, own, {"beta", "I0", "k"}, {"effect"}]


def test_a_forecast_says_how_it_extends_a_known_curve(run, tmp_path, undrawn):
    (tmp_path / "rho.csv").write_text("day,share\n0,0.9\n14,1\n")
    result = run(f"fit {BED} --method moments --rho rho.csv --horizon 1 --quiet --out x")
    assert re.search("Warning: .*rho.*last value", result.stderr)
