"""One small fit of every kind. Run this file to write the samples of a new version of the format.

The samples of a released version are never written again: they are what users have on disk.
"""

import functools
import json
import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import ssm_epi as se
from ssm_epi.results.fit import details_of
from ssm_epi.results.grouped_fit import GroupedFit
from ssm_epi.results.storage.schema import RECORDS
from ssm_epi.results.storage.versions import VERSION

# numba compiles the global generator's functions only.
# ruff: noqa: NPY002

SAMPLES = Path(__file__).parent / "results" / "saved"
SIR = se.sir(N=1e5, I0=200, beta=1.6, gamma=0.8, rho=0.5, k=30, dt=0.5)
FREE = SIR.with_params(beta=se.Free())
SMALL = {"particles": 100, "iterations": 3, "replicates": 2, "seed": 1}


def initial(x, p):
    x.level = np.random.normal(2.0, 1.0)


def step(x, p, t, dt):
    x.level = p.decay * x.level + np.random.normal(0.0, 1.0)


def log_density(y, x, p, t):
    return -0.5 * ((y.cases - x.level) / p.noise) ** 2 - math.log(p.noise * math.sqrt(2 * math.pi))


def report(y, x, p, t):
    y.cases = np.random.normal(x.level, p.noise)


def markov(**changes):
    parts = {"initial": initial, "step": step, "log_density": log_density, "report": report}
    params = {"decay": se.Free(0.7, bounds=(0, 1)), "noise": 0.7}
    return se.Markov(**{"states": ["level"], "params": params, **parts, **changes})


@functools.cache
def counts():
    return se.simulate(SIR, range(1, 13), seed=1)[["time", "cases"]]


def _renewal():
    days = pd.date_range("2021-03-01", periods=28)
    cases = np.round(300 * 1.02 ** np.arange(28) * np.where(days.day_of_week > 4, 0.5, 1.2))
    cases += np.random.default_rng(1).integers(-25, 25, 28)
    cases[9], cases[17] = np.nan, 4000
    model = se.renewal(
        generation=se.Gamma(mean=3, sd=1),
        R=se.Spline(knots=[days[13].date()], degree=1),
        delay={0: 0.5, 1: 0.5},
        rho=pd.Series([0.5, 0.6], days[[0, -1]] + pd.to_timedelta([-1, 30], "D")),
        dt=1,
    )
    return se.fit(model, pd.DataFrame({"time": days, "cases": cases}), method="moments", seed=1)


def _compartments():
    model = se.Compartments(
        flows={"infection": ("S", "I", "beta * I / 5000"), "recovery": ("I", None, "gamma")},
        initial={"S": 4950, "I": 50},
        params={"beta": 1.6, "gamma": 0.8, "rho": 0.5, "sigma": 0.05},
        observe={
            "cases": se.Binomial("infection", "rho"),
            "tests": se.BetaBinomial("infection", 0.3, 80),
            "ill": se.Normal("I", "10 + 0.1 * I"),
            "deaths": se.Poisson("0.05 * recovery"),
            "leaving": se.NegBin("recovery", 40),
        },
        rate_noise={"infection": "sigma"},
    )
    streams = ["time", "cases", "tests", "ill", "deaths", "leaving"]
    data = se.simulate(model, range(1, 9), seed=1)[streams]
    free = {
        "beta": se.Free(prior=stats.gamma(8, scale=0.2)),
        "rho": se.Free(prior=stats.beta(2, 2)),
    }
    return se.fit(model.with_params(**free), data, method="trajectory", seed=1)


def _states(method, beta):
    truth = se.sir(N=120, I0=12, beta=1.6, gamma=0.8, observe="state", dt=0.05)
    data = se.simulate(truth, np.arange(0, 3, 0.25), seed=1)[["time", "S", "I"]]
    return se.fit(truth.with_params(beta=beta, I0=se.Free()), data, method=method, seed=1)


