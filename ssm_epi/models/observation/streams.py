"""A stream of reports, and what a family of distributions must tell it."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar

from ..._typing import Floats
from ...compiler import graph
from ...compiler.graph import Node, maximum, minimum
from ...compiler.guards import NOT_NEGATIVE, Subject
from ...compiler.parser import parse
from ...compiler.statements import read_input
from ...errors import ModelError, phrase, spell
from .delays import Delay
from .densities import HUGE_SIZE, NEARLY_WHOLE, TINY

FINITE, POSITIVE, SHARE, WHOLE = "finite", "positive", "between 0 and 1", "a whole number"

Roles = tuple[tuple[str, str], ...]  # pairs of a name and the part that it plays: see `role_of`
Scores = dict[str, tuple[Floats, Floats]]
AnyFamily = TypeVar("AnyFamily", bound="type[Family]")


class Uncertain(Protocol):
    """What is known of the state, as it bears on formulas that read it."""

    def covariance_of(self, a: Node, b: Node) -> Node:
        """Return the covariance of two formulas, from their slopes."""

    def variance_of(self, formula: Node) -> Node:
        """Return a formula's variance, from its slopes."""

    def curvature_of(self, formula: Node) -> Node:
        """Return what a formula's curvature adds to its mean."""


class Moments(NamedTuple):
    """A report's moments while the state is uncertain."""

    mean: Node
    variance: Node
    noise: Node  # the variance about the tangent of its mean, which weighs it in an update


class BuiltIn(NamedTuple):
    """The expressions from which `sir`, `seir` and `renewal` state a stream."""

    quantity: str
    share: str
    size: str
    scale: str | None
    all_reported: bool  # whether the share is fixed at 1


@dataclasses.dataclass(frozen=True)
class Family:
    """A distribution of reports. Its fields are its arguments, and are what a saved fit holds.

    Fields named `trials`, `probability`, `size` or `sd` mean the same in every family. All else
    is private, since users state these classes, and is read through `Stream`.
    """

    _tag: ClassVar[str]  # its word in `noise=`, in model files and in saved fits
    _title: ClassVar[str]  # its name in a sentence
    _ranges: ClassVar[tuple[str, ...]] = ()  # of each argument
    _counts: ClassVar[bool] = True  # reports are whole numbers, 0 or more
    _proportional: ClassVar[bool] = True  # a factor on the first argument is one on the mean
    _underdispersed: ClassVar[bool] = False  # counts can vary less than a Poisson's
    _logarithmic: ClassVar[bool] = False  # the log is normal, censored at `limit`; no `_moments`

    # Static methods on formulas. Each ends with the arguments, in order.
    _mean: ClassVar[Callable[..., Node]] = staticmethod(lambda first, *_: first)
    _log_density: ClassVar[Callable[..., Node]]  # (y, ...)
    _draw: ClassVar[Callable[..., Node]]
    _moments: ClassVar[Callable[..., Moments]]  # (state, ...), by the law of total variance
    _poisson_trials: ClassVar[Callable[..., tuple[type[Family], tuple[Node, ...]]]]  # with trials

    # Static methods on arrays, for a deterministic path. Each takes `mean` and the arguments.
    _variance: ClassVar[Callable[..., Floats]]
    _scores: ClassVar[Callable[..., Scores]]  # (y, ...)

    @classmethod
    def _built_in(cls, given: BuiltIn) -> Family:
        own = phrase("se.Compartments", "a model file")
        raise ModelError(f"{spell(noise=cls._tag)} is only for the streams of {own}.")


FAMILIES: dict[str, type[Family]] = {}


def register(family: AnyFamily) -> AnyFamily:
    """Let `noise=`, model files and saved fits name a family by its tag."""
    FAMILIES[family._tag] = family
    return family


def argument_names(family: type[Family]) -> list[str]:
    """List a family's arguments."""
    return [field.name for field in dataclasses.fields(family)]


def built_in(noise: str, stream: str, given: BuiltIn) -> Family:
    """Return the reports that a word for `noise` stands for."""
    if given.scale and FAMILIES[noise]._counts:
        raise ModelError(
            f"With a scale, the reports of {stream!r} are not counts. Give {spell(noise='normal')}."
        )
    return FAMILIES[noise]._built_in(given)


