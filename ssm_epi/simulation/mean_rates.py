"""A rate's mean over a step in which it jumps, for where the step cannot be cut.

An estimated time of change differs from lane to lane. Each lane works out where in the step its
switches change, and weighs the rates between. So the likelihood is continuous in that time, and
has a slope.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from ..compiler import graph
from ..compiler.graph import ONE, ZERO, Node, maximum, minimum
from ..kernels.opcodes import Op
from ..models.processes.thresholds import jumps_in

_INSIDE = 1e-6  # as a share of a stretch: on its very edge, a switch may have either value


class Piece(NamedTuple):
    """A part of a step in which no known switch changes."""

    share: Node
    clocks: Mapping[str, tuple[Node, Node]]  # `t` and known curves, as it begins and ends

    def at(self, share: Node) -> Callable[[Node], Node]:
        """Return the function that reads a formula this far into the piece."""
        return graph.substitution(
            {graph.variable(name): a + share * (b - a) for name, (a, b) in self.clocks.items()}
        )


def averaged(
    formula: Node, known: Collection[Node], estimated: Collection[Node], pieces: Sequence[Piece]
) -> Node:
    """Return a formula's mean over the pieces. Terms and factors without switches stay outside."""
    switches = {*known, *estimated}

    def is_steady(node: Node) -> bool:
        return switches.isdisjoint(jumps_in(node))

    def is_linear(node: Node) -> bool:
        return not is_steady(node) and (
            node.op in (Op.ADD, Op.SUBTRACT)
            or (node.op == Op.MULTIPLY and any(map(is_steady, node.operands)))
            or (node.op == Op.DIVIDE and is_steady(node.operands[1]))
        )

    def mean(node: Node) -> Node:
        if is_steady(node):
            return node
        return graph.total(piece.share * _mean_over(piece, node, estimated) for piece in pieces)

    return graph.fold(formula, is_linear, mean, lambda node, means: graph.apply(node.op, *means))


def _mean_over(piece: Piece, formula: Node, estimated: Collection[Node]) -> Node:
    crossings: dict[Node, list[Node]] = {}

    def stretches(*formulas: Node) -> list[tuple[Node, Node]]:
        inner = [x for node in jumps_in(*formulas) for x in crossings.get(node, ())]
        return list(pairwise([ZERO, *_sorted(inner), ONE]))

    for switch in jumps_in(formula):
        if switch in estimated:  # its operands are smooth between the changes of those inside it
            crossings[switch] = [_crossing(piece, switch, *x) for x in stretches(*switch.operands)]
    return graph.total(
        (b - a) * piece.at(_within(0.5 * (a + b), _INSIDE, 1 - _INSIDE))(formula)
        for a, b in stretches(formula)
    )


def _crossing(piece: Piece, switch: Node, begin: Node, end: Node) -> Node:
    """Return where a switch changes, taking its operands as straight; if nowhere, at either end."""
    margin = _INSIDE * (end - begin)
    first, last = begin + margin, end - margin
    is_floor = switch.op == Op.FLOOR
    gap = switch.operands[0] if is_floor else switch.operands[0] - switch.operands[1]
    before, after = piece.at(first)(gap), piece.at(last)(gap)
    level = graph.floor(maximum(before, after)) if is_floor else ZERO
    rise = after - before
    share = graph.where(maximum(rise, -rise), (level - before) / rise, -1)
    return _within(first + share * (last - first), begin, end)


def _within(value: Node, least: graph.Term, most: graph.Term) -> Node:
    return minimum(maximum(value, least), most)


def _sorted(values: Sequence[Node]) -> list[Node]:
    done: list[Node] = []
    for value in values:
        for place, other in enumerate(done):
            done[place], value = minimum(other, value), maximum(other, value)
        done.append(value)
    return done
