"""Derivatives and bounds of formulas."""

import functools
import math
from collections.abc import Mapping, Sequence

from ..kernels.opcodes import Op
from . import graph
from .graph import ONE, ZERO, Node, less, maximum, minimum, where

Interval = tuple[Node, Node]


def gradients(
    roots: Sequence[Node], by: Sequence[Node], *, hold_denominators: bool = False
) -> list[dict[Node, Node]]:
    """Return each formula's derivatives that are not zero, by variable.

    With `hold_denominators`, what divides counts as a constant.
    """
    known: dict[Node, dict[Node, Node]] = {node: {node: ONE} for node in by}
    for node in graph.in_order(roots, skip=known):
        inner = [known[each] for each in node.operands]
        if hold_denominators and node.op == Op.DIVIDE:
            inner[1] = {}
        moving = dict.fromkeys(name for slopes in inner for name in slopes)
        slopes = {x: _chain(node, [each.get(x, ZERO) for each in inner]) for x in moving}
        known[node] = {name: slope for name, slope in slopes.items() if slope is not ZERO}
    return [known[root] for root in roots]


def jacobian(
    roots: Sequence[Node], by: Sequence[Node], *, hold_denominators: bool = False
) -> list[list[Node]]:
    """Return the same as a matrix [formula, variable]."""
    rows = gradients(roots, by, hold_denominators=hold_denominators)
    return [[row.get(node, ZERO) for node in by] for row in rows]


def derivative(root: Node, by: Node, *, hold_denominators: bool = False) -> Node:
    """Differentiate a formula by one variable."""
    return gradients([root], [by], hold_denominators=hold_denominators)[0].get(by, ZERO)


def _chain(node: Node, inner: list[Node]) -> Node:
    a, b, da, db = node.operands[0], node.operands[-1], inner[0], inner[-1]
    match node.op:
        case Op.ADD | Op.SUBTRACT:
            return graph.apply(node.op, da, db)
        case Op.MULTIPLY:
            return da * b + a * db
        case Op.DIVIDE:
            return (da - node * db) / b
        case Op.MINIMUM:
            return where(less(b, a), db, da)
        case Op.MAXIMUM:
            return where(less(a, b), db, da)
        case Op.WHERE:
            return where(a, inner[1], inner[2])
        case Op.SQRT:
            return where(node, 0.5 * da / node, 0)
        case Op.EXP:  # a power of zero is exp(-inf), whose slope must not be 0 * inf
            return where(node, node * da, 0)
        case Op.EXPM1:
            return (node + 1) * da
        case Op.LOG:
            return da / a
        case Op.LOG1P:
            return da / (1 + a)
        case Op.COS_TURNS:
            return math.tau * graph.cos_turns(a + 0.25) * da
        case Op.GUARD | Op.COPY:
            return da
    return ZERO  # steps and comparisons


def bounds(root: Node, ranges: Mapping[Node, Interval]) -> Interval:
    """Enclose a formula's values while some of its nodes move in ranges (interval arithmetic)."""
    known = dict(ranges)
    for node in graph.in_order([root], skip=ranges):
        inner = [known[each] for each in node.operands]
        if all(low is high for low, high in inner):
            lows = [low for low, _ in inner]
            same = graph.apply(node.op, *lows, detail=node.detail) if inner else node
            known[node] = (same, same)
        else:
            known[node] = _enclose(node, inner)
    return known[root]


def _enclose(node: Node, inner: list[Interval]) -> Interval:
    (a_low, a_high), (b_low, b_high) = inner[0], inner[-1]
    match node.op:
        case Op.SUBTRACT:
            return a_low - b_high, a_high - b_low
        case Op.MULTIPLY | Op.DIVIDE:
            corners = dict.fromkeys(graph.apply(node.op, a, b) for a in inner[0] for b in inner[1])
            low, high = functools.reduce(minimum, corners), functools.reduce(maximum, corners)
            if node.op == Op.DIVIDE and b_low is not b_high:
                pole = less(b_low * b_high, 0)
                return where(pole, -math.inf, low), where(pole, math.inf, high)
            return low, high
        case Op.LESS:
            return less(a_high, b_low), less(a_low, b_high)
        case Op.WHERE:
            (low, high), (other_low, other_high) = inner[1:]
            return (
                where(a_low, low, where(a_high, minimum(low, other_low), other_low)),
                where(a_low, high, where(a_high, maximum(high, other_high), other_high)),
            )
        case Op.COS_TURNS:
            middle, reach = graph.cos_turns(0.5 * (a_low + a_high)), math.pi * (a_high - a_low)
            return maximum(middle - reach, -1), minimum(middle + reach, 1)
        case Op.SQRT | Op.LOG:  # the enclosure may dip below zero where the values do not
            return graph.apply(node.op, maximum(a_low, 0)), graph.apply(node.op, a_high)
    lows, highs = zip(*inner, strict=True)  # the rest never fall as an operand rises
    return graph.apply(node.op, *lows), graph.apply(node.op, *highs)
