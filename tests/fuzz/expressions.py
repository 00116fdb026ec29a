"""Random expressions, sound and garbled, in each place of a model that takes one."""

import pandas as pd

import ssm_epi as se

from .mutations import NUMBERS, WORDS, attempt, garbled

NAMES = ["S", "I", "N", "beta", "gamma", "t", "t", "dt", "pi", "heat", "extra", "infection"]
OPERATORS = [*"+-**//%<>", "**", "<=", ">=", "==", "!=", "and", "or"]
FUNCTIONS = ["exp", "log", "sqrt", "floor", "round", "abs", "cos", "sin", "mix", "-", "not "]
PAIRS = ["min", "max", "min", "max", "binomial", "normal", "gamma", "uniform"]
PIECES = [
    *"()[]{},.:=@~!#;", "lambda: ", " for x in ", "1j", "b''", "f'{t}'", "...", "await ", "yield",
    "\ud800", "ℌ", ":=", "*a", "__class__", *WORDS,
]  # fmt: skip
DATES = ["2021-03-04", "2021-03-04 12:00", "0001-01-01", "9999-12-31", "2021-03-04T00+09:00", "x"]


def expression(rng, depth):
    if depth == 0 or rng.random() < 0.15:
        leaves = [NAMES] * 9 + [[0, 1, 2, 3, 0.5, 0.01]] * 5 + [NUMBERS]
        return str(rng.choice(rng.choice([*leaves, [f"date({x!r})" for x in DATES]])))
    a, b, c = (lambda: expression(rng, depth - 1),) * 3
    operator, function = rng.choice(OPERATORS), rng.choice(FUNCTIONS)
    forms = [
        *[lambda: f"({a()} {operator} {b()})"] * 5,
        *[lambda: f"({function}({a()}))"] * 2,
        lambda: f"{rng.choice(PAIRS)}({a()}, {b()})",
        lambda: f"({a()} if {b()} else {c()})",
        lambda: f"({a()} < {b()} <= {c()})",
    ]
    return rng.choice(forms)()


def long_expression(rng):
    """One that is as deep or as wide as the limit on its length allows."""
    count, leaf = rng.choice((20, 90, 190, 450, 950)), rng.choice(("I", "t", "beta", "2"))
    if rng.random() < 0.5:
        return f"{rng.choice(OPERATORS[:9])}".join([leaf] * count)
    before, after = rng.choice(
        (("-", ""), ("abs(", ")"), ("(", ")**8"), ("(", "%3)"), ("(", "<t)"))
    )
    return before * count + leaf + after * count


def model_with(rng, text):
    def at(place, otherwise):
        return text if place == chosen else otherwise

    chosen, process = rng.randrange(9), rng.choice(("hazard", "tau_leap", "diffusion", "ode", ""))
    times = pd.date_range("2021-02-20", periods=30) if rng.random() < 0.5 else range(-9, 21)
    params = {"N": 500, "beta": 0.6, "gamma": 0.3, "extra": at(0, "beta / 2")}
    params["heat"] = pd.Series([x % 4 for x in range(30)], times)
    family = rng.choice((se.NegBin, se.Normal, se.LogNormal, se.RoundedNormal, se.Binomial))
    shared = {
        "initial": {"S": "N - 10", "I": at(1, 10)},
        "params": params,
        "observe": {"cases": family(at(2, "infection + 1"), at(3, 0.9))},
        "reproduction": at(4, "beta / gamma"),
        "events": {"cull": se.Event("S", None, count=at(5, 1), at=times[12])},
    }
    rate = at(6, at(7, at(8, "beta * I / N")))
    if not process:
        step = {"infection": f"poisson({rate})" if chosen == 6 else rate}
        step |= {"S": "S - infection", "I": "I + infection + 0 * (heat + extra)"}
        return se.Equations(step=step, dt=0.5, **shared), times[10:16]
    flows = {"infection": ("S", "I", rate), "end": ("I", "R", "gamma + (heat + extra) / 99")}
    return se.Compartments(flows=flows, process=process, **shared), times[10:16]


def case(rng, folder):
    text = long_expression(rng) if rng.random() < 0.03 else expression(rng, rng.randint(1, 4))
    text = rng.choice((text, f"abs({text})", f"min(abs({text}), 1)", garbled(rng, text, PIECES)))
    (folder / "input.txt").write_text(ascii(text))
    model, times = model_with(rng, text)
    counts = pd.DataFrame({"time": times, "cases": [3, 5, 4, 8, 9, 7]})
    repr(model)
    attempt(model.equations)
    attempt(model._repr_html_)
    attempt(se.simulate, model, times, seed=1)
    attempt(se.loglik, model, counts, method=rng.choice(("moments", "moments", "trajectory")))
