"""Formulas as graphs. Equal formulas are the same node, so nothing is computed twice."""

from __future__ import annotations

import contextlib
import functools
import gc
import weakref
from collections.abc import Callable, Container, Hashable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from ..kernels.opcodes import Op

NUMBER, VARIABLE = "number", "variable"
RANDOM = (Op.UNIFORM, Op.NORMAL, Op.GAMMA)
_CHOICES = frozenset((Op.WHERE, Op.MINIMUM, Op.MAXIMUM))

NUMPY: dict[Op | str, Callable[..., Any]] = {
    Op.ADD: np.add,
    Op.SUBTRACT: np.subtract,
    Op.MULTIPLY: np.multiply,
    Op.DIVIDE: np.divide,
    Op.MINIMUM: np.minimum,
    Op.MAXIMUM: np.maximum,
    Op.LESS: lambda a, b: np.less(a, b) * 1.0,
    Op.WHERE: lambda test, a, b: np.where(np.greater(test, 0), a, b),
    Op.FLOOR: np.floor,
    Op.SQRT: np.sqrt,
    Op.EXP: np.exp,
    Op.EXPM1: np.expm1,
    Op.LOG: np.log,
    Op.LOG1P: np.log1p,
    Op.COS_TURNS: lambda turns: np.cos(2 * np.pi * turns),
}


class Node:
    """An operation and its operands. Build nodes with operators and this module's functions."""

    __slots__ = ("__weakref__", "detail", "op", "operands")
    op: Op | str
    operands: tuple[Node, ...]
    detail: Any  # a number's value, a variable's name, an input's column or a guard's subject

    def __reduce__(self) -> tuple[Any, ...]:
        return make, (self.op, self.operands, self.detail)

    def __add__(self, other: Term) -> Node:
        return apply(Op.ADD, self, other)

    def __radd__(self, other: Term) -> Node:
        return apply(Op.ADD, other, self)

    def __sub__(self, other: Term) -> Node:
        return apply(Op.SUBTRACT, self, other)

    def __rsub__(self, other: Term) -> Node:
        return apply(Op.SUBTRACT, other, self)

    def __mul__(self, other: Term) -> Node:
        return apply(Op.MULTIPLY, self, other)

    def __rmul__(self, other: Term) -> Node:
        return apply(Op.MULTIPLY, other, self)

    def __truediv__(self, other: Term) -> Node:
        return apply(Op.DIVIDE, self, other)

    def __rtruediv__(self, other: Term) -> Node:
        return apply(Op.DIVIDE, other, self)

    def __neg__(self) -> Node:
        return apply(Op.SUBTRACT, 0, self)


Term = Node | float
_Result = TypeVar("_Result")


class _Entry(weakref.ref["Node"]):
    """A node's place among the known ones. A `WeakValueDictionary` takes three times as long."""

    __slots__ = ("key",)
    key: Hashable


_known: dict[Hashable, _Entry] = {}


def _forget(entry: _Entry, known: dict[Hashable, _Entry] = _known) -> None:
    if known.get(entry.key) is entry:
        known.pop(entry.key, None)


def make(op: Op | str, operands: tuple[Node, ...] = (), detail: Hashable = None) -> Node:
    """Return the one node with this operation, these operands and this detail."""
    key = (op, operands, detail)
    entry = _known.get(key)
    if entry is None or (node := entry()) is None:
        node = Node()
        node.op, node.operands, node.detail = key
        _known[key] = entry = _Entry(node, _forget)
        entry.key = key
    return node


