"""`renewal`: infections as the offspring of earlier ones."""

from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from ..compiler import graph
from ..compiler.graph import Node
from ..compiler.parser import parse
from ..errors import ModelError, option_name, spell
from ..options import checked_options, one_of, true_or_false
from .builtin import (
    Observed,
    PerStream,
    Scale,
    Word,
    force_of_infection,
    infections_observed,
    population_params,
    with_own_params,
)
from .compartments import check_flows, require_noisy_steps
from .definitions import Definitions, as_mapping, check_identifiers, require_names
from .events import Event, parse_event
from .groups.statement import Groupable, takes_groups
from .model import Declaration, Model
from .observation.jumps import Jumps
from .observation.lag_spec import Interval
from .observation.lag_weights import declare_lags
from .observation.reporting_delay import ReportingDelay
from .observation.streams import parse_stream
from .parameters.values import DEFAULT_FREE, DEFAULT_SPLINE, Given
from .processes.compartmental import PROCESSES
from .processes.flows import Flow
from .processes.renewal import PRESSURE, Population, RenewalProcess
from .reporting import Delays, Weekday, declare_streams
from .statement import complete

_COUNTS = ("R", "N", "I0", "S0", "mu", "births", "imports", "rate_noise")


class Renewal(Groupable):
    """What `renewal` returns."""


@checked_options
@takes_groups
def renewal(
    *,
    generation: Interval,
    R: Given = DEFAULT_SPLINE,
    N: Given | None = None,
    I0: Given = DEFAULT_FREE,
    seeding: str = "established",
    S0: Given | None = None,
    mu: Given = 0,
    births: Given | None = None,
    imports: Given | str = "auto",
    rate_noise: Given = 0,
    mixing: pd.DataFrame | None = None,
    rho: PerStream = 1,
    k: PerStream = DEFAULT_FREE,
    scale: Scale = "auto",
    observe: Observed = "incidence",
    noise: Word = "negbin",
    delay: Delays = None,
    reporting_delay: ReportingDelay = "auto",
    weekday: Weekday = "auto",
    jumps: Jumps = None,
    params: Mapping[str, Given] | None = None,
    events: Mapping[str, Event] | None = None,
    process: str = "hazard",
    dt: float | None = None,
    dt_correction: bool = True,
) -> Model:
    """State the renewal model, in which infections are the offspring of earlier infections.

    It needs only a generation interval, so it is the usual model for estimating R(t). The
    infections of one step are drawn as follows (Park 2019, equations 17 to 19)::

        Λ = Σ weight(lag) × infections(t − lag)

        with N:     Binomial(S, 1 − exp(−(R Λ + imports dt) / N)),   R(t) = R S / N
        without N:  Poisson(R Λ + imports dt),                       R(t) = R

    A parameter can take any of the forms that `sir` lists.

    Args:
        generation: The time from an infection to those that it causes, as `Gamma(mean=, sd=)` or as
            a mapping from lags to weights, such as `{1: 0.5, 2: 0.5}`. The lags must be positive,
            and the weights are scaled to add up to 1.
        R: How many people each case would infect if everyone were susceptible. By default it is a
            curve to estimate.
        N: The size of the population. With None, susceptibles never run short.
        I0: The infections per unit of time at the start, or with `seeding="pulse"` their number. By
            default it is estimated.
        seeding: How the epidemic begins. `"established"` gives it a past, in which it grew as R at
            the start implies. `"pulse"` starts it from `I0` infections with none before them.
        S0: How many are susceptible at the start. The default is `N - I0`. It needs `N`.
        mu, births: The death rate and the births per unit of time, as in `sir`. They need `N`.
        imports: The infections from outside per unit of time, as in `sir`.
        rate_noise: The intensity of white noise on the force of infection, as in `sir`.
        mixing: The matrix of contacts between groups, as in `sir`. In group i, Λ / N becomes
            Σⱼ mixing[i, j] Λⱼ / Nⱼ. Without `N`, Λ becomes Σⱼ mixing[i, j] Λⱼ.
        rho: The share of infections that is reported.
        k: The size of the noise in the reports, as in `sir`.
        scale: What one reported case adds to data that are not counts, as in `sir`.
        observe: What the data count: `"incidence"`, `"local"` or `"imported"`, or a mapping that
            states several streams, as in `sir`.
        noise: The distribution of the reports, as in `sir`.
        delay: The time from infection to the date under which it is counted, as in `Compartments`.
        reporting_delay: The time until a report is in the data, as in `Compartments`.
        weekday: Factors on the reports by day of the week, as in `Compartments`.
        jumps: The times from which reporting is at another level, as in `Compartments`.
        params: Further parameters and derived quantities, by name, for expressions to read.
        events: A mapping from names to `Event`. An event can move the susceptibles, `S`, at the end
            of the step in which it falls. It needs `N`.
        process: `"hazard"`, `"tau_leap"`, `"diffusion"` or `"ode"`, as in `Compartments`.
        dt: The longest step. None takes the spacing of the lags, or a quarter of a gamma's mean.
        dt_correction: Whether to correct for the length of the step, as in `Compartments`.

    Returns:
        A `Model`, or a `Grouped` one if the call has `Each` or `mixing`.
    """
    options = dict(locals())
    if one_of("process", process, PROCESSES) == "gillespie":
        raise ModelError(
            f"The renewal model moves in steps. Use {spell(process='hazard')} and a small dt."
        )
    lags, of_lags = declare_lags("generation", generation, from_zero=False)
    imports, quantities = infections_observed(imports, observe)
    own = population_params({x: options[x] for x in _COUNTS} | {"imports": imports}) | of_lags
    events = as_mapping("events", events)
    if N is None and (events or own.keys() & {"S0", "mu", "births"}):
        raise ModelError(
            "S0, mu, births and events change the number of susceptibles, so they need "
            f"{option_name('N')}."
        )
    if "rate_noise" in own:
        require_noisy_steps(process)
    streams, report_params, roles = declare_streams(quantities, observe, noise, rho, k, scale)
    stated = with_own_params(own | report_params, params)
    hidden = ["infection", "importation", "birth", "death_S", *["S"] * (N is not None), *events]
    check_identifiers([*hidden, *stated], "compartment, flow or parameter")
    names = Definitions(stated, hidden)
    known = {name: names.expand(graph.variable(name)) for name in own}
    mixed = mixing is not None
    number = "R" if N is None else "R * S / N"
    alike = ("R * mix(1)" if N is None else "R * S * mix(1 / N)") if mixed else number
    everyone = (known["I0"], known.get("imports", graph.ZERO), known["R"], names.parse(alike, "R"))
    dynamics = RenewalProcess(
        *_parsed(_population(own, bool(quantities["imported"]), mixed), known),
        tuple(parse_stream(*pair, names.parse) for pair in streams.items()),
        process,
        true_or_false("dt_correction", dt_correction),
        names.parse(number, "R"),
        lags,
        one_of("seeding", seeding, ("established", "pulse")) == "established",
        (Population("", *everyone),),
        roles=tuple(({name: name for name in own} | roles).items()),
        events=tuple(parse_event(*pair, names.parse) for pair in events.items()),
        derived=names.derived,
    )
    check_flows(dynamics, list(names.values))
    require_names("I0", [known["I0"]], list(names.values), "a parameter", hidden)
    model = Renewal.__new__(Renewal)
    complete(model, dynamics, names, Declaration("renewal", options), options)
    return model


