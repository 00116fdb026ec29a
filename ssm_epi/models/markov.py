"""`Markov`: any state-space model, from the user's own functions."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from ..compiler.parser import parse
from ..errors import ModelError
from ..options import checked_options, one_of
from .definitions import as_mapping, check_identifiers
from .dynamics import names_in
from .groups.statement import Groupable
from .model import Declaration
from .observation.families import Own
from .observation.streams import Stream
from .parameters.values import Given
from .processes.user_defined import SIGNATURES, Function, Functions, UserProcess


class Markov(Groupable):
    """A hidden Markov process, stated as Python functions that numba can compile.

    Use it when neither `Compartments` nor `Equations` can state the model. The functions are given
    the records `x` (the state), `p` (the parameters) and `y` (a row of the data), which have a
    number for each name, as in `x.level` and `p.sigma`. Draw random numbers with `np.random`, which
    the filter seeds. It has the members of `Model`.

    Args:
        states: The names of the numbers that make up the state.
        initial: A function `initial(x, p)` that sets the state at the start. The state begins as
            zeros.
        step: A function `step(x, p, t, dt)` that moves the state from time t to t + dt, in place.
        log_density: A function `log_density(y, x, p, t)` that returns the log probability, or log
            density, of the row y given the state x. A row that is all blank is skipped. In any
            other row, a blank is NaN.
        params: A mapping from each parameter's name to a number, `Free`, `Spline`, `RandomWalk` or
            known curve. An estimated parameter is positive unless its bounds say otherwise.
        report: A function `report(y, x, p, t)` that draws the fields of y. Without it there are no
            simulated reports, predictions or forecasts.
        streams: The names of the fields of y, which are the columns of the data.
        counters: The states that are set to 0 as each period begins, so that they count over it.
        reproduction: An expression of states and parameters for R(t). Without it, a fit has no
            R(t).
        dt: The longest step. None takes one step from each row to the next.
    """

    @checked_options
    def __init__(
        self,
        *,
        states: Sequence[str],
        initial: Function,
        step: Function,
        log_density: Function,
        params: Mapping[str, Given] | None = None,
        report: Function | None = None,
        streams: Sequence[str] = ("cases",),
        counters: Sequence[str] = (),
        reproduction: str | None = None,
        dt: float | None = None,
    ) -> None:
        options = {name: value for name, value in locals().items() if name[0] != "_"}
        del options["self"]
        params = as_mapping("params", params)
        states, streams = _names("states", states), _names("streams", streams)
        check_identifiers([*states, *streams, *params], "state, stream or parameter")
        for name in (x for x in params if isinstance(params[x], str)):
            raise ModelError(
                f"{name} is an expression, but Markov has no derived quantities. Compute it in the "
                "functions, or state the model with Equations."
            )
        stated = None if reproduction is None else parse(reproduction, "reproduction")
        for name in names_in(stated) if stated else ():
            one_of("reproduction", name, [*states, *params, "t"])
        functions: Any = (_function(role, options[role]) for role in SIGNATURES)
        dynamics = UserProcess(
            states,
            tuple(Stream(name, Own, ()) for name in streams),
            tuple(params),
            Functions(*functions),
            tuple(one_of("counters", x, states) for x in _names("counters", counters, least=0)),
            stated,
        )
        super().__init__(dynamics, params, dt, Declaration("Markov", options))
        dynamics.routine()


def _names(option: str, given: Any, least: int = 1) -> tuple[str, ...]:
    names = (given,) if isinstance(given, str) else given
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise ModelError(f"{option} must be a list of names, not {given!r}.")
    if len(names) < least:
        raise ModelError(f"{option} is empty. Give one name at least.")
    return tuple(names)


def _function(role: str, given: Any) -> Function | None:
    function = getattr(given, "py_func", given)  # one that the user has compiled already
    if function is None and role == "report":
        return None
    wanted = SIGNATURES[role]
    if not inspect.isfunction(function) or function.__code__.co_argcount != len(wanted):
        raise ModelError(f"{role} must be a Python function {role}({', '.join(wanted)}).")
    return function