@contextlib.contextmanager
def building() -> Iterator[None]:
    """Pause the collector of cycles. Graphs have none, and their many nodes would keep it busy."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


def as_node(term: Term) -> Node:
    """Return a node as it is, and a number as a node."""
    return term if isinstance(term, Node) else make(NUMBER, detail=float(term))


def variable(name: Hashable) -> Node:
    """Return a named value: a register of each particle, or a name to be substituted."""
    return make(VARIABLE, detail=name)


ZERO, ONE = as_node(0), as_node(1)


def apply(op: Op | str, *terms: Term, detail: Hashable = None) -> Node:
    """Apply an operation, folding constants and dropping zeros and ones."""
    operands = tuple([x if type(x) is Node else as_node(x) for x in terms])
    if operands:
        first, last = operands[0], operands[-1]
        if last.op == NUMBER or first.op == NUMBER or op in _CHOICES:
            return _simplified(op, operands) or make(op, operands, detail)
    return make(op, operands, detail)


def _simplified(op: Op | str, operands: tuple[Node, ...]) -> Node | None:
    first, last = operands[0], operands[-1]
    if op in NUMPY and all(each.op == NUMBER for each in operands):
        with np.errstate(all="ignore"):
            return as_node(NUMPY[op](*(each.detail for each in operands)))
    if (op == Op.MULTIPLY and ZERO in operands) or (op == Op.DIVIDE and first is ZERO):
        return ZERO
    if (op in (Op.ADD, Op.SUBTRACT) and last is ZERO) or (
        op in (Op.MULTIPLY, Op.DIVIDE) and last is ONE
    ):
        return first
    if (op == Op.ADD and first is ZERO) or (op == Op.MULTIPLY and first is ONE):
        return operands[1]
    if op == Op.WHERE and first.op == NUMBER:
        return operands[1 if first.detail > 0 else 2]
    return last if op in _CHOICES and operands[-2] is last else None


def _function(op: Op) -> Callable[..., Node]:
    return lambda *terms: apply(op, *terms)


minimum, maximum = _function(Op.MINIMUM), _function(Op.MAXIMUM)
less, where = _function(Op.LESS), _function(Op.WHERE)
floor, sqrt = _function(Op.FLOOR), _function(Op.SQRT)
exp, expm1 = _function(Op.EXP), _function(Op.EXPM1)
log, log1p = _function(Op.LOG), _function(Op.LOG1P)
cos_turns, stirling = _function(Op.COS_TURNS), _function(Op.STIRLING)


def square(x: Node) -> Node:
    """Return x², which has a slope at zero even if x is a root."""
    return x.operands[0] if x.op == Op.SQRT else x * x


def total(terms: Iterable[Term]) -> Node:
    """Return the sum of any number of terms."""
    return as_node(sum(terms, ZERO))


def mix(x: Node, text: str | None) -> Node:
    """Return x, marked as a sum over the groups: `mix(text)` still to be summed, or the sum."""
    return make(Op.COPY, (x,), text)


def guard(value: Term, subject: Hashable, matters: Term = 1) -> Node:
    """Return `value`, checked to lie in [0, inf) in the lanes where `matters` is positive."""
    value = as_node(value)
    if value.op == NUMBER and 0 <= value.detail < np.inf:
        return value
    return apply(Op.GUARD, value, matters, detail=subject)


def guard_share(value: Node, subject: Hashable, matters: Term = 1) -> Node:
    """Return `value`, checked in the same way to lie in [0, 1]. Above 1, the guard sees inf."""
    return guard(where(less(1, value), np.inf, value), subject, matters)


def uniform(name: Hashable = None) -> Node:
    """Return a new draw from (0, 1). Draws with one `name` are the same draw."""
    return make(Op.UNIFORM, detail=name or object())


def normal(name: Hashable = None) -> Node:
    """Return a new standard normal draw."""
    return make(Op.NORMAL, detail=name or object())


def gamma(shape: Term, name: Hashable = None) -> Node:
    """Return a new gamma draw of unit scale."""
    return apply(Op.GAMMA, shape, detail=name or object())


def binomial(size: Term, probability: Term, name: Hashable = None) -> Node:
    """Return a new binomial draw."""
    return apply(Op.BINOMIAL, size, probability, uniform(name))


def poisson(mean: Term, name: Hashable = None) -> Node:
    """Return a new Poisson draw."""
    return apply(Op.POISSON, mean, uniform(name))


def in_order(roots: Iterable[Node], skip: Container[Node] = ()) -> list[Node]:
    """List the nodes that `roots` need, each after its operands, not going past `skip`."""
    done: dict[Node, None] = {}
    stack: list[tuple[Any, Iterator[Node]]] = [(None, iter(roots))]
    while stack:
        for each in stack[-1][1]:
            if each not in done and each not in skip:
                if each.operands:
                    stack.append((each, iter(each.operands)))
                    break
                done[each] = None
        else:
            done[stack.pop()[0]] = None
    done.popitem()  # what stood for the roots
    return list(done)


def fold(
    root: Node,
    splits: Callable[[Node], bool],
    leaf: Callable[[Node], _Result],
    join: Callable[[Node, list[_Result]], _Result],
) -> _Result:
    """Return `join` of the results for a formula's operands if it `splits`, or else `leaf` of it.

    Use this in place of recursion: derived quantities make formulas deep, and share their parts.
    """
    results: dict[Node, _Result] = {}
    stack = [root]
    while stack:
        if (node := stack[-1]) in results:
            stack.pop()
        elif not splits(node):
            results[node] = leaf(node)
        elif waiting := [x for x in node.operands if x not in results]:
            stack += reversed(waiting)
        else:
            results[node] = join(node, [results[x] for x in node.operands])
    return results[root]


def variables_in(*roots: Node) -> list[Node]:
    """List the variables that formulas read."""
    return [node for node in in_order(roots) if node.op == VARIABLE]


def substitution(replacements: Mapping[Node, Node]) -> Callable[[Node], Node]:
    """Return a function that rewrites formulas with some of their nodes replaced."""
    return functools.partial(rewrite, new=dict(replacements))


def rewrite(root: Node, new: dict[Node, Node]) -> Node:
    """Return a formula with nodes replaced as `new` has them. All that it rewrites is added."""
    for node in () if root in new else in_order([root], skip=new):
        operands = tuple([new[each] for each in node.operands])
        same = operands == node.operands
        new[node] = node if same else apply(node.op, *operands, detail=node.detail)
    return new[root]


def evaluate(root: Node, values: Mapping[Any, Any]) -> Any:
    """Compute a formula without draws in NumPy, unguarded, given its variables by name."""
    return evaluate_all([root], lambda leaf: values[leaf.detail])[root]


def evaluate_all(roots: Iterable[Node], read: Callable[[Node], Any]) -> dict[Node, Any]:
    """Compute formulas together, given a function that reads their variables and inputs."""
    known: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in in_order(roots):
            if node.op in (Op.GUARD, Op.COPY):
                known[node] = known[node.operands[0]]
            elif node.operands:
                known[node] = NUMPY[node.op](*(known[each] for each in node.operands))
            else:
                known[node] = node.detail if node.op == NUMBER else read(node)
    return known
