"""TOML model files, with their values and their text changed, read as the command reads them."""

import datetime
import json
import tomllib

import click
import pandas as pd

import ssm_epi as se
from ssm_epi.cli.models import state_model

from .mutations import WORDS, attempt, edit, few, garbled

SOUND = [
    """
    generation = { mean = 4.7, sd = 2.9 }
    R.spline = { basis = "cr", knots = 4, penalty = 1, degree = 3, link = "log" }
    observe = { cases = "incidence", deaths = "incidence" }
    rho = { cases = 0.3, deaths = "free" }
    delay.deaths = { mean = 5, sd = 2 }
    reporting_delay.deaths = { 0 = 0.5, 1 = 0.3, 2 = 0.2 }
    jumps.cases = { 2021-03-05 = 5 }
    I0.free = { start = 10, bounds = [1, 1000], prior = { name = "lognorm", s = 1, scale = 10 } }
    """,
    """
    model = "renewal"
    generation = { 1 = 0.2, 2 = 0.5, 3 = 0.3 }
    R.walk = { start = 1.2, sd = 0.05, order = 2 }
    N = 1e5
    I0 = 10
    k = 20
    imports = 0.5
    seeding = "pulse"
    delay = "0=0.5,2=0.5"
    reporting_delay = { mean = 2, sd = 1 }
    weekday = { Sat = 0.6, Sun = 0.4 }
    """,
    """
    model = "seir"
    N = 10000
    beta = "R0 * gamma * (1 - 0.3 * (t > date('2021-03-04')))"
    gamma = "1/4"
    sigma = 0.5
    I0 = 20
    rho.series = { file = "curve.csv", column = "value" }
    k = 10
    latent_stages = 2
    waning = 0.01
    mu = 0.001
    rate_noise = 0.1
    process = "tau_leap"
    dt = 0.5
    dt_correction = false
    noise = "negbin"
    delay = { mean = 2, sd = 1 }
    params = { R0 = 2.5 }
    events.jabs = { from = "S", to = "R", share = 0.05, at = 2021-03-03, every = 2 }
    """,
    """
    gamma = 0.25
    N.each = { north = 5000, south = 8000 }
    beta = { each = 0.5 }
    I0.each = { file = "sizes.csv", column = "size", by = "region" }
    k = 15
    rho.steps = "curve.csv"
    mixing = { north = [1, 0.2], south = { north = 0.3, south = 0.8 } }
    """,
    """
    initial = { S = "N - I0", I = "I0" }
    params = { N = 1000, beta = 0.6, gamma = "1/5", I0 = 10, k = 8, wobble = 0.1 }
    rate_noise = { infection = "wobble" }
    reproduction = "beta / gamma"
    delay = { 0 = 0.7, 1 = 0.3 }
    flows.infection = { from = "S", to = "I", rate = "beta * I / N" }
    flows.recovery = ["I", "R", "gamma"]
    flows.birth = { to = "S", rate = 2 }
    observe.cases = { noise = "negbin", mean = "0.3 * infection", size = "k" }
    observe.deaths = { noise = "poisson", mean = "0.1 * recovery" }
    """,
    """
    dt = 0.5
    initial = { S = "N - 50", I = 50 }
    step.new = "binomial(S, 1 - exp(-beta * I / N * dt))"
    step.S = "S - new"
    step.I = "0.9 * I + new"
    params = { N = 1e4, beta = "0.4 * exp(effect * (t > 3))", effect = -0.3 }
    events.campaign = { from = "S", count = 20, at = [2021-03-02, 2021-03-06] }
    observe.cases = { noise = "roundednormal", mean = "0.3 * new", sd = "sqrt(new)" }
    """,
]
KEYS = [
    "model", "N", "beta", "R", "I0", "S0", "E0", "k", "rho", "scale", "noise", "observe", "delay",
    "reporting_delay", "weekday", "jumps", "imports", "births", "mu", "process", "dt", "mixing",
    "params", "events", "infectious_stages", "rate_noise", "generation", "seeding", "initial",
]  # fmt: skip
VALUES = [
    "free", "free:1e400", "spline", "spline:0", "walk", "walk2:-1", "auto", "each:free", "pooled:",
    "each:sizes.csv", "each:north=1,south=2", "steps:curve.csv", "curve.csv", "sizes.csv", "none",
    "model.toml", "1e6,1", "2,1e-9", "free,2", "1=1,1e9=1", "gillespie", "ode", "diffusion",
    "state", "prevalence", "binomial", "lognormal", "normal", "S", "I", "t", "1 / t",
    datetime.date(2021, 3, 4), datetime.date(2202, 1, 1), datetime.time(3),
    datetime.datetime(2021, 3, 4, 12, tzinfo=datetime.UTC), [1, 2], [[1, 2]], ["a", "b", "c"],
    {"each": "free", "pooled": True}, {"spline": {"knots": [2, 4], "period": 7, "window": 3}},
    {"free": {"prior": {"name": "beta", "a": 2, "b": 2}}}, {"walk": {"link": "logit"}},
    {"each": {"series": "curve.csv"}}, {"mean": "free", "sd": 1}, {"cases": 0.5},
]  # fmt: skip
FILES = {
    "curve.csv": "date,value\n2021-02-01,0.4\n2021-03-04,0.5\n2021-04-01,0.6\n",
    "sizes.csv": "region,size\nnorth,10\nsouth,20\n",
}
DAYS = pd.date_range("2021-03-01", periods=8)


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{toml(str(x))} = {toml(y)}" for x, y in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml, value))}]"
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False)
    return str(value)


def case(rng, folder):
    table = tomllib.loads(rng.choice(SOUND))
    for _ in range(few(rng)):
        if rng.random() < 0.2:
            key = rng.choice(KEYS)
            table[key] = rng.choice((1, "free"))
            edit(rng, table, VALUES, among=[(table, key)])
        else:
            edit(rng, table, VALUES)
    text = "".join(f"{toml(key)} = {toml(value)}\n" for key, value in table.items())
    files = FILES | {"model.toml": text}
    if rng.random() < 0.15:
        name = rng.choice(sorted(files))
        files[name] = garbled(rng, files[name], [*"[]{}=.,#\"'", *WORDS])
    for name, content in files.items():
        (folder / name).write_bytes(content.encode())
    flags = {"model": str(folder / "model.toml")}
    flags |= rng.choice([{}] * 8 + [{"N": 1e4}, {"dt": 1.0}])
    try:
        model = state_model(flags, {}, own_population=False, joint=True)[0].model()
    except click.ClickException as error:  # the command's own form of a refusal
        raise se.ModelError(error.message) from None
    repr(model)
    attempt(model.equations)
    values = {x: 0.9 for x, y in model.params.items() if isinstance(y, se.Free | se.Spline)}
    model = attempt(model.with_params, **values) or model
    counts = attempt(se.simulate, model, DAYS, seed=1)
    if counts is not None and rng.random() < 0.5:
        counts = counts.filter(["group", "time", "cases", "deaths"])
        attempt(se.loglik, model, counts, method="moments")
