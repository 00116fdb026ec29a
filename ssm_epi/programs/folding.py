"""What is the same for the whole run is computed once, in NumPy, and read as an input."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from ..kernels.opcodes import Op
from . import graph
from .graph import Node
from .statements import Column, Statement, flatten, formulas, read_input, rewritten


def run_constants(roots: Iterable[Node]) -> set[Node]:
    """Return the nodes that depend on numbers and on inputs of the whole run only."""
    found: set[Node] = set()
    for node in graph.in_order(roots):
        if (
            node.op == graph.NUMBER
            or (node.op == Op.INPUT and node.detail.scope == "run")
            or (node.op in graph.NUMPY and found.issuperset(node.operands))
        ):
            found.add(node)
    return found


def fold(statements: Sequence[Statement]) -> list[Statement]:
    """Replace each such formula by an input whose key is the formula."""
    constants = run_constants(node for each in flatten(statements) for node in formulas(each))
    inputs = {node: read_input("run", node) for node in constants if node.operands}
    rewrite = graph.substitution(inputs)
    return [rewritten(each, rewrite) for each in statements]


def constant_values(roots: Iterable[Node], read: Callable[[Column], Any]) -> dict[Node, Any]:
    """Compute folded formulas, given a way to read the inputs in them."""
    return graph.evaluate_all(roots, lambda leaf: read(leaf.detail))
