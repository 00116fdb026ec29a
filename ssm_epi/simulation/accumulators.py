"""Flows counted over reporting periods."""

from collections.abc import Callable

from ..compiler import graph
from ..compiler.graph import Node
from ..compiler.statements import read_input
from ..models.dynamics import Change, Dynamics, names_in
from ..models.observation.delays import Queue
from ..models.observation.streams import Stream


class Counters:
    """Totals of flows over the time that each stream's report covers, after any delay."""

    def __init__(self, dynamics: Dynamics, *, every_flow: bool = False) -> None:
        self._dynamics, flows = dynamics, dynamics.flow_names
        self._plain: list[tuple[str | None, str]] = [(None, x) for x in flows if every_flow]
        self._queues: list[Queue] = []
        for stream in dynamics.streams:
            for flow in (name for name in names_in(*stream.arguments) if name in flows):
                if stream.delay is None:
                    self._plain.append((stream.name, flow))
                else:
                    self._queues.append(Queue(stream.name, flow, stream.delay))

    @staticmethod
    def counter(stream: str | None, flow: str) -> Node:
        """Return a flow's counter for one stream, or for the plain period."""
        return graph.variable(("counter", stream, flow))

    def is_signed(self, variable: Node) -> bool:
        """Tell whether a state, or a counter of a flow, can be negative."""
        name = variable.detail
        if isinstance(name, tuple) and name[0] == "walk":
            return True
        if isinstance(name, tuple):
            return name[0] in ("counter", "bin", "due") and self._dynamics.is_signed(name[2])
        return self._dynamics.is_signed(name)

    def start(self) -> dict[Node, Node]:
        """Return the counters' initial values, as formulas of the parameters."""
        values = {self.counter(*owner): graph.ZERO for owner in self._plain}
        at_start = self._dynamics.at_start()
        for queue in self._queues:
            values |= queue.start(*map(at_start, self._dynamics.past(queue.flow)))
        return values

    def opening(self) -> dict[Node, Node]:
        """Return their values as a period begins, as formulas of themselves and the parameters."""
        values = {}
        for stream, flow in self._plain:
            kept = graph.ZERO if stream is None else read_input("period", ("carried", stream))
            values[self.counter(stream, flow)] = self.counter(stream, flow) * kept
        for queue in self._queues:
            values |= queue.opening()
        return values

    def counting(self, change: Change) -> dict[Node, Node]:
        """Return the new state, with the counters."""
        values = dict(change.state)
        for stream, flow in self._plain:
            values[self.counter(stream, flow)] = self.counter(stream, flow) + change.flows.get(
                flow, 0
            )
        for queue in self._queues:
            values |= queue.counting(change.flows.get(queue.flow, graph.ZERO))
        return values

    def reader(self, stream: Stream) -> Callable[[Node], Node]:
        """Return the function that replaces flows in a formula by the stream's counters."""
        totals = {flow: self.counter(stream.name, flow) for flow in self._dynamics.flow_names}
        totals |= {each.flow: each.total() for each in self._queues if each.stream == stream.name}
        if not (self._dynamics.whole or self._dynamics.is_map):  # a diffusion can run backwards
            totals = {flow: graph.maximum(total, 0) for flow, total in totals.items()}
        return graph.substitution({graph.variable(flow): x for flow, x in totals.items()})
