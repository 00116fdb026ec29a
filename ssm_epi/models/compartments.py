"""`Compartments`: a user's declaration, checked and parsed."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ..errors import ModelError, option_name, spell, suggest, warn
from ..options import checked_options, one_of, true_or_false
from .definitions import Definitions, as_mapping, check_identifiers, require_names, require_no_step
from .dynamics import names_in
from .events import Event, parse_event
from .groups.statement import Groupable
from .model import Declaration
from .observation.families import Exact, Expression
from .observation.jumps import Jumps
from .observation.reporting_delay import ReportingDelay
from .observation.streams import Family, parse_stream
from .parameters.values import Given
from .per_head import per_head_warnings
from .processes.compartmental import PROCESSES, Compartmental
from .processes.flows import Flow, rates_of
from .processes.roles import roles_in_flows
from .reporting import Delays, Weekday
from .statement import complete


class Compartments(Groupable):
    """People in compartments, moving along flows that compete as hazards (Park (14)).

    Args:
        flows: Each flow's `(from, to, rate per head)`. With `from` None the rate is a total, as
            for births; with `to` None, people leave. Rates read compartments, parameters and `t`.
        initial: Sizes at the start, as expressions of parameters. The others start empty.
        params: A number, `Free`, `Spline`, `RandomWalk`, `Steps` or known curve for each name. An
            estimated one is positive unless it says otherwise; a probability, `rho` or `rho_...`
            is under 1. An expression is a derived quantity, which may read whatever a rate can.
        observe: Each stream's distribution. A flow in it is counted over the period; a compartment
            is read at the period's end. `"state"` observes exactly each compartment that people
            leave or that a rate reads, conditional on the first row.
        events: People who move at an instant, as an `Event` by name.
        mixing: A matrix with the groups as its index and its columns. In an expression of group i,
            `mix(x)` is then Σⱼ mixing[i, j] xⱼ. A parameter is shared unless it is given as `Each`.
        process: `"hazard"` (binomial steps), `"tau_leap"` (Poisson steps), `"diffusion"` (normal
            steps, Luu (5)), `"gillespie"` (exact events) or `"ode"` (no chance at all).
        rate_noise: For a flow, an expression σ. Its rate is multiplied by gamma white noise, whose
            mean over a time h has mean 1 and variance σ² / h (He, Ionides and King 2010).
        delay: From an event to the date under which it is counted: `Gamma(mean=, sd=)` or a
            mapping from lags to weights; or a mapping from streams to those.
        reporting_delay: From that date until the report is in the data, which leaves the last rows
            incomplete. `"auto"` estimates it if the data have releases, and False takes the counts
            as complete. Or an interval, as for `delay`; or a mapping from streams to those.
        weekday: Factors on the mean by day of the week. `"auto"` estimates them if daily, dated
            counts show them. Or True, False, known ones such as `{"Sat": 0.6, "Sun": 0.4}`, or a
            mapping from streams to those.
        jumps: The times from which reporting is at a new level, as when testing widens. Each has
            an estimated factor `jump` on the mean; a mapping from times gives known factors or
            `Free`. Or a mapping from streams to those. None lets a fit look for them.
        dt: The longest step. None picks one from the rates.
        dt_correction: True makes mean durations exact (Park (34)) and reads curves mid-step.
            False is the textbook scheme, as in pomp.
        reproduction: An expression for R(t). By default, the next-generation matrix gives it.
    """

    @checked_options
    def __init__(
        self,
        *,
        flows: Mapping[str, tuple[str | None, str | None, Expression]],
        initial: Mapping[str, Expression] | None = None,
        params: Mapping[str, Given] | None = None,
        observe: Mapping[str, Family] | str | None = None,
        events: Mapping[str, Event] | None = None,
        mixing: pd.DataFrame | None = None,
        process: str = "hazard",
        rate_noise: Mapping[str, Expression] | None = None,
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
        state_compartments(self, Declaration("Compartments", options), options)


def state_compartments(
    model: Compartments,
    declaration: Declaration,
    options: Mapping[str, Any],
    roles: Mapping[str, str] | None = None,
) -> None:
    """Fill a new model from the options of `Compartments`. By default the flows give the roles."""
    flows, initial, params, noise, events = (
        as_mapping(x, options[x]) for x in ("flows", "initial", "params", "rate_noise", "events")
    )
    if not flows:
        raise ModelError("flows is empty. Give one at least, as {'name': (from, to, rate)}.")
    ends = [end for name, flow in flows.items() for end in _ends(name, flow)]
    ends += [x.target for x in events.values() if isinstance(x, Event) and x.target is not None]
    compartments = tuple(dict.fromkeys([*ends, *initial]))
    process = one_of("process", options["process"], PROCESSES)
    hidden = [*compartments, *flows, *events]
    check_identifiers([*hidden, *params], "compartment, flow or parameter")
    names = Definitions(params, hidden)
    parsed = _parsed_flows(flows, noise, names)
    if noise:
        require_noisy_steps(process)
    if isinstance(observe := options["observe"], str):
        one_of("observe", observe, ["state"])
        observe = _exact_states(parsed)
    stated = options["reproduction"]
    network = Compartmental(
        compartments,
        parsed,
        tuple(names.parse(initial.get(x, 0), f"The initial size of {x}") for x in compartments),
        tuple(parse_stream(*x, names.parse) for x in as_mapping("observe", observe).items()),
        process,
        true_or_false("dt_correction", options["dt_correction"]),
        None if stated is None else names.parse(stated, "reproduction"),
        events=tuple(parse_event(*pair, names.parse) for pair in events.items()),
        derived=names.derived,
    )
    read = [*names_in(*rates_of(*parsed), *network.report_formulas())]
    read += [event.source or "" for event in network.events]
    for name in initial:
        if name not in ends and name not in read:
            raise ModelError(f"initial names {name!r}, which no flow has. {suggest(name, ends)}")
    check_flows(network, list(names.values))
    roles = roles_in_flows(network, names.values) if roles is None else roles
    network = dataclasses.replace(network, roles=tuple(roles.items()))
    complete(model, network, names, declaration, options)
    warn(per_head_warnings(flows))


def _ends(name: str, declared: Any) -> list[str]:
    if not isinstance(declared, tuple | list) or len(declared) != 3:
        raise ModelError(f"The flow {name!r} must be (from, to, rate), not {declared!r}.")
    source, target, _ = declared
    if source == target or not all(end is None or isinstance(end, str) for end in (source, target)):
        raise ModelError(f"The flow {name!r} must join two compartments, or one and None.")
    return [end for end in (source, target) if end is not None]


def _parsed_flows(
    flows: Mapping[str, Any], noise: Mapping[str, Any], names: Definitions
) -> tuple[Flow, ...]:
    noisy = {
        one_of("rate_noise", x, flows): names.parse(y, f"The noise of {x}")
        for x, y in noise.items()
    }
    return tuple(
        Flow(x, source, target, names.parse(rate, f"The rate of the flow {x!r}"), noisy.get(x))
        for x, (source, target, rate) in flows.items()
    )


def require_noisy_steps(process: str) -> None:
    """Refuse noise on a rate for a process that cannot have it."""
    reasons = {"ode": "has no chance in it", "gillespie": "takes one event at a time"}
    if process in reasons:
        raise ModelError(
            f"{option_name('rate_noise')} makes random bursts of events, but "
            f"{spell(process=process)} {reasons[process]}. Use 'hazard', 'tau_leap' or 'diffusion'."
        )


def _exact_states(flows: Sequence[Flow]) -> dict[str, Any]:
    active = {*names_in(*rates_of(*flows)), *(flow.source for flow in flows)}
    ends = (end for flow in flows for end in (flow.source, flow.target))
    return {name: Exact(name) for name in ends if name is not None and name in active}


def check_flows(network: Compartmental, params: list[str]) -> None:
    """Refuse a rate or an initial size that reads what it cannot know."""
    declared = [*network.compartments, *network.flow_names, *params]
    in_rates = [*network.compartments, *params], "a compartment or a parameter", declared
    for flow in network.flows:
        owner = f"The rate of the flow {flow.name!r}"
        require_names(owner, [flow.rate], *in_rates)
        noise = rates_of(flow)[1:]
        require_names(f"The noise of {flow.name}", noise, params, "a parameter", declared)
        if network.continuous:
            require_no_step(owner, [flow.rate], f"{spell(process='gillespie')} takes no steps")
    for name, size in zip(network.compartments, network.initial, strict=True):
        require_names(f"The initial size of {name}", [size], params, "a parameter", declared)
        require_no_step(f"The initial size of {name}", [size], "no step has been taken then")
