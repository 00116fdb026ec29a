"""The dynamics of a user's own functions, which the machine calls for a block at a time."""

import dataclasses
import functools
import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numba
import numpy as np

from ...compiler import graph
from ...compiler.graph import Node
from ...compiler.guards import Subject
from ...compiler.statements import Assign, CallRoutine, Column, Statement, read_input
from ...errors import ModelError
from ...kernels.callbacks import compile_routine
from ..dynamics import DT, Change, Commit, Dynamics, Readers, Reports, bound
from ..observation.streams import Roles, Stream
from ..parameters.binding import TIME, Symbols
from ..parameters.walk import Walk

Function = Callable[..., Any]
SIGNATURES = {
    "initial": ("x", "p"),
    "step": ("x", "p", "t", "dt"),
    "log_density": ("y", "x", "p", "t"),
    "report": ("y", "x", "p", "t"),
}


class Functions(NamedTuple):
    """The user's functions, in the order of `SIGNATURES`."""

    initial: Function
    step: Function
    log_density: Function
    report: Function | None


class _Result(NamedTuple):
    statements: list[Statement]
    reports: list[Node]
    state: dict[Node, Node]
    value: Node


@dataclasses.dataclass(frozen=True)
class UserProcess(Dynamics):
    """States, streams and parameters by name, and the functions that act on them."""

    compartments: tuple[str, ...]
    streams: tuple[Stream, ...]
    parameters: tuple[str, ...]
    functions: Functions
    counters: tuple[str, ...]
    stated_reproduction: Node | None
    dt_correction: bool = False
    roles: Roles = dataclasses.field(default=(), kw_only=True)
    walks: tuple[Walk, ...] = dataclasses.field(default=(), kw_only=True)

    events = derived = ()
    is_map = True
    has_moments = False  # the functions can be run, but not differentiated

    @property
    def whole(self) -> bool:
        """States are any numbers."""
        return False

    @property
    def draws_reports(self) -> bool:
        """Whether the user gave `report`."""
        return self.functions.report is not None

    def stepped(self) -> Dynamics:
        """Refuse, for there is no moment filter to stand in for."""
        raise ModelError(
            "A Markov model is known only through its functions, so it has only the particle "
            "likelihood. Use the default method, or fit with method='if2'."
        )

    def routine(self) -> float:
        """Return the address of the compiled functions."""
        names = tuple(stream.name for stream in self.streams), self.compartments, self.parameters
        return float(_compile(self.functions, names).address)

    def initial_state(self, *, whole: bool) -> Change:
        """Return the state that `initial` is handed."""
        return Change(dict.fromkeys(map(graph.variable, self.compartments), graph.ZERO), {})

    def flow(self) -> Change:
        """Return no formulas."""
        return Change({}, {})

    def begin(self, bind: Callable[[Node], Node]) -> tuple[list[Statement], Change]:
        """Call `initial`."""
        at_start = self.at_start()
        called = self._call("initial", lambda formula: bind(at_start(formula)))
        state = bound(self.start(whole=True), bind).state | called.state
        return called.statements, Change(state, {}, [_finite(called, "initial", "start")])

    def advance(self, symbols: Symbols, commit: Commit) -> list[Statement]:
        """Call `step`."""
        (moves, held), bind = self.walk_ahead(symbols), symbols.binding("step")
        called = self._call("step", lambda formula: bind(held(formula)))
        checks = [_finite(called, "step", "step")]
        return [*moves, *called.statements, commit(Change(called.state, {}, checks))]

    def observe(self, readers: Readers, bind: Callable[[Node], Node], draws: bool) -> Reports:
        """Call `log_density`, whose result counts unless all of the row is blank, and `report`."""
        called = self._call("log_density", bind)
        seen = graph.total(stream.observed for stream in self.streams)
        rule = "a number, and the function must not raise"
        subject = Subject("The result of log_density", rule, graph.as_node(math.nan), "report")
        check = graph.guard(graph.less(called.value, math.inf) - 1, subject, seen)
        statements, reports = [*called.statements, Assign({}, [check])], {}
        if draws and self.draws_reports:
            drawn = self._call("report", bind)
            statements += drawn.statements
            reports = {x.name: y for x, y in zip(self.streams, drawn.reports, strict=True)}
        return Reports(statements, graph.where(seen, called.value, 0), reports)

    def observes_level(self, stream: Stream) -> bool:
        """Take reports to add up only if the model has counters."""
        return not self.counters

    def resets(self) -> dict[Node, Node]:
        """Return the counters, which start from 0 unless a count covers the last period too."""
        carried = (read_input("period", ("carried", stream.name)) for stream in self.streams)
        kept = functools.reduce(graph.maximum, carried)
        return {node: node * kept for node in map(graph.variable, self.counters)}

    def _call(self, role: str, bind: Callable[[Node], Node]) -> _Result:
        states = [graph.variable(name) for name in self.compartments]
        row = [graph.where(x.observed, x.datum, math.nan) for x in self.streams]
        arguments = [
            *(node if role == "log_density" else graph.ZERO for node in row),
            *(graph.ZERO if role == "initial" else node for node in states),
            *([bind(graph.variable(name)) for name in self.parameters] or [graph.ZERO]),
            bind(TIME),
            DT if role == "step" else graph.ZERO,
            graph.as_node(list(SIGNATURES).index(role)),
            graph.uniform(),
        ]
        block = [graph.variable(("argument", role, place)) for place in range(len(arguments))]
        filled = Assign(dict(zip(block, arguments, strict=True)))
        reports, rest = block[: len(self.streams)], block[len(self.streams) :]
        statements: list[Statement] = [filled, CallRoutine(Column("run", ("routine",)), block)]
        return _Result(statements, reports, dict(zip(states, rest, strict=False)), block[-1])

    def start_names(self) -> list[str]:
        """List the parameters that `initial` names."""
        named = [name for name in self.parameters if name in _named(self.functions.initial)]
        return [*named, *(walk.start for walk in self.walks)]

    def step_names(self) -> list[str]:
        """List all parameters but those that only `initial` names."""
        later = {name for each in self.functions[1:] if each for name in _named(each)}
        read = [x for x in self.parameters if x in later or x not in self.start_names()]
        return [*read, *(walk.sd for walk in self.walks)]


