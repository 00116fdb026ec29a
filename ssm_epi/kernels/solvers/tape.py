"""A model as a tape of scalar operations, and each operation's value and derivatives."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..jit import inline
from ..opcodes import Op

Integers = NDArray[np.int64]

START, OPENING, STEP, CLOSING = range(4)  # the stages
REPORT = -1  # an operation: the report b of the mean a, its precision c, and that in the tail `out`


class Tape(NamedTuple):
    """The formulas of each stage, for one path. Slots count from the stage's first variable.

    What no draw affects lies before it. A draw's tilt lies in the slot after its value.
    """

    code: Integers  # [instruction, (op, out, a, b, c)]; c is a draw's row of `draws`
    stages: Integers  # [stage, (first instruction, last + 1, slots)]
    results: Integers  # [stage, variable]: the slot of its new value
    draws: Integers  # [draw, (first of `live`, last + 1, first column of the tilts)]
    live: Integers  # the slots that are known at a draw, and are read after it


@inline
def tilted(op: int, a: float, b: float, tilt: float) -> tuple[float, float, float]:
    """Return a tilted draw's mean, variance and cost. A gamma's tilt is the log of its scale."""
    if op == Op.NORMAL:
        return tilt, 1.0, 0.5 * tilt * tilt
    factor, a = math.exp(tilt), max(a, 0.0)
    if op == Op.GAMMA:
        return a * factor, a * factor * factor, a * (factor - 1.0 - tilt)
    if op == Op.POISSON:
        return a * factor, a * factor, a * (factor * (tilt - 1.0) + 1.0)
    b = min(max(b, 0.0), 1.0)
    chance = b * factor / (1.0 - b + b * factor)
    cost = chance * tilt - math.log1p(b * (factor - 1.0))
    return a * chance, a * chance * (1.0 - chance), a * cost


@inline
def value_of(op: int, a: float, b: float, c: float) -> float:
    """Apply an operation that is not a draw."""
    if op == Op.ADD:
        return a + b
    if op == Op.MULTIPLY:
        return a * b
    if op == Op.SUBTRACT:
        return a - b
    if op == Op.DIVIDE:
        return a / b
    if op == Op.COPY:
        return a
    if op == Op.GUARD:
        return a if 0.0 <= a < math.inf else 0.0
    if op == Op.MINIMUM:
        return b if b < a else a
    if op == Op.MAXIMUM:
        return b if b > a else a
    if op == Op.LESS:
        return 1.0 if a < b else 0.0
    if op == Op.WHERE:
        return b if a > 0.0 else c
    if op == Op.FLOOR:
        return float(np.floor(a))
    if op == Op.SQRT:
        return math.sqrt(max(a, 0.0))
    if op == Op.EXP:
        return math.exp(a)
    if op == Op.EXPM1:
        return math.expm1(a)
    if op == Op.LOG:
        return math.log(a)
    if op == Op.LOG1P:
        return math.log1p(a)
    return math.cos(math.tau * a)


@inline
def partials(op: int, value: float, a: float, b: float) -> tuple[float, float, float]:
    """Return its derivatives by its three operands, given its value."""
    if op == Op.ADD:
        return 1.0, 1.0, 0.0
    if op == Op.MULTIPLY:
        return b, a, 0.0
    if op == Op.SUBTRACT:
        return 1.0, -1.0, 0.0
    if op == Op.DIVIDE:
        return 1.0 / b, -value / b, 0.0
    if op in (Op.GUARD, Op.MINIMUM, Op.MAXIMUM):
        return 1.0 * (value == a), 1.0 * (value != a and op != Op.GUARD), 0.0
    if op == Op.COPY:
        return 1.0, 0.0, 0.0
    if op == Op.LESS:
        return 0.0, 0.0, 0.0
    if op == Op.WHERE:
        return 0.0, 1.0 * (a > 0.0), 1.0 - (a > 0.0)
    if op == Op.SQRT:
        return 0.5 / value, 0.0, 0.0
    if op in (Op.EXP, Op.EXPM1):
        return value + (op == Op.EXPM1), 0.0, 0.0
    if op in (Op.LOG, Op.LOG1P):
        return 1.0 / (a + (op == Op.LOG1P)), 0.0, 0.0
    return -math.tau * math.sin(math.tau * a), 0.0, 0.0