class Stream(NamedTuple):
    """A column of the data. Any argument of its distribution may read the state."""

    name: str
    family: type[Family]
    arguments: tuple[Node, ...]
    delay: Delay | None = None
    weekday: bool = False  # whether a fit is still to look for weekday effects
    roles: Roles = ()  # of the parameters that its delay, jumps and weekday effects bring
    complete: tuple[Node, ...] = ()  # its arguments for complete counts, if it has been thinned

    @property
    def title(self) -> str:
        """Its family's name in a sentence."""
        return self.family._title

    @property
    def counts(self) -> bool:
        """Whether the reports are whole numbers, 0 or more."""
        return self.family._counts

    @property
    def proportional(self) -> bool:
        """Whether a factor on the first argument is one on the mean."""
        return self.family._proportional

    @property
    def underdispersed(self) -> bool:
        """Whether the counts can vary less than a Poisson's."""
        return self.family._underdispersed

    @property
    def logarithmic(self) -> bool:
        """Whether it is the log of a report that is normal."""
        return self.family._logarithmic

    @property
    def datum(self) -> Node:
        """The period's report in the data; 0 if it is blank."""
        return read_input("period", ("count", self.name))

    @property
    def observed(self) -> Node:
        """1 if the data has a report for the period, else 0."""
        return read_input("period", ("observed", self.name))

    @property
    def mean(self) -> Node:
        """The mean of a report, given the state."""
        return self.family._mean(*self.arguments)

    @property
    def named(self) -> dict[str, Node]:
        """The arguments by name."""
        return dict(zip(argument_names(self.family), self.arguments, strict=True))

    def checks(self, *, whole_trials: bool = True, overshoot: float = 0) -> list[Node]:
        """Return guards on the range of each argument. A probability may `overshoot` its own."""
        guards = []
        for (name, value), wanted in zip(self.named.items(), self.family._ranges, strict=True):
            rule = NOT_NEGATIVE if wanted == WHOLE and not whole_trials else wanted
            off = value - _rounded(value)
            slack = {
                NOT_NEGATIVE: value,
                SHARE: minimum(value, 1 - value) + overshoot,
                POSITIVE: minimum(value, HUGE_SIZE) - TINY,
                WHOLE: minimum(value, NEARLY_WHOLE - maximum(off, -off)),
                FINITE: maximum(value, -value),
            }[rule]
            subject = Subject(f"The {name} of the stream {self.name!r}", rule, value, "report")
            guards.append(graph.guard(slack, subject))
        return guards

    def declaring(self, roles: Mapping[str, str]) -> Stream:
        """Return the stream with roles for more parameters."""
        return self._replace(roles=(*self.roles, *roles.items()))

    def with_whole_trials(self) -> Stream:
        """Return the stream with its trials, if it has any, rounded."""
        pairs = zip(self.arguments, self.family._ranges, strict=True)
        return self._replace(arguments=tuple(_rounded(x) if y == WHOLE else x for x, y in pairs))

    def with_poisson_trials(self) -> Stream:
        """Return the stream whose number of trials is Poisson about the one stated."""
        family, arguments = self.family._poisson_trials(*self.arguments)
        complete = self.complete and self.family._poisson_trials(*self.complete)[1]
        return self._replace(family=family, arguments=arguments, complete=complete)

    def log_density(self, y: Node) -> Node:
        """Return the log probability, or density, of the report y."""
        return self.family._log_density(y, *self.arguments)

    def draw(self) -> Node:
        """Return a new report."""
        return self.family._draw(*self.arguments)

    def moments(self, state: Uncertain) -> Moments:
        """Return a report's moments by the law of total variance."""
        return self.family._moments(state, *self.arguments)

    def variance(self, values: Mapping[str, Floats]) -> Floats:
        """Return the variance of reports, given the values of `mean` and of the arguments."""
        return self.family._variance(**values)

    def scores(self, y: Floats, values: Mapping[str, Floats]) -> Scores:
        """Return the log density's slope, and the root of its information, by each free value.

        Those values are orthogonal: the information has no terms between them.
        """
        return self.family._scores(y, **values)


def _rounded(value: Node) -> Node:
    return graph.floor(value + 0.5)


def suffix_of(stream: str) -> str:
    """Return what the names of a stream's own parameters end with."""
    return "_" + "".join(letter if letter.isalnum() else "_" for letter in stream)


def parse_stream(name: str, observation: Any, parse: Callable[[Any, str], Node] = parse) -> Stream:
    """Read the expressions of a stream as the user declared it."""
    if not isinstance(observation, Family):
        kinds = ", ".join(f"se.{family.__name__}" for family in FAMILIES.values())
        raise ModelError(f"The stream {name!r} must be one of {kinds}, not {observation!r}.")
    arguments = tuple(
        parse(getattr(observation, each), f"The {each} of the stream {name!r}")
        for each in argument_names(type(observation))
    )
    return Stream(name, type(observation), arguments)