def _named(function: Function) -> tuple[str, ...]:
    return function.__code__.co_names


def _finite(called: _Result, role: str, moment: Any) -> Node:
    rule = "finite, and the function must not raise"
    subject = Subject(f"The state after {role}", rule, graph.ZERO, moment)
    return graph.guard(called.value + graph.total(x - x for x in called.state.values()), subject)


@functools.cache  # programs hold the address, so a routine must never be freed
def _compile(functions: Functions, names: tuple[tuple[str, ...], ...]) -> Any:
    dtypes = [np.dtype([(name, float) for name in each or ("_",)]) for each in names]
    kinds = dict(zip("yxp", map(numba.from_dtype, dtypes), strict=True))
    kinds |= {"t": numba.float64, "dt": numba.float64}
    initial, step, log_density, report = (
        _compile_one(role, function or _nothing, kinds)
        for role, function in zip(SIGNATURES, functions, strict=True)
    )

    @numba.njit
    def any_of_them(y: Any, x: Any, p: Any, t: float, dt: float, role: float) -> float:
        if role == 0:
            initial(x, p)
        elif role == 1:
            step(x, p, t, dt)
        elif role == 2:
            return float(log_density(y, x, p, t))
        else:
            report(y, x, p, t)
        return 0.0

    return compile_routine(any_of_them, dtypes)


def _nothing(y: Any, x: Any, p: Any, t: float) -> None:
    pass


def _compile_one(role: str, function: Function, kinds: Mapping[str, Any]) -> Any:
    signature = tuple(kinds[name] for name in SIGNATURES[role])
    try:
        compiled: Any = numba.njit(signature, error_model="numpy")(function)
    except Exception as error:
        raise ModelError(f"{role} does not compile. {_reason(error, kinds)}") from None
    result = compiled.nopython_signatures[0].return_type
    if role == "log_density" and not isinstance(result, numba.types.Float | numba.types.Integer):
        raise ModelError("log_density must return one number on every path: log p(y | x).")
    if role != "log_density" and result != numba.types.none:
        raise ModelError(
            f"{role} must set the fields of {SIGNATURES[role][0]}, as in "
            f"{SIGNATURES[role][0]}.name = ..., and return nothing."
        )
    return compiled


def _reason(error: Exception, kinds: Mapping[str, Any]) -> str:
    """Cut numba's message down to its cause and the user's line."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    cause = next((line for line in lines if not line.startswith("Failed in")), text)
    advice = "Use numbers, math, NumPy, np.random and functions compiled with numba.njit."
    missing = re.search(r"[Aa]ttribute '(\w+)'.*Record|Field '(\w+)' was not found|^'(\w+)'$", text)
    if missing:
        cause = f"There is no field {missing[missing.lastindex or 0]!r}"
        advice = "; ".join(f"{x} has {', '.join(kinds[x].fields)}" for x in "xpy") + "."
    place = re.search(r'File "(.*)", line (\d+)', text)
    where = f" ({place[1]}, line {place[2]})" if place else ""
    return f"{cause[:300].rstrip(':.')}{where}. {advice}"
