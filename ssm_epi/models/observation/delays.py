"""Events that wait to be reported.

A period is cut into bins, and a flow is counted in each. When the period ends, each bin's count is
shared among the reports of this and later periods by the delay's probabilities. So the state grows
with the delay's length in periods, not in steps, and uneven periods need nothing special.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ...compiler import graph
from ...compiler.graph import Node
from ...compiler.statements import read_input
from ...errors import ModelError
from .lag_spec import MOST_LAGS
from .lag_weights import Lags, Span

_MOST_BINS = 14


class Delay(NamedTuple):
    """A stream's delay, and the periods that it is set against."""

    lags: Lags
    lengths: tuple[float, ...] = (1.0,)  # of the periods; just one if they are equal
    bins: int = 1
    reach: int = 1  # in bins of the typical period
    ahead: int = 1  # the later periods that an event can be reported in

    def against(self, lengths: Floats, span: Span) -> Delay:
        """Return the same delay on a grid that suits these periods."""
        typical = float(np.median(lengths))
        step = span.step if self.lags.weights else 2 * span.step
        bins = math.ceil(np.clip(typical / max(step, typical / _MOST_BINS) - 1e-6, 1, _MOST_BINS))
        most = MOST_LAGS * typical / bins
        if span.reach > most and not self.lags.weights:  # a gamma is read in every bin
            raise ModelError(
                f"A delay with a mean of {span.mean:,.10g} reaches to {span.reach:,.6g}, and the "
                f"limit with rows every {typical:g} is {most:,.6g}. Check its mean, its sd and "
                "their unit."
            )
        reach = math.ceil(min(span.reach, most + lengths.sum()) * bins / typical - 1e-6)
        if np.ptp(lengths) < 0.02 * typical:
            ahead = min(math.ceil(reach / bins), len(lengths))
            return Delay(self.lags, (typical,), bins, reach, ahead)
        ends = np.cumsum([0, *lengths])  # events before the start wait too
        last = np.minimum(np.searchsorted(ends, ends + reach * typical / bins), len(ends) - 1)
        ahead = int((last - np.arange(len(ends))).max())
        return Delay(self.lags, tuple(lengths.tolist()), bins, reach, ahead)


class Queue:
    """The state and the formulas for one flow in one delayed stream."""

    def __init__(self, stream: str, flow: str, delay: Delay) -> None:
        self.stream, self.flow, self._delay = stream, flow, delay
        self._bins = [graph.variable(("bin", stream, flow, k)) for k in range(delay.bins)]
        self._due = [graph.variable(("due", stream, flow, j)) for j in range(delay.ahead + 1)]
        self._atoms = delay.lags.atoms(float(np.median(delay.lengths)) / delay.bins, delay.reach)
        self._lags = np.array([lag for lag, _ in self._atoms])
        self._ends = np.cumsum([0, *delay.lengths, *delay.lengths[-1:] * (delay.ahead + 1)])

    def start(self, rate: Node, growth: Node) -> dict[Node, Node]:
        """Return the reports due from a past in which the flow was rate × exp(growth t)."""
        values = dict.fromkeys([*self._bins, *self._due], graph.ZERO)
        for period, due in enumerate(self._due[1:]):  # the first opening moves them up
            begin, end = (np.minimum(self._ends[period + x] - self._lags, 0) for x in (0, 1))
            values[due] = rate * graph.total(
                chance * (b - a) * graph.exp(growth * round((a + b) / 2, 9))
                for (_, chance), a, b in zip(self._atoms, begin, end, strict=True)
                if b > a
            )
        return values

    def opening(self) -> dict[Node, Node]:
        """Share out the last period's bins, and move the reports that are due one period up."""
        values = dict.fromkeys([*self._bins, *self._due], graph.ZERO)
        for later in range(1, len(self._due)):
            values[self._due[later - 1]] = self._reported(later, back=1)
        carried = read_input("period", ("carried", self.stream))
        values[self._due[0]] += carried * self._reported(0, back=1)
        return values

    def counting(self, count: Node) -> dict[Node, Node]:
        """Return the bins after a step."""
        if len(self._bins) == 1:
            return {self._bins[0]: self._bins[0] + count}
        return {
            node: node + count * read_input("step", ("bin", k, len(self._bins)))
            for k, node in enumerate(self._bins)
        }

    def total(self) -> Node:
        """Return what is reported in the period that has just ended."""
        return self._reported(0, back=0)

    def _reported(self, later: int, back: int) -> Node:
        """Return all that is due `later` periods after the one `back` periods ago."""
        periods, ends = np.maximum(np.arange(len(self._delay.lengths)) - back, 0), self._ends
        width = (np.diff(ends)[periods] / len(self._bins))[:, None]
        total = self._due[later]
        for k, count in enumerate(self._bins):
            arrival = ends[periods, None] + k * width + self._lags
            gaps = (ends[periods + later + x, None] - arrival for x in (0, 1))
            low, high = (np.clip(gap / np.maximum(width, 1e-12), 0, 1) for gap in gaps)
            shares = zip(self._atoms, np.round(high - low, 9).T, strict=True)
            total += count * graph.total(chance * _by_period(x) for (_, chance), x in shares)
        return total


def _by_period(values: Floats) -> Node:
    if np.ptp(values) == 0:
        return graph.as_node(values[0])
    return read_input("period", ("values", tuple(values.tolist())))
