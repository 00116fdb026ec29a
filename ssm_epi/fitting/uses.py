"""What a model's formulas show of its parameters: their units of time, and which are exponents."""

from collections.abc import Sequence

import numpy as np

from .._typing import Floats
from ..compiler import graph
from ..compiler.calculus import gradients
from ..compiler.graph import Node
from ..data.table import Data
from ..kernels.opcodes import Op
from ..models.dynamics import DT, Dynamics, names_in
from ..models.late_reports import error_names
from ..models.model import Model, dynamics_of, estimated_names, known_values
from ..models.parameters.binding import TIME

_SAME_UNITS = (Op.ADD, Op.SUBTRACT, Op.MINIMUM, Op.MAXIMUM, Op.WHERE)
_OF_PURE_NUMBERS = (Op.EXP, Op.EXPM1, Op.BINOMIAL, Op.POISSON, Op.GAMMA)
_RELUCTANT = 0.1  # an exp() takes a unit only if no parameter can


def all_formulas(dynamics: Dynamics) -> list[Node]:
    """List the formulas of the start, the step and the reports. A walk's start stands for it."""
    start, change = dynamics.initial_state(whole=False), dynamics.flow()
    formulas = [*start.state.values(), *change.state.values(), *dynamics.report_formulas()]
    return list(map(dynamics.at_start(), formulas))


def time_powers(dynamics: Dynamics, names: Sequence[str]) -> dict[str | Node, float]:
    """Return the power of time in the unit of each parameter, and of each exp(). A rate has −1.

    Terms of a sum have one unit, and the arguments of exp() and of draws have none. States count
    as pure numbers. The powers are the smallest that best meet those conditions.
    """
    nodes = graph.in_order(all_formulas(dynamics))
    unknown = [*map(graph.variable, names), *(x for x in nodes if x.op == Op.EXP)]
    axes = np.eye(len(unknown) + 1)  # a power is a linear form in the unknown ones and 1
    axes[len(names) : -1] *= _RELUCTANT
    powers: dict[Node, Floats] = dict(zip(unknown, axes, strict=False)) | {
        DT: axes[-1],
        TIME: axes[-1],
    }
    conditions = [0 * axes[0]]
    for node in nodes:
        operands = node.operands[node.op == Op.WHERE :]
        # A number that is written out has whatever unit its place calls for.
        own = [powers[x] for x in operands if x.op != graph.NUMBER]
        power = 0 * axes[0]
        if node.op in _SAME_UNITS:
            if node.op == Op.SUBTRACT and graph.ONE in operands:
                conditions += own
            conditions += [x - own[0] for x in own[1:]] * (Op.FLOOR not in _ops_in(operands))
            power = own[0] if own else power
        elif node.op in (Op.MULTIPLY, Op.DIVIDE):
            power = powers[operands[0]] + powers[operands[1]] * (
                1 if node.op == Op.MULTIPLY else -1
            )
        elif node.op in (Op.SQRT, Op.GUARD, Op.COPY):
            power = powers[operands[0]] / (2 if node.op == Op.SQRT else 1)
        elif node.op in _OF_PURE_NUMBERS:
            conditions += own
        powers.setdefault(node, power)
    system = np.array(conditions)
    found = np.linalg.lstsq(system[:, :-1], -system[:, -1], rcond=None)[0] * np.diag(axes)[:-1]
    keys: list[str | Node] = [*names, *unknown[len(names) :]]
    return dict(zip(keys, (np.round(2 * found) / 2).tolist(), strict=True))


def _ops_in(operands: Sequence[Node]) -> set[Op | str]:
    """Return the operations of some terms and of their factors: x % 1 is x − 1 · floor(x / 1)."""
    return {x.op for term in operands for x in (term, *term.operands)}


def exponents(dynamics: Dynamics) -> list[str]:
    """List the names in the exponent of a power of the state."""
    hidden, found = {*dynamics.compartments, *dynamics.flow_names}, []
    for node in graph.in_order(all_formulas(dynamics)):
        if (power := _as_power(node)) and hidden.intersection(names_in(power[0])):
            found += names_in(power[1])
    return found


def _exponentials(dynamics: Dynamics) -> list[Node]:
    """List each exp() that is no power."""
    nodes = graph.in_order(all_formulas(dynamics))
    return [node for node in nodes if node.op == Op.EXP and not _as_power(node)]


def terms_in_exp(model: Model, data: Data) -> dict[Node, dict[str, Floats]]:
    """Return for each exp() the slope of its argument, by row, in each estimated parameter.

    Only slopes that are known before the fit count, as where a parameter multiplies a covariate.
    """
    known, found = known_values(model, data.times, data), {}
    errors = error_names(dynamics_of(model))  # whose unit is their prior's
    estimated = [graph.variable(name) for name in estimated_names(model) if name not in errors]
    for node in _exponentials(dynamics_of(model)):
        slopes = gradients(node.operands, estimated)[0]
        own = {
            by.detail: np.broadcast_to(graph.evaluate(slope, known), len(data))
            for by, slope in slopes.items()
            if all(
                x.op == graph.NUMBER or x.operands or x.detail in known
                for x in graph.in_order([slope])
            )
            and DT not in graph.in_order([slope])  # that is a rate, in the chance of a step
        }
        if own := {name: x for name, x in own.items() if np.isfinite(x).all() and x.any()}:
            found[node] = own
    return found


def units_in_exp(model: Model, data: Data) -> dict[str, float]:
    """Return the change in each such parameter that moves the argument, or its range, by 1."""
    terms = (pair for slopes in terms_in_exp(model, data).values() for pair in slopes.items())
    return {name: 1 / float(np.ptp(slope) or abs(slope[0])) for name, slope in terms}


def _as_power(node: Node) -> tuple[Node, Node] | None:
    """Return the base and the exponent if a node is exp(exponent · log(base))."""
    if node.op == Op.EXP and (product := node.operands[0]).op == Op.MULTIPLY:
        exponent, logged = product.operands
        return (logged.operands[0], exponent) if logged.op == Op.LOG else None
    return None
