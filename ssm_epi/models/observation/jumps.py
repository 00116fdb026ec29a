"""Jumps in reporting: from some time on, a stream's mean is multiplied by a factor."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ...compiler import graph
from ...data.times import to_axis
from ...errors import ModelError, marker, option_name
from ..parameters import links
from ..parameters.basis import Basis
from ..parameters.values import Curve, Free, Parameter, as_parameter, require_within
from .streams import Stream

Jumps: TypeAlias = Iterable[Any] | Mapping[Any, Any] | None

# So far off that a switch spans all data and forecasts, by whether the times are dates.
_EVER = {False: 1e9, True: 1e5}
_JUST_BEFORE = 1e-6  # the row at the time of a jump has the new level


def with_jumps(stream: Stream, given: Any, suffix: str) -> tuple[Stream, dict[str, Parameter]]:
    """Return the stream with a factor for each jump, and the parameters that it then reads.

    The mean is multiplied by 1 + (jump − 1) × since_jump, a curve that turns from 0 to 1. An sd
    or a size that is written in terms of the mean follows it.
    """
    if isinstance(given, pd.Series):
        raise ModelError(
            f"{option_name('jumps')} must be a list of times or a dictionary of factors, not a "
            "Series."
        )
    if not isinstance(given, Mapping):
        times = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
        to_axis(times, "jumps")  # what is no time may not do as a key either
        given = dict.fromkeys(times, Free(1.0))
    if not given:
        return stream, {}
    if not stream.proportional:
        raise ModelError(
            f"jumps multiply a mean, which the reports of {stream.name!r} do not have. Use "
            "negative binomial, Poisson or normal reports, or let rho vary."
        )
    places, dated = to_axis(list(given), "jumps")
    if len(set(places)) < len(places):
        raise ModelError(f"{option_name('jumps')} names a time twice. Give each once.")
    mean = stream.arguments[0]
    params: dict[str, Parameter] = {}
    for number, (place, factor) in enumerate(sorted(zip(places, given.values(), strict=True)), 1):
        name = "jump" + suffix + (f"_{number}" if len(given) > 1 else "")
        params[name] = as_parameter(name, factor)
        if not isinstance(params[name], float | Free):
            raise ModelError(f"The factor {name} must be a number or {marker('Free')}.")
        require_within(name, params[name], links.LOG)
        steps = Basis(np.array([-_EVER[dated], place - _JUST_BEFORE, _EVER[dated]]), 0)
        params[f"since_{name}"] = Curve(steps, np.arange(2.0), links.IDENTITY, dated, fitted=False)
        stream = stream.declaring({name: "jump", f"since_{name}": "switch"})
        mean *= 1 + (graph.variable(name) - 1) * graph.variable(f"since_{name}")
    moved = graph.substitution({stream.arguments[0]: mean})
    return stream._replace(arguments=tuple(map(moved, stream.arguments))), params


def jump_time(value: Any) -> float | None:
    """Return the time of a jump from its switch; None for any other parameter."""
    if isinstance(value, Curve) and value.basis.breaks[-1] == _EVER[value.dated]:
        return round(float(value.basis.breaks[1] + _JUST_BEFORE), 8)
    return None
