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
        self._flows = dynamics.flow_names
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

    def kept(self) -> dict[Node, Node]:
        """Return, for each counter, 1 if it runs on into this period and 0 if it starts anew."""
        return {
            node: graph.ZERO if stream is None else read_input("period", ("carried", stream))
            for node, (stream, _) in self.owners.items()
        }

    def counting(self, change: Change) -> dict[Node, Node]:
        """Return the new state, with the counters."""
        counts = {node: node + change.flows[flow] for node, (_, flow) in self.owners.items()}
        return change.state | counts

    def reader(self, stream: Stream) -> Callable[[Node], Node]:
        """Return the function that replaces flows in a formula by the stream's counters."""
        return graph.substitution(
            {graph.variable(flow): self.counter(stream.name, flow) for flow in self._flows}
        )
