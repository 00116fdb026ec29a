"""Logic, `dt` and dates in expressions."""

import itertools

import numpy as np
import pandas as pd
import pytest

import ssm_epi as se
from ssm_epi.compiler import graph
from ssm_epi.compiler.parser import parse

from helpers import on_machine

GRID = np.array(list(itertools.product([-2.0, 0.0, 1.0, 2.5], repeat=3))).T


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("a == b", lambda a, b, c: a == b),
        ("a != b != c", lambda a, b, c: a != b != c),
        ("a and b", lambda a, b, c: a and b),
        ("a or b or c", lambda a, b, c: a or b or c),
        ("not a", lambda a, b, c: not a),
        ("not (a < b and b <= c) or a == 1", lambda a, b, c: not (a < b <= c) or a == 1),
        ("(a > 0) and c", lambda a, b, c: a > 0 and c),
        ("b if a else c", lambda a, b, c: b if a else c),
        ("b if (a < b) - (b < c) else c", lambda a, b, c: b if (a < b) - (b < c) else c),
        ("0 <= a <= b", lambda a, b, c: 0 <= a <= b),
    ],
)
def test_logic_is_pythons(text, function):
    def formula(*variables):
        names = dict(zip(map(graph.variable, "abc"), variables, strict=True))
        return graph.substitution(names)(parse(text, "It"))

    expected = [float(function(*point)) for point in GRID.T.tolist()]
    assert on_machine(formula, *GRID).tolist() == expected


def inflow(rate, **options):
    return se.Compartments(flows={"entry": (None, "X", rate)}, process="ode", **options)


def test_dt_is_the_step_that_is_taken():
    assert se.simulate(inflow("1 / dt", dt=0.3), [1, 2, 4])["entry"].tolist() == pytest.approx(
        [4, 4, 7]
    )


def test_a_parameter_called_dt_keeps_its_meaning():
    assert se.simulate(inflow("dt", params={"dt": 3}), [1])["X"][0] == pytest.approx(3)


@pytest.mark.parametrize("start", [None, "2021-02-01"])
def test_a_date_is_the_same_moment_wherever_the_process_starts(start):
    model = inflow("10 if date('2021-03-02') < t < date('2021-03-03 12:00') else 0")
    table = se.simulate(model, pd.date_range("2021-03-01", periods=5), start=start)
    assert table["entry"].tolist() == pytest.approx([0, 0, 10, 5, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: inflow("t > date(3)"), "one date in quotes"),
        (lambda: inflow("t > date('1 March')"), "one date in quotes"),
        (lambda: se.simulate(inflow("t > date('2021-03-01')"), [1, 2]), "times are numbers"),
        (lambda: inflow("normal(0, 1)"), "only the lines of Equations"),
        (lambda: inflow(1, initial={"X": "dt"}), "no step has been taken"),
        (
            lambda: se.Compartments(flows={"entry": (None, "X", "dt")}, process="gillespie"),
            "takes no steps",
        ),
    ],
)
def test_what_has_no_meaning_is_refused(make, message):
    with pytest.raises(se.ModelError, match=message):
        make()