@functools.cache
def _endemic():
    rows = np.arange(79)
    beta = pd.Series(19 * (1 + 0.15 * np.cos(2 * np.pi * rows / 26)), rows)
    model = se.sir(N=5e6, beta=beta, gamma=1, mu=1 / 1300, S0=250_000, I0=2000, rho=0.7, k=100)
    table = se.simulate(model, rows[1:], seed=1)[["time", "cases"]]
    return table.assign(births=5e6 / 1300, population=5e6)


def _markov():
    data = se.simulate(markov().with_params(decay=0.8), range(1, 16), seed=1)[["time", "cases"]]
    return se.fit(markov(), data, **SMALL)


def with_basis(basis):
    period = 12 if basis in ("cc", "cp") else None
    curve = se.Spline(basis=basis, knots=3, period=period, penalty=5)
    return se.fit(SIR.with_params(beta=curve), counts(), method="moments", starts=1, seed=1)


def _seir():
    delay = se.Gamma(mean=se.Free(1, bounds=(0.5, 2)), sd=0.5)
    model = se.seir(N=1e5, I0=200, beta=se.Free(), gamma=0.8, sigma=4, rho=0.5, delay=delay, dt=0.5)
    return se.fit(model, counts(), method="moments", starts={"beta": 2.0}, seed=1)


def _equations():
    days = pd.date_range("2021-03-01", periods=16)
    model = se.Equations(
        initial={"X": 200, "level": "normal(0, 0.1)"},
        step={
            "level": "0.5 * level + normal(0, 0.1)",
            "new": "poisson(rate * exp(level) * dt)",
            "X": "X + new",
        },
        events={
            "cull": se.Event("X", None, share=0.3, at="2021-03-04", every=7),
            "stock": se.Event(None, "X", count=pd.Series([20, 40], days[[2, 9]])),
        },
        params={
            "effect": -0.3,
            "heat": se.Steps(pd.Series(np.arange(40) % 3, pd.date_range("2021-02-20", periods=40))),
            "rate": "40 * exp(effect * heat) if t > date('2021-03-02') else 30",
        },
        observe={
            "cases": se.RoundedNormal("new", "sqrt(new)"),
            "sewage": se.LogNormal("X / 100", 0.2, limit=3),
        },
    )
    table = se.simulate(model, days, seed=1)[["time", "cases", "sewage"]]
    data = se.read(table, value=["cases", "sewage"], start="2021-02-26")
    return se.fit(model.with_params(effect=se.Free(-0.1)), data, method="moments")


def _walk():
    model = SIR.with_params(beta=se.RandomWalk(sd=0.05), rho=se.RandomWalk(0.5, 0.01, order=2))
    return se.fit(model, counts(), method="moments")


QUICK = {"method": "moments", "starts": 1, "profiles": False, "seed": 1}
TOWNS = ("$a_{$", "<b>=1")
SIZES = se.Each(dict(zip(TOWNS, (1e5, 4e4), strict=True)))


def _panel():
    truth = se.sir(N=SIZES, I0=200, beta=1.6, gamma=0.8, rho=0.5, k=30, dt=0.5)
    table = se.simulate(truth, range(1, 13), seed=1)[["group", "time", "cases"]]
    beta = se.Each(se.Spline(knots=1, degree=1), pooled=True)
    model = se.sir(N=SIZES, I0=se.Free(), beta=beta, gamma=0.8, rho=0.5, dt=0.5)
    return se.fit(model, se.read(table.iloc[:-2], by="group"), **QUICK)


def _coupled():
    contacts = pd.DataFrame([[0.9, 0.1], [0.3, 0.6]], TOWNS, TOWNS)
    stated = {"N": SIZES, "I0": 200, "gamma": 0.8, "k": 30, "dt": 0.5, "mixing": contacts}
    table = se.simulate(se.sir(**stated, beta=1.6, rho=0.5), range(1, 13), seed=1)
    model = se.sir(**stated, rho=se.Each(se.Free(), pooled=True))
    model = model.with_params(beta=se.Free())
    return se.fit(model, se.read(table, by="group", value="cases"), **QUICK)


