"""R(t) by the next-generation matrix (van den Driessche and Watmough 2002)."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats
from ...compiler import graph
from ...compiler.calculus import gradients, jacobian
from ...compiler.graph import Node
from .flows import Flow, net_inflow

_MOST_CELLS = 4_000_000  # of the matrices that are held at once


class NextGeneration(NamedTuple):
    """R is the spectral radius of F V⁻¹, over the infected compartments."""

    infections: tuple[Flow, ...]
    infected: tuple[str, ...]
    new: list[list[Node]]  # F: new infections into each compartment, per head of each
    moves: list[list[Node]]  # V: all other movement out of each compartment, per head of each

    def radius(self, values: Mapping[str, Any]) -> Floats:
        """Return the spectral radius of F V⁻¹, with F `new` and V `moves`, at arrays of values.

        It is infinite where no one ever recovers.
        """
        return by_chunks(self._radius, [*self.new, *self.moves], values)

    def _radius(self, values: Mapping[str, Any]) -> Floats:
        # Only the compartments that infections enter have rows in F, and so eigenvalues.
        entered = [i for i, row in enumerate(self.new) if set(row) != {graph.ZERO}]
        both = matrices([*self.moves, *(self.new[i] for i in entered)], values)
        moves, new = np.split(both, [len(self.moves)], axis=-2)
        finite: Any = np.isfinite(both).all(axis=(-2, -1))
        usable = finite & (np.linalg.slogdet(np.where(finite[..., None, None], moves, 0.0))[0] > 0)
        result = np.where(finite, np.inf, np.nan)
        stays = np.linalg.solve(moves[usable], np.eye(len(self.moves))[None][..., entered])
        result[usable] = spectral_radius(new[usable] @ stays)
        return result


def spectral_radius(squares: Floats) -> Floats:
    """Return the largest size of an eigenvalue of each matrix; NaN if it is not finite."""
    if squares.shape[-1] == 1:
        return squares[..., 0, 0]
    finite: Any = np.isfinite(squares).all(axis=(-2, -1))
    sizes = np.abs(np.linalg.eigvals(np.where(finite[..., None, None], squares, 0.0)))
    return np.where(finite, sizes.max(axis=-1, initial=0.0), np.nan)


def by_chunks(
    function: Callable[[Mapping[str, Any]], Floats],
    formulas: list[list[Node]],
    values: Mapping[str, Any],
) -> Floats:
    """Apply a function of these matrices to arrays of values, a few at a time to save memory."""
    cells = [cell for row in formulas for cell in row]
    read = [x.detail for x in graph.in_order(cells) if not x.operands and x.op != graph.NUMBER]
    shape = np.broadcast_shapes(*(np.shape(values[name]) for name in read))
    count, at_once = math.prod(shape), max(_MOST_CELLS // len(cells), 1)
    if count <= at_once:
        return function(values)
    flat = {name: np.broadcast_to(values[name], shape).ravel() for name in read}
    chunks = ({x: y[i : i + at_once] for x, y in flat.items()} for i in range(0, count, at_once))
    return np.concatenate(list(map(function, chunks))).reshape(shape)


def matrices(formulas: list[list[Node]], values: Mapping[str, Any]) -> Floats:
    """Evaluate rows of formulas; the matrix is in the last two axes."""
    cells = {(i, j): x for i, row in enumerate(formulas) for j, x in enumerate(row)}
    cells = {place: x for place, x in cells.items() if x is not graph.ZERO}
    known = graph.evaluate_all(cells.values(), lambda leaf: values[leaf.detail])
    shape = np.broadcast_shapes(*{np.shape(known[x]) for x in cells.values()})
    found = np.zeros((len(formulas), len(formulas[0]) if formulas else 0, *shape))
    for place, cell in cells.items():
        found[place] = known[cell]
    return np.moveaxis(found, (0, 1), (-2, -1))


def next_generation(flows: Sequence[Flow]) -> NextGeneration | None:
    """Find the infections among the flows, or None if there are none.

    A flow is an infection if its rate is driven by a compartment that those who take it go on to
    enter, or to infect. Births that enter a compartment from which others are infected are not.
    """
    ends = list(dict.fromkeys(x for flow in flows for x in (flow.source, flow.target) if x))
    # A population size such as S + I + R divides the rate; it does not drive it.
    rates = [flow.rate for flow in flows]
    slopes = gradients(rates, list(map(graph.variable, ends)), hold_denominators=True)
    driving = {
        flow: [x.detail for x in own if x.detail != flow.source]
        for flow, own in zip(flows, slopes, strict=True)
    }
    # Infection also passes between populations, as from hosts to vectors and back.
    contacts = [flow._replace(source=x) for flow in flows if flow.source for x in driving[flow]]
    onward = _onward([*flows, *contacts])
    drivers = {
        flow: found
        for flow, names in driving.items()
        if names and flow.target and (found := _downstream([flow.target], onward).keys() & names)
    }
    susceptible = {flow.source for flow in drivers if flow.source}
    infections = [flow for flow in drivers if flow.source or flow.target not in susceptible]
    if not infections:
        return None
    others = [flow for flow in flows if flow not in infections]
    infectious, onward = {name for flow in infections for name in drivers[flow]}, _onward(others)
    entered = _downstream([str(flow.target) for flow in infections], onward)
    infected = [name for name in entered if infectious.intersection(_downstream([name], onward))]

    totals = {flow.name: flow.rate * flow.heads for flow in flows}
    new = [net_inflow(name, infections, totals) for name in infected]
    moves = [-net_inflow(name, others, totals) for name in infected]
    by = list(map(graph.variable, infected))
    squares = (jacobian(rows, by, hold_denominators=True) for rows in (new, moves))
    return NextGeneration(tuple(infections), tuple(infected), *squares)


def _onward(flows: Sequence[Flow]) -> dict[str, list[str]]:
    onward: dict[str, list[str]] = {}
    for flow in flows:
        if flow.source and flow.target:
            onward.setdefault(flow.source, []).append(flow.target)
    return onward


def _downstream(starts: list[str], onward: Mapping[str, list[str]]) -> dict[str, None]:
    reached = dict.fromkeys(starts)
    for name in (queue := list(reached)):
        queue += (new := [x for x in dict.fromkeys(onward.get(name, ())) if x not in reached])
        reached |= dict.fromkeys(new)
    return reached
