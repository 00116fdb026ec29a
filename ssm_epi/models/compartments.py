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
    """A model of your own, in which people move between compartments along flows.

    The flows out of a compartment compete as hazards (Park 2019, equation 14). Rates, initial sizes
    and the arguments of distributions are expressions in strings, as in this SIR model::

        se.Compartments(
            flows={"infection": ("S", "I", "beta * I / N"), "recovery": ("I", "R", "gamma")},
            initial={"S": "N - 10", "I": 10},
            params={"N": 1e5, "beta": se.Spline(), "gamma": 0.2, "k": se.Free()},
            observe={"cases": se.NegBin("0.3 * infection", "k")},
        )

    It has the members of `Model`. A call with `Each` or `mixing` gives a `Grouped` model.

    Args:
        flows: A mapping from each flow's name to `(from, to, rate per head)`. If `from` is None,
            people enter from outside and the rate is a total, as for births. If `to` is None, they
            leave the population. A rate can read compartments, parameters and the time `t`.
        initial: A mapping from compartments to their sizes at the start, as numbers or as
            expressions of parameters. The other compartments start empty.
        params: A mapping from each parameter's name to a number, `Free`, `Spline`, `RandomWalk`,
            `Steps` or a Series indexed by time. An estimated parameter is positive unless it says
            otherwise, and one that is a stream's probability, or is named `rho` or `rho_...`, is
            also under 1. An expression defines a derived quantity, which may read whatever a rate
            can.
        observe: A mapping from each stream (a column of the data) to its distribution, such as
            `NegBin`. A flow in it is counted over the period, and a compartment is read at the
            period's end. Instead, `"state"` observes exactly each compartment that people leave or
            that a rate reads, conditional on the first row.
        events: People who move at an instant, as a mapping from names to `Event`.
        mixing: The contacts between groups, as a DataFrame with the groups as its index and its
            columns. In an expression of group i, `mix(x)` is then Σⱼ mixing[i, j] xⱼ. A parameter
            is shared by the groups unless it is given as `Each`.
        process: How people move. `"hazard"` takes binomial steps, `"tau_leap"` Poisson steps, and
            `"diffusion"` normal steps (Luu, Susko and Ho 2024, equation 5). `"gillespie"` simulates
            every event exactly, and `"ode"` is deterministic.
        rate_noise: A mapping from flows to an intensity σ, as a number or an expression. The flow's
            rate is multiplied by gamma white noise, whose average over a time h has mean 1 and
            variance σ² / h (He, Ionides and King 2010).
        delay: The time from an event to the date under which it is counted, such as from infection
            to the onset of symptoms. Give `Gamma(mean=, sd=)`, a mapping from lags to weights, or a
            mapping from streams to those.
        reporting_delay: The time from that date until the report is in the data, which leaves the
            last rows incomplete. `"auto"` estimates it if the data have releases, which `read`
            takes with `reported=` or `as_of=`. False takes the counts as complete. It can also be a
            known interval, as for `delay`, or a mapping from streams to any of those.
        weekday: Factors on the mean of the reports by day of the week. `"auto"` estimates them if
            daily, dated counts show them, True always does, and False never does. It can also be
            known factors, such as `{"Sat": 0.6, "Sun": 0.4}`, or a mapping from streams to any of
            those.
        jumps: The times from which reporting is at another level, as when testing widens. With a
            list of times, each has an estimated factor `jump` on the mean. A mapping from times
            gives known factors or `Free`. A mapping from streams to those is also taken. None lets
            a fit look for jumps.
        dt: The longest step of the simulation. None chooses one from the rates.
        dt_correction: True adjusts the rates so that mean durations are exact whatever the step
            (Park 2019, equation 34), and reads curves in the middle of each step. False is the
            textbook scheme, as in the R package pomp.
        reproduction: An expression for R(t). By default R(t) comes from the next-generation matrix.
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
