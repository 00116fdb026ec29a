"""What can stand in for the draws and the rounding in formulas, to make them smooth."""

from collections.abc import Callable, Container, Iterable

from ..kernels.opcodes import Op
from . import graph
from .graph import ONE, ZERO, Node

_HALF = graph.as_node(0.5)


def draw_moments(node: Node, operands: list[Node]) -> tuple[Node, Node] | None:
    """Return a draw's mean and variance, given what stands for its operands; None for no draw."""
    if node.op == Op.BINOMIAL:
        mean = operands[0] * operands[1]
        return mean, mean * (1 - operands[1])
    if node.op in (Op.POISSON, Op.GAMMA):
        return operands[0], operands[0]
    if node.op == Op.UNIFORM:
        return _HALF, graph.as_node(1 / 12)
    return (ZERO, ONE) if node.op == Op.NORMAL else None


def without_draws(
    roots: Iterable[Node], uncertain: Container[Node] | None, stand_in: Callable[[Node, Node], Node]
) -> dict[Node, Node]:
    """Rewrite formulas with each draw replaced by `stand_in(mean, variance)`.

    Rounding to the nearest whole number is left out where it reads a draw or an `uncertain` node;
    with None, everywhere. A comparison with a uniform draw is a draw of 0 or 1.
    """
    new: dict[Node, Node] = {}
    blurred: set[Node] = set()
    for node in graph.in_order(roots):
        operands = [new[each] for each in node.operands]
        moments = draw_moments(node, operands)
        if node.op == Op.LESS and (chance := _chance_below(node, operands)) is not None:
            moments = chance, chance * (1 - chance)
        if uncertain is None or moments or node in uncertain or blurred.intersection(node.operands):
            blurred.add(node)
        if moments:
            new[node] = stand_in(*moments)
        elif node in blurred and (rounded := before_rounding(node)) is not None:
            new[node] = new[rounded]
        else:
            new[node] = graph.apply(node.op, *operands, detail=node.detail) if operands else node
    return new


def at_means(roots: Iterable[Node], uncertain: Container[Node] | None) -> dict[Node, Node]:
    """Rewrite formulas with each draw replaced by its mean."""
    return without_draws(roots, uncertain, lambda mean, _: mean)


def _chance_below(comparison: Node, operands: list[Node]) -> Node | None:
    low, high = comparison.operands
    if (low.op == Op.UNIFORM) == (high.op == Op.UNIFORM):
        return None
    chance = operands[1] if low.op == Op.UNIFORM else 1 - operands[0]
    return graph.minimum(graph.maximum(chance, 0), 1)


def before_rounding(node: Node) -> Node | None:
    """Return x if a node is floor(x + 1/2)."""
    if node.op == Op.FLOOR and (inner := node.operands[0]).op == Op.ADD and _HALF in inner.operands:
        return inner.operands[inner.operands[0] is _HALF]
    return None
