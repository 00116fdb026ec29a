"""The last steps in stating any model of formulas: its reports, its names and its parameters."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from ..errors import ModelError, listing, option_name, spell, suggest, warn
from .definitions import Definitions, require_names
from .dynamics import Dynamics
from .late_reports import can_be_corrected
from .model import Declaration, Model, dynamics_of, estimated_names
from .observation.reporting_delay import delays_by_stream
from .reporting import with_reporting


def complete(
    model: Model,
    dynamics: Dynamics,
    names: Definitions,
    declaration: Declaration,
    options: Mapping[str, Any],
) -> None:
    """Fill a new model, with `dt` and all that concerns its reports among its options."""
    _check_names(dynamics, list(names.values))
    _check_mixing(dynamics, options["mixing"] is not None)
    reported, more = with_reporting(dynamics, *(options[x] for x in ("delay", "weekday", "jumps")))
    _check_reporting_delay(dynamics, options["reporting_delay"])
    stated = {*names.values, *dict(names.derived)}
    for name, role in (pair for stream in reported for pair in stream.roles if pair[0] in stated):
        option = "jumps" if role in ("jump", "switch") else role.partition("_")[0]
        raise ModelError(f"The option {option} needs the name {name!r}.")
    dynamics = dataclasses.replace(dynamics, streams=reported)  # type: ignore[type-var]
    Model.__init__(model, dynamics, {**names.values, **more}, options["dt"], declaration)

    dynamics = dynamics_of(model)  # which has the walks too
    read = {*dynamics.start_names(), *dynamics.running_names()}
    if idle := [name for name in estimated_names(model) if name not in read]:
        raise ModelError(f"No expression uses {listing(idle)}, so it cannot be estimated.")
    warn(
        f"No expression uses the parameter {name!r}." for name in names.unread() if name not in read
    )


def _check_reporting_delay(dynamics: Dynamics, given: Any) -> None:
    delays = delays_by_stream(given, [stream.name for stream in dynamics.streams])
    for stream in (x for x in dynamics.streams if not isinstance(delays[x.name], str | bool)):
        if not can_be_corrected(dynamics, stream):
            kind = "an exact state" if dynamics.observes_state else "the positives of a sample"
            raise ModelError(
                f"{option_name('reporting_delay')} thins a count of reports, but {stream.name!r} "
                f"is {kind}. Give the delay by stream, or leave the last rows out with "
                f"{spell('incomplete')}."
            )


def _check_mixing(dynamics: Dynamics, given: bool) -> None:
    if dynamics.mixes and not given:
        raise ModelError(
            f"mix() sums over groups, so it needs their matrix: give {spell('mixing')}."
        )
    if given and not dynamics.mixes:
        raise ModelError(
            f"No expression uses mix(), so {spell('mixing')} would have no effect. Write a rate "
            "such as 'beta * mix(I / N)'."
        )


def _check_names(dynamics: Dynamics, params: list[str]) -> None:
    states = list(dynamics.compartments)
    declared = [*states, *dynamics.flow_names, *params]
    in_rates = [*states, *params], "a compartment or a parameter", declared
    for event in dynamics.events:
        for end in (x for x in (event.source, event.target) if x not in (None, *states)):
            raise ModelError(
                f"The event {event.name!r} moves people in {end!r}, which the model does not "
                f"have. {suggest(end, states)}"
            )
        require_names(f"The {event.kind} of the event {event.name!r}", [event.amount], *in_rates)
    for stream in dynamics.streams:
        kinds = "a compartment, a flow or a parameter"
        require_names(f"The stream {stream.name!r}", stream.arguments, declared, kinds)
    if dynamics.stated_reproduction is not None:
        require_names("reproduction", [dynamics.stated_reproduction], *in_rates)
