"""The deterministic limit of the flows, by the classical Runge-Kutta method."""

from __future__ import annotations

from collections.abc import Sequence

from ..programs import graph
from ..programs.graph import Node
from .dynamics import DT, Change
from .flows import Flow, moved


def ode_step(compartments: Sequence[str], flows: Sequence[Flow]) -> Change:
    """Return one step of fourth order, with the parameters held through it."""
    rates = {flow.name: flow.checked_rate(compartments) for flow in flows}

    def totals(amounts: dict[str, Node], share: float) -> dict[str, Node]:
        ahead = moved(compartments, flows, {name: share * x for name, x in amounts.items()})
        there = graph.substitution({node: graph.maximum(x, 0) for node, x in ahead.items()})
        return {flow.name: there(rates[flow.name] * flow.heads) * DT for flow in flows}

    first = {flow.name: rates[flow.name] * flow.heads * DT for flow in flows}
    second = totals(first, 0.5)
    third = totals(second, 0.5)
    fourth = totals(third, 1.0)
    counts = {x: (first[x] + fourth[x] + 2 * (second[x] + third[x])) * (1 / 6) for x in rates}
    state = {node: graph.maximum(x, 0) for node, x in moved(compartments, flows, counts).items()}
    return Change(state, counts, list(rates.values()))
