"""Flows counted over reporting periods."""

from __future__ import annotations

from collections.abc import Callable

from ..programs import graph
from ..programs.graph import Node
from ..programs.statements import read_input
from .dynamics import Change, Dynamics, names_in
from .streams import Stream


class Counters:
    """Totals of flows over the time that each stream's report covers."""

    def __init__(self, dynamics: Dynamics, *, every_flow: bool = False) -> None:
        self._flows, self._whole = dynamics.flow_names, dynamics.whole
        self.owners: dict[Node, tuple[str | None, str]] = {}
        for flow in self._flows if every_flow else ():
            self.owners[self.counter(None, flow)] = (None, flow)
        for stream in dynamics.streams:
            for flow in names_in(*stream.arguments):
                if flow in self._flows:
                    self.owners[self.counter(stream.name, flow)] = (stream.name, flow)

    @staticmethod
    def counter(stream: str | None, flow: str) -> Node:
        """Return a flow's counter for one stream, or for the plain period."""
        return graph.variable(("counter", stream, flow))

    def start(self) -> dict[Node, Node]:
        """Return the counters' initial values, as formulas of the parameters."""
        return dict.fromkeys(self.owners, graph.ZERO)

    def opening(self) -> dict[Node, Node]:
        """Return their values as a period begins, as formulas of themselves and the parameters."""
        return {
            node: graph.ZERO if stream is None else node * read_input("period", ("carried", stream))
            for node, (stream, _) in self.owners.items()
        }

    def counting(self, change: Change) -> dict[Node, Node]:
        """Return the new state, with the counters."""
        counts = {node: node + change.flows[flow] for node, (_, flow) in self.owners.items()}
        return change.state | counts

    def reader(self, stream: Stream) -> Callable[[Node], Node]:
        """Return the function that replaces flows in a formula by the stream's counters."""
        totals = {graph.variable(flow): self.counter(stream.name, flow) for flow in self._flows}
        if not self._whole:  # a diffusion's flow can run backwards
            totals = {flow: graph.maximum(total, 0) for flow, total in totals.items()}
        return graph.substitution(totals)
