"""The comparisons and floors by which a rate jumps, and the times at which they do."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats
from ...compiler import graph
from ...compiler.calculus import bounds
from ...compiler.graph import Node
from ...compiler.parser import ORIGIN
from ...data.table import Data, origin_of
from ...errors import ModelError
from ...kernels.opcodes import Op
from ..dynamics import DT, names_in
from ..model import Model, estimated_names
from ..parameters.values import Curve

MOST_CHANGES = 200_000

_POINTS_AT_ONCE = 2048
_NODES_AT_ONCE = 4_000_000  # summed over the parts; each keeps a few values until all are known
_CURVE_PARTS = 8  # in each, a polynomial piece of a curve is taken to lie between its end values


class Switches(NamedTuple):
    """Comparisons and floors of time: they read `t` or a known curve, and no state."""

    known: tuple[Node, ...] = ()
    estimated: tuple[Node, ...] = ()  # those that read an estimated parameter too
    clocks: tuple[str, ...] = ()  # `t`, and the known curves that any of them reads


@functools.lru_cache(maxsize=256)
def jumps_in(*formulas: Node) -> tuple[Node, ...]:
    """List the comparisons and floors in formulas, the inner ones first."""
    return tuple(node for node in graph.in_order(formulas) if node.op in (Op.LESS, Op.FLOOR))


def switches_in(model: Model, formulas: Iterable[Node]) -> Switches:
    """Find the switches of time in some of a model's formulas."""
    known: list[Node] = []
    estimated: list[Node] = []
    clocks = {"t": None}
    for node in jumps_in(*formulas):
        names = names_in(node)
        timed = [x for x in names if x == "t" or isinstance(model.params.get(x), Curve)]
        # One that reads dt is about the steps themselves, so they are not cut for it.
        if timed and {"t", *model.params}.issuperset(names) and DT not in graph.in_order([node]):
            (known if set(names).isdisjoint(estimated_names(model)) else estimated).append(node)
            clocks |= dict.fromkeys(timed)
    return Switches(tuple(known), tuple(estimated), tuple(clocks))


def change_times(model: Model, switches: Iterable[Node], data: Data) -> Floats:
    """Return the times within the span of the data at which any known switch changes."""
    switches = tuple(switches)
    if not switches:
        return np.empty(0)
    read = tuple((name, model.params[name]) for name in names_in(*switches) if name != "t")
    return _change_times(switches, read, origin_of(data), float(data.start), float(data.times[-1]))


@functools.lru_cache(maxsize=32)  # a fit makes many plans with the same switches
def _change_times(
    switches: tuple[Node, ...],
    read: tuple[tuple[str, Any], ...],
    origin: float,
    start: float,
    end: float,
) -> Floats:
    """Split the span again and again, dropping the parts in which nothing can change.

    Interval arithmetic says which those are, so a short pulse cannot slip between two points.
    """
    curves = {name: value for name, value in read if isinstance(value, Curve)}
    fixed = {name: value for name, value in read if name not in curves} | {ORIGIN.detail: origin}
    inner = (curve.basis.breaks_between(start, end) for curve in curves.values())
    edges = np.unique(np.concatenate([[start, end], *inner]))
    parts = _split(np.stack([edges[:-1], edges[1:]]), _CURVE_PARTS)
    finest = 4 * np.spacing(max(abs(start), abs(end)))
    batch = max(_NODES_AT_ONCE // len(graph.in_order(switches)), 1)
    while parts.size:
        clocks = {
            name: curve.link.natural(curve.unconstrained(parts.ravel())).reshape(parts.shape)
            for name, curve in curves.items()
        }
        clocks["t"] = parts - origin
        batches = (
            {name: ends[:, first : first + batch] for name, ends in clocks.items()}
            for first in range(0, parts.shape[1], batch)
        )
        changes, may_change = np.hstack([_examine(switches, fixed, each) for each in batches])
        if changes.sum() > MOST_CHANGES:
            raise ModelError(
                f"The conditions on t in the rates change more than {MOST_CHANGES:,} times. Check "
                "the unit of t, or give such a rate as its average."
            )
        if np.diff(parts, axis=0).max() <= finest:
            return np.asarray(parts[1, changes])
        # The arithmetic can stay in doubt for ever, as it does for t - t < 0.
        parts = parts[:, changes if may_change.sum() > MOST_CHANGES else changes | may_change]
        parts = _split(parts, max(_POINTS_AT_ONCE // max(parts.shape[1], 1), 2))
    return np.empty(0)


def _split(parts: Floats, count: int) -> Floats:
    points = np.linspace(parts[0], parts[1], count + 1, axis=1)
    split = np.stack([points[:, :-1].ravel(), points[:, 1:].ravel()])
    return split[:, split[0] < split[1]]


def _examine(
    switches: tuple[Node, ...], fixed: Mapping[str, float], clocks: Mapping[str, Floats]
) -> tuple[Any, Any]:
    """Tell for parts [end, part] whether a switch differs at the ends, and whether it might."""
    enclosures = _enclosures(switches, tuple(clocks))
    values: dict[Any, Any] = {**fixed, **clocks}
    for name, ends in clocks.items():
        values["least", name], values["most", name] = ends.min(axis=0), ends.max(axis=0)
    roots = [*switches, *(node for pair in enclosures for node in pair)]
    found = graph.evaluate_all(roots, lambda leaf: values[leaf.detail])
    changes, may_change = np.zeros((2, clocks["t"].shape[1]), dtype=bool)
    for switch, (least, most) in zip(switches, enclosures, strict=True):
        changes |= (found[switch][0] < found[switch][1]) | (found[switch][0] > found[switch][1])
        may_change |= found[least] < found[most]
    return changes, may_change


@functools.lru_cache(maxsize=32)
def _enclosures(switches: tuple[Node, ...], clocks: tuple[str, ...]) -> list[tuple[Node, Node]]:
    ranges = {
        graph.variable(name): (graph.variable(("least", name)), graph.variable(("most", name)))
        for name in clocks
    }
    return [bounds(switch, ranges) for switch in switches]