def _late():
    """Half of each count is on time, most of the rest a row late, and a little two rows late."""
    table = counts()
    parts = [
        table.assign(delay=delay, cases=np.round(share * table["cases"]))
        for delay, share in enumerate((0.5, 0.45, 0.05))
    ]
    data = se.read(pd.concat(parts), reported="delay", until=12)
    return se.fit(FREE, data, **QUICK)


KINDS = {
    "late": _late,
    "panel": _panel,
    "coupled": _coupled,
    "walk": _walk,
    "equations": _equations,
    "auto": lambda: se.fit(FREE, counts(), **SMALL),
    "if2": lambda: se.fit(FREE, counts(), method="if2", starts=2, rw_sd={"beta": 0.02}, **SMALL),
    "continued": lambda: se.fit(FREE, counts(), method="if2", starts=made("if2"), **SMALL),
    "seir": _seir,
    "thin_plate": lambda: with_basis("tp"),
    "renewal": _renewal,
    "trajectory": _compartments,
    "tau_leap": lambda: _states("tau_leap", se.Spline(knots="bic", degree=0, window=2)),
    "diffusion": lambda: _states("diffusion", se.Free()),
    "exact": lambda: _states("exact", se.Free()),
    "markov": _markov,
    "trend_filter": lambda: se.trend_filter(counts(), generation={1: 0.5, 2: 0.5}, seed=1),
    "tsir": lambda: se.tsir(_endemic(), regression="linear", period=26),
    "gradient_match": lambda: se.gradient_match(_endemic(), gamma=1, mu=1 / 1300, period=26),
    "bootstrap": lambda: se.bootstrap(made("auto"), replicates=8, seed=1),
    "posterior": lambda: se.posterior(made("auto"), draws=20, warmup=10, chains=2, seed=1),
}


@functools.cache
def made(kind):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", se.EpiWarning)  # they are too small to converge
        return KINDS[kind]()


def tables_of(fit, level=0.9):
    """Every table that a fit gives by itself."""
    curves = [
        *details_of(fit).constants,
        *details_of(fit).curves,
        *details_of(fit).derived,
        *(fit.model.params if fit.model else ()),
    ]
    tables = {f"curve {name}": fit.curve(name, level) for name in curves}
    tables |= {"intervals": fit.intervals(level), "data": fit.data.to_frame()}
    tables |= {"predicted": fit.predicted(level), "diagnostics": fit.diagnostics(), **fit.tables}
    if details_of(fit).reproduction is not None:
        tables |= {"rt": fit.rt(level), "now": fit.now(level).to_frame().T.infer_objects()}
    elif isinstance(fit, GroupedFit):
        tables |= {"rt": fit.rt(level), "now": fit.now(level)}
    return tables if fit.traces is None else tables | {"the traces": fit.traces}


def figures_of(fit):
    """A few numbers from each table, and the likelihood of the model where no draw decides it."""
    figures = {"loglik": [fit.loglik, fit.aic]}
    for name, table in tables_of(fit).items():
        if name != "diagnostics" and len(table):
            rows = table.select_dtypes("number").iloc[[len(table) // 2, -1]]
            figures[name] = rows.to_numpy(dtype=float).ravel().tolist()
    if fit.method in ("moments", "trajectory", "exact", "diffusion"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", se.EpiWarning)
            figures["model"] = [se.loglik(fit.model, fit.data, method=fit.method).value]
    return figures


def format_now():
    """The tags and their fields."""
    return {tag: sorted(record.fields) for tag, record in RECORDS.items()}


if __name__ == "__main__":
    folder = SAMPLES / f"v{VERSION}"
    folder.mkdir()
    for kind in KINDS:
        made(kind).save(folder / f"{kind}.zip")
    figures = {kind: figures_of(made(kind)) for kind in KINDS}
    for name, content in (("figures", figures), ("format", format_now())):
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(x)}" for key, x in content.items())
        (folder / f"{name}.json").write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")