def _population(own: Collection[str], imports_apart: bool, mixed: bool) -> dict[str, Any]:
    """Return the flows, their noise and the start, as options of `Compartments`."""
    source, per_head = ("S", " / N") if "N" in own else (None, "")
    force = force_of_infection(
        "R", "Lambda", per_head, "imports" in own and not imports_apart, mixed
    )
    flows: dict[str, Any] = {"infection": (source, None, force)}
    flows |= {"importation": (source, None, "imports" + per_head)} if imports_apart else {}
    if "births" in own or "mu" in own:
        flows["birth"] = (None, "S", "births" if "births" in own else "mu * N")
    flows |= {"death_S": ("S", None, "mu")} if "mu" in own else {}
    return {
        "flows": flows,
        "rate_noise": {"infection": "rate_noise"} if "rate_noise" in own else {},
        "initial": {"S": "S0" if "S0" in own else "N - I0"} if source else {},
    }


def _parsed(population: Mapping[str, Any], known: Mapping[str, Node]) -> tuple[Any, Any, Any]:
    """Return the compartments, the flows and the initial sizes. `Lambda` is the pressure."""
    meanings = {graph.variable(x): y for x, y in {**known, "Lambda": PRESSURE}.items()}

    def formula(text: str) -> Node:
        return graph.substitution(meanings)(parse(text, "The renewal model"))

    noise = {name: formula(x) for name, x in population["rate_noise"].items()}
    flows = tuple(
        Flow(name, source, target, formula(rate), noise.get(name))
        for name, (source, target, rate) in population["flows"].items()
    )
    return tuple(population["initial"]), flows, tuple(map(formula, population["initial"].values()))


def stated_parts(declaration: Declaration) -> dict[str, Any]:
    """Return a renewal model's flows, start and reports in the words of `Compartments`."""
    options = declaration.options
    imports, quantities = infections_observed(options["imports"], options["observe"])
    reports = (options[name] for name in ("observe", "noise", "rho", "k", "scale"))
    streams, report_params, _ = declare_streams(quantities, *reports)
    own = population_params({x: options[x] for x in _COUNTS} | {"imports": imports})
    parts = _population(own, bool(quantities["imported"]), options["mixing"] is not None)
    return parts | {
        "initial": parts["initial"] | {"infections": "I0"},
        "params": with_own_params(own | report_params, options["params"]),
        "observe": streams,
    }
