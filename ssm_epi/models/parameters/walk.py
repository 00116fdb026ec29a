"""A `RandomWalk` as formulas: its part of the hidden state, and how a step moves that."""

import math
from typing import NamedTuple

from ...compiler import graph
from ...compiler.graph import Node
from .binding import DT, step_ends, walk_level
from .links import NAMES, Link


class Walk(NamedTuple):
    """One parameter that walks. The model's formulas go on reading it by its name."""

    name: str
    order: int
    link: Link
    constants: tuple[str, str] | None = None  # their names, where groups may share them

    @property
    def start(self) -> str:
        """The name of its value as the process starts."""
        return self.constants[0] if self.constants else f"{self.name}_start"

    @property
    def sd(self) -> str:
        """The name of its size."""
        return self.constants[1] if self.constants else f"{self.name}_sd"

    @property
    def on_link(self) -> str:
        """What walks, as text: `log(beta)`."""
        return self.name if self.link.is_identity else f"{NAMES[self.link]}({self.name})"

    @property
    def level(self) -> Node:
        """The state variable that holds it, on its link's scale."""
        return walk_level(self.name)

    @property
    def slope(self) -> Node:
        """The state variable that holds the slope of one of order 2."""
        return graph.variable(("walk", self.name, "slope"))

    def initial(self) -> dict[Node, Node]:
        """Return its state variables at the start."""
        level = {self.level: self.link.inverse(graph.variable(self.start))}
        return level if self.order == 1 else level | {self.slope: graph.ZERO}

    def moved(self) -> dict[Node, Node]:
        """Return them after a step of length h, by their exact law.

        Brownian motion gains w = σ √h z. Its integral gains h (slope + w / 2 + σ √(h / 12) z'),
        which has the variance σ² h³ / 3, and the covariance σ² h² / 2 with w.
        """
        size = graph.variable(self.sd) * graph.sqrt(DT)
        shock = size * graph.normal(("walk", self.name, 1))
        if self.order == 1:
            return {self.level: self.level + shock}
        bridge = size * math.sqrt(1 / 12) * graph.normal(("walk", self.name, 2))
        rise = DT * (self.slope + 0.5 * shock + bridge)
        return {self.level: self.level + rise, self.slope: self.slope + shock}

    def readings(self, share: float) -> dict[Node, Node]:
        """Return what a step reads: the parameter this far into it, and at its two ends."""
        before, after = self.level, self.moved()[self.level]
        within = after if share == 1 else before + share * (after - before)
        places = (graph.variable(self.name), *step_ends(self.name))
        return dict(zip(places, map(self.link.formula, (within, before, after)), strict=True))
