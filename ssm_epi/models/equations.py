"""`Equations`: any process that can be written as lines with draws in them."""

import itertools
from collections.abc import Callable, Mapping
from typing import Literal

import pandas as pd

from ..compiler import graph
from ..compiler.graph import Node
from ..compiler.guards import NOT_NEGATIVE, Subject
from ..compiler.parser import DRAWS, Functions
from ..errors import ModelError
from ..options import checked_options, true_or_false
from .definitions import Definitions, as_mapping, check_identifiers, require_names, require_no_step
from .events import Event, parse_event
from .groups.statement import Groupable
from .model import Declaration
from .observation.families import Expression
from .observation.jumps import Jumps
from .observation.reporting_delay import ReportingDelay
from .observation.streams import SHARE, Family, parse_stream
from .parameters.values import Given
from .processes.difference_equations import DifferenceEquations
from .reporting import Delays, Weekday
from .statement import complete


class Equations(Groupable):
    """A model of your own, whose step is a list of expressions that are computed in order.

    Use it for a process that is not flows between compartments. An expression can make the random
    draws `binomial(n, p)`, `poisson(mean)`, `normal(mean, sd)`, `gamma(shape, scale)` and
    `uniform(low, high)`. States are real numbers, and may be negative. Those that binomial draws
    move people between start as whole numbers, and a binomial's `n` is rounded to the nearest one.

    It has the members of `Model`. A call with `Each` or `mixing` gives a `Grouped` model.

    Args:
        initial: A mapping from each state to its value at the start, as a number or an expression
            of parameters, draws and the states listed before it.
        step: The lines of one step, as a mapping from names to expressions. Each line reads the
            newest value of every name. A name that is not in `initial` lasts for one step, and a
            state with no line stays as it is.
        params: The parameters and derived quantities by name, as in `Compartments`.
        observe: A mapping from each stream (a column of the data) to its distribution. A state is
            read at the period's end, and a name that lasts for one step is summed over the period.
        events: Amounts that move between states at an instant, as a mapping from names to `Event`.
        mixing: The matrix of contacts between groups, for `mix(x)`, as in `Compartments`.
        delay: The time from an event to the date under which it is counted, as in `Compartments`.
        reporting_delay: The time until a report is in the data, as in `Compartments`.
        weekday: Factors on the reports by day of the week, as in `Compartments`.
        jumps: The times from which reporting is at another level, as in `Compartments`.
        dt: The longest step. None takes one step from each row to the next.
        dt_correction: True reads `t` and curves in the middle of a step, and False at its start.
        reproduction: An expression for R(t). Without it, a fit has no R(t).
    """

    @checked_options
    def __init__(
        self,
        *,
        initial: Mapping[str, Expression],
        step: Mapping[str, Expression],
        params: Mapping[str, Given] | None = None,
        observe: Mapping[str, Family] | None = None,
        events: Mapping[str, Event] | None = None,
        mixing: pd.DataFrame | None = None,
        delay: Delays = None,
        reporting_delay: ReportingDelay = "auto",
        weekday: Weekday = "auto",
        jumps: Jumps = None,
        dt: float | None = None,
        dt_correction: bool = True,
        reproduction: str | None = None,
    ) -> None:
        options = dict(locals())
        del options["self"]
        initial, step, params, observe, events = (
            as_mapping(x, options[x]) for x in ("initial", "step", "params", "observe", "events")
        )
        if not initial or not step:
            raise ModelError("Equations needs a state in initial, and a line in step.")
        hidden = [*initial, *(name for name in step if name not in initial), *events]
        check_identifiers([*hidden, *params], "state, line, event or parameter")
        names = Definitions(params, hidden)
        dynamics = DifferenceEquations(
            tuple(initial),
            _initial_state(initial, names, hidden),
            _lines(step, list(initial), names, hidden),
            tuple(parse_stream(*pair, names.parse) for pair in observe.items()),
            true_or_false("dt_correction", dt_correction),
            None if reproduction is None else names.parse(reproduction, "reproduction"),
            tuple(parse_event(*pair, names.parse) for pair in events.items()),
            names.derived,
        )
        complete(self, dynamics, names, Declaration("Equations", options), options)


def _initial_state(
    initial: Mapping[str, Expression], names: Definitions, hidden: list[str]
) -> tuple[Node, ...]:
    values: dict[Node, Node] = {}
    for name, text in initial.items():
        owner, earlier = f"The initial value of {name}", [x.detail for x in values]
        formula = names.parse(text, owner, _draws(f"the initial value of {name}", "start"))
        kinds = "a parameter or a state above it"
        require_names(owner, [formula], [*names.values, *earlier], kinds, hidden)
        require_no_step(owner, [formula], "no step has been taken then")
        values[graph.variable(name)] = graph.substitution(values)(formula)
    return tuple(values.values())


def _lines(
    step: Mapping[str, Expression], states: list[str], names: Definitions, hidden: list[str]
) -> tuple[tuple[str, Node], ...]:
    lines: dict[str, Node] = {}
    for name, text in step.items():
        owner = f"The line {name!r}"
        formula = names.parse(text, owner, _draws(f"the line {name!r}", "step"))
        kinds = "a state, a parameter or a line above it"
        require_names(owner, [formula], [*states, *names.values, *lines], kinds, hidden)
        lines[name] = formula
    return tuple(lines.items())


def _draws(place: str, moment: Literal["start", "step"]) -> Functions:
    """Return the draws of one line, whose arguments are guarded in its name."""
    named = ((place, i) for i in itertools.count())  # so that equal statements are equal models

    def checked(value: Node, what: str) -> Node:
        return graph.guard(value, Subject(f"The {what} in {place}", NOT_NEGATIVE, value, moment))

    def binomial(n: Node, p: Node) -> Node:
        subject = Subject(f"The p of the binomial in {place}", SHARE, p, moment)
        size = checked(graph.floor(n + 0.5), "n of the binomial")
        return graph.binomial(size, graph.guard_share(p, subject, size), next(named))

    def gamma(shape: Node, scale: Node) -> Node:
        size = checked(scale, "scale of the gamma")
        return graph.gamma(checked(shape, "shape of the gamma"), next(named)) * size

    def normal(mean: Node, sd: Node) -> Node:
        return mean + checked(sd, "sd of the normal") * graph.normal(next(named))

    functions: dict[str, Callable[..., Node]] = {
        "binomial": binomial,
        "poisson": lambda mean: graph.poisson(checked(mean, "mean of the poisson"), next(named)),
        "normal": normal,
        "gamma": gamma,
        "uniform": lambda low, high: low + (high - low) * graph.uniform(next(named)),
    }
    return {name: (count, functions[name]) for name, count in DRAWS.items()}
