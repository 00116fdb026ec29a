"""What the simulators and filters need to know of any model's hidden process."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from ..kernels.registers import Floats
from ..programs import graph
from ..programs.graph import Node
from ..programs.statements import Statement, read_input
from .observation import Exact
from .streams import Stream
from .symbols import Symbols

DT = read_input("period", ("dt",))


class Change(NamedTuple):
    """New values of the state variables, and how many moved along each flow."""

    state: dict[Node, Node]
    flows: dict[str, Node]
    checks: Sequence[Node] = ()


Commit = Callable[[Change], Statement]


class Pace(NamedTuple):
    """The fastest rates of a process, which decide its step."""

    turnover: float
    growth: float


class Dynamics(ABC):
    """A hidden process and its reports, as formulas in the names of states, parameters and `t`.

    Subclasses are frozen and hashable, so that programs built from them can be cached.
    """

    compartments: tuple[str, ...]  # the state variables that users see
    streams: tuple[Stream, ...]
    dt_correction: bool

    @property
    @abstractmethod
    def flow_names(self) -> tuple[str, ...]:
        """The flows, whose counts over a period a stream can observe."""

    @abstractmethod
    def start(self, *, whole: bool) -> Change:
        """Return the initial state, rounded to whole people or not."""

    @abstractmethod
    def step(self) -> Change:
        """Return one step of length `DT`, with its draws."""

    @abstractmethod
    def reproduction(self, values: Mapping[str, Any]) -> Floats | None:
        """Return the effective reproduction number at states and parameters, if it has one."""

    @abstractmethod
    def pace(self, values: Mapping[str, Any]) -> Pace:
        """Return the fastest rates among arrays of states and parameters."""

    @abstractmethod
    def transmission_names(self) -> list[str]:
        """List the names in the rate of infection."""

    @abstractmethod
    def count_names(self) -> dict[str, bool]:
        """Map the parameters that are initial counts of people to whether they are infected."""

    @property
    def continuous(self) -> bool:
        """Whether events happen in continuous time, so that steps only bound the curves."""
        return False

    @property
    def whole(self) -> bool:
        """Whether states and flows are whole numbers."""
        return True

    @property
    def observes_state(self) -> bool:
        """Whether the data are exact states, of which the first row is the initial one."""
        return any(stream.kind is Exact for stream in self.streams)

    def starting_at(self, sizes: Mapping[str, float]) -> Dynamics:
        """Return the same process with known initial sizes, if it observes its state."""
        raise NotImplementedError

    def stepped(self) -> Dynamics:
        """Return the process in steps that stands in for this one in the moment filter."""
        return self

    def advance(self, symbols: Symbols, commit: Commit) -> list[Statement]:
        """Return the statements of one step. `commit` makes the assignment for a change."""
        return [commit(bound(self.step(), symbols.binding("step")))]

    def report_formulas(self) -> list[Node]:
        """List the arguments of every stream."""
        return [argument for stream in self.streams for argument in stream.arguments]

    def start_names(self) -> list[str]:
        """List the names that the initial state reads."""
        return names_in(*self.start(whole=False).state.values())

    def running_names(self) -> list[str]:
        """List the names that the steps and the reports read."""
        change = self.step()
        return names_in(*change.state.values(), *change.flows.values(), *self.report_formulas())


def names_in(*formulas: Node) -> list[str]:
    """List the user's names that formulas read."""
    return [node.detail for node in graph.variables_in(*formulas) if isinstance(node.detail, str)]


def bound(change: Change, bind: Callable[[Node], Node]) -> Change:
    """Return a change with its parameters replaced by what a program reads."""
    return Change(
        {target: bind(value) for target, value in change.state.items()},
        {name: bind(count) for name, count in change.flows.items()},
        [bind(check) for check in change.checks],
    )
