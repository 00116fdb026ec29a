"""Steps between exact states are the user's to choose, so a rate that jumps in one is averaged."""

from collections.abc import Sequence

import numpy as np

from ..._typing import Floats
from ...compiler import graph
from ...compiler.graph import Node
from ...data.table import Data
from ...models.model import Model, known_values
from ...models.processes.flows import Flow
from ...models.processes.thresholds import change_times, switches_in
from ...simulation.discontinuities import curve_bases
from ...simulation.mean_rates import Piece, averaged
from ...simulation.timeline import slack_of


class Pieces:
    """The parts of a step between its known changes. Every step has as many; some have no share."""

    def __init__(self, model: Model, flows: Sequence[Flow], data: Data) -> None:
        self._model, self._data, self._slack = model, data, slack_of(data)
        self.switches = switches_in(model, (flow.rate for flow in flows))
        changes = change_times(model, self.switches.known, data)
        bases = [basis for x, basis in curve_bases(model).items() if x in self.switches.clocks]
        bends = (basis.breaks_between(data.start, data.times[-1]) for basis in bases)
        self._changes = np.unique(np.concatenate([changes, *bends]))  # clocks are read as straight
        seen = data.times[~np.isnan(data.values).all(axis=1)]
        self._count = 1 + int(np.bincount(np.searchsorted(seen, self._changes)).max(initial=0))

    def mean(self, rate: Node) -> Node:
        """Return a rate's mean over a step, as a formula that reads `values` too."""
        pieces = []
        for place in range(self._count):
            clocks = {
                x: (graph.variable(f"{x} {place} 0"), graph.variable(f"{x} {place} 1"))
                for x in self.switches.clocks
            }
            pieces.append(Piece(graph.variable(f"share {place}"), clocks))
        return averaged(rate, self.switches.known, self.switches.estimated, pieces)

    def values(self, begins: Floats, lengths: Floats) -> dict[str, Floats]:
        """Return the share of each piece in some steps, and the clocks at its ends."""
        begins, lengths = begins.ravel(), lengths.ravel()
        # A sliver left by rounding would turn a rate of zero into a tiny one, with a huge density.
        later = np.searchsorted(self._changes, begins + self._slack)
        changes = np.append(self._changes, np.full(self._count, np.inf))
        values, done = {}, np.zeros(len(begins))
        for place in range(self._count):
            ahead = changes[later + place] - begins
            with np.errstate(divide="ignore"):
                reached = np.where(ahead < lengths - self._slack, ahead / lengths, 1.0)
            values[f"share {place}"] = reached - done
            # A piece without a share is read where the rate is sure to be defined: in the first.
            ends = np.where(reached > done, [done, reached], [0 * done, values["share 0"]])
            for side, shares in enumerate(ends):
                times = begins + shares * lengths
                known = known_values(self._model, times, self._data, after=not side)
                values |= {f"{x} {place} {side}": known[x] for x in self.switches.clocks}
            done = reached
        return values
