"""A stream of reports: its density, its draws and its moments, as formulas."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, NamedTuple, get_args

from ..errors import ModelError
from ..programs import graph
from ..programs.graph import Node, as_node, maximum, minimum
from ..programs.parser import parse
from ..programs.statements import read_input
from . import densities
from .delays import Delay
from .observation import BetaBinomial, Binomial, Exact, NegBin, Normal, Observation, Poisson
from .subjects import NOT_NEGATIVE, Subject

_TINY = 1e-100
_HUGE_SIZE = 1e18  # stands for infinity: the Poisson or binomial limit, to every digit


class Stream(NamedTuple):
    """A column of the data. The first argument of its distribution is the quantity observed."""

    name: str
    kind: type
    arguments: tuple[Node, ...]
    delay: Delay | None = None
    weekday: bool = False  # whether a fit is still to look for weekday effects

    @property
    def suffix(self) -> str:
        """What the names of its own parameters end with."""
        return suffix_of(self.name)

    @property
    def counts(self) -> bool:
        """Whether the reports are whole numbers, 0 or more."""
        return self.kind in (Poisson, NegBin, Binomial, BetaBinomial)

    @property
    def datum(self) -> Node:
        """The period's report in the data; 0 if it is blank."""
        return read_input("period", ("count", self.name))

    @property
    def observed(self) -> Node:
        """1 if the data has a report for the period, else 0."""
        return read_input("period", ("observed", self.name))

    def roles(self) -> dict[str, Node]:
        """Return the arguments by name."""
        names = [field.name for field in dataclasses.fields(self.kind)]
        return dict(zip(names, self.arguments, strict=True))

    def checks(self, *, whole_trials: bool = True) -> list[Node]:
        """Return guards on the range of each argument."""
        guards = []
        for role, value in self.roles().items():
            slack, rule = value, NOT_NEGATIVE
            if role == "probability":
                slack, rule = minimum(value, 1 - value), "between 0 and 1"
            elif role in ("size", "sd"):
                slack, rule = minimum(value, _HUGE_SIZE) - _TINY, "positive"
            elif role == "trials" and whole_trials:
                slack, rule = minimum(value, graph.floor(value) - value), "a whole number"
            elif not self.counts:
                slack, rule = maximum(value, -value), "finite"
            subject = Subject(f"The {role} of the stream {self.name!r}", rule, value, "report")
            guards.append(graph.guard(slack, subject))
        return guards

    def _values(self) -> list[Node]:
        roles = self.roles().items()
        return [minimum(value, _HUGE_SIZE) if role == "size" else value for role, value in roles]

    def log_density(self, y: Node) -> Node:
        """Return the log probability, or density, of the report y."""
        first, *rest = self._values()
        if self.kind is Poisson:
            return densities.poisson(y, first)
        if self.kind is NegBin:
            return densities.negative_binomial(y, first, *rest)
        if self.kind is Binomial:
            return densities.binomial(y, first, *rest)
        if self.kind is BetaBinomial:
            return densities.beta_binomial(y, first, *_shapes(*rest))
        if self.kind is Exact:
            return graph.where(graph.less(maximum(y - first, first - y), 0.5), 0, -math.inf)
        return densities.normal(y, first, rest[0] * rest[0])

    def draw(self) -> Node:
        """Return a new report."""
        first, *rest = self._values()
        if self.kind is Poisson:
            return graph.poisson(first)
        if self.kind is NegBin:
            return graph.poisson(first * (graph.gamma(rest[0]) / rest[0]))
        if self.kind is Binomial:
            return graph.binomial(first, rest[0])
        if self.kind is BetaBinomial:
            a, b = map(graph.gamma, _shapes(*rest))
            # At tiny shapes both gammas underflow, and the beta is a coin.
            coin = graph.less(graph.uniform(), rest[0])
            return graph.binomial(first, graph.where(a + b, a / (a + b), coin))
        return first if self.kind is Exact else first + rest[0] * graph.normal()

    def moments(self, spread: Node) -> tuple[Node, Node, Node]:
        """Return a report's mean, its slope on the quantity observed, and its noise's variance.

        `spread` is the variance of the quantity observed, over which the noise is averaged.
        """
        first, *rest = self._values()
        square = first * first + spread
        if self.kind is Poisson:
            return first, as_node(1), first
        if self.kind is NegBin:
            return first, as_node(1), first + square / rest[0]
        if self.kind is Normal:
            return first, as_node(1), rest[0] * rest[0]
        if self.kind is Exact:  # this variance gives a state that is certain the probability 1
            return first, as_node(1), as_node(1 / math.tau)
        p = rest[0]
        trials = first if self.kind is Binomial else (first * rest[1] + square) / (rest[1] + 1)
        return first * p, p, trials * (p * (1 - p))


def suffix_of(stream: str) -> str:
    """Return what the names of a stream's own parameters end with."""
    return "_" + "".join(letter if letter.isalnum() else "_" for letter in stream)


def _shapes(probability: Node, size: Node) -> tuple[Node, Node]:
    return maximum(probability * size, _TINY), maximum((1 - probability) * size, _TINY)


def parse_stream(name: str, observation: Any) -> Stream:
    """Read the expressions of a stream as the user declared it."""
    if not isinstance(observation, Observation | Exact):
        kinds = ", ".join(f"se.{kind.__name__}" for kind in get_args(Observation))
        raise ModelError(f"The stream {name!r} must be one of {kinds}, not {observation!r}.")
    arguments = tuple(
        parse(getattr(observation, field.name), f"The {field.name} of the stream {name!r}")
        for field in dataclasses.fields(observation)
    )
    return Stream(name, type(observation), arguments)
