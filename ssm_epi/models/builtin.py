"""`sir` and `seir`, as declarations of `Compartments`."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import pandas as pd

from ..errors import ModelError, marker, option_name, spell
from ..options import checked_options, is_number, whole_number
from .compartments import Compartments, state_compartments
from .definitions import as_mapping
from .events import Event
from .groups.statement import takes_groups
from .model import Declaration
from .observation.families import Exact
from .observation.jumps import Jumps
from .observation.reporting_delay import ReportingDelay
from .observation.streams import Family
from .parameters import links
from .parameters.links import Link
from .parameters.values import (
    DEFAULT_FREE,
    DEFAULT_SPLINE,
    Free,
    Given,
    Spline,
    Stated,
    as_stated,
    require_within,
)
from .reporting import Delays, Weekday, declare_streams, is_auto

Word = str | Mapping[str, str]
Observed = str | Mapping[str, str | Family]
PerStream: TypeAlias = Given | Mapping[str, Given]
Scale: TypeAlias = Given | str | Mapping[str, Given | str]

_MOST_STAGES = 30  # the moment filter's size grows with the square of the compartments


@checked_options
@takes_groups
def sir(
    *,
    N: Given,
    gamma: Given,
    beta: Given = DEFAULT_SPLINE,
    I0: Given = DEFAULT_FREE,
    S0: Given | None = None,
    infectious_stages: int = 1,
    waning: Given = 0,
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
) -> Compartments:
    """State the SIR model, in which people are susceptible, infectious or recovered.

    The model is that of Park (2019, equations 1 and 14)::

        rate of infection of each susceptible = (β I + imports) / N
        R(t) = β S / (N (γ + μ))

    A parameter can be a number, `Free()` for a constant to estimate, `Spline()` for a curve to
    estimate, `RandomWalk()`, known values over time (`Steps`, or a pandas Series indexed by time),
    or an expression in a string. With groups, it can be an `Each` of those. Rates are per unit of
    the data's time, which is a day if the data have dates.

    Args:
        N: The size of the population.
        gamma: The recovery rate γ, which is 1 over the mean infectious period.
        beta: The transmission rate β. By default it is a curve to estimate.
        I0: How many are infectious at the start, which is one period before the first row unless
            the data were read with `start=`. By default it is estimated.
        S0: How many are susceptible at the start. By default, everyone who is not infected.
        infectious_stages: With n stages, up to 30, the infectious period has an Erlang
            distribution. Each of the stages `I_1` to `I_n` is left at the rate n γ, so the mean
            stays 1 / γ. `I` is their sum, and the first `I0` people start in `I_1`.
        waning: The rate at which the recovered become susceptible again.
        mu: The death rate μ, which is the same in every compartment.
        births: The number of births per unit of time. The default, `mu * N`, balances the deaths.
        imports: The infections from outside per unit of time, if everyone were susceptible. With
            `"auto"`, a fit estimates them if the counts fade out and return, or begin with a long
            run of zeros; otherwise, and in a simulation, they are 0. Give 0 to keep the population
            closed.
        rate_noise: The intensity σ of gamma white noise that multiplies the force of infection.
            Averaged over a time h, the noise has mean 1 and variance σ² / h.
        mixing: The contacts between groups, as a DataFrame with the groups as its index and its
            columns. In group i, I / N becomes Σⱼ mixing[i, j] Iⱼ / Nⱼ, and R(t) comes from the
            next-generation matrix. Without it, groups do not infect each other.
        rho: The share ρ of the observed quantity that is reported.
        k: The size of the noise in the reports; a smaller k is noisier. The negative binomial's
            variance is mean + mean² / k, and the beta-binomial's shapes are ρk and (1 − ρ)k. By
            default it is estimated.
        scale: For `noise="normal"` or `"lognormal"`, what one reported case adds to the data, such
            as 100,000 / N for rates per 100,000. `"auto"` is 1, but a fit with normal noise checks
            that against the noise in the data.
        observe: What the data count.

            - `"incidence"` is all new infections, imported ones included. `"local"` and
              `"imported"` are its two parts. With a stream of `"imported"` cases, `imports="auto"`
              is a curve to estimate.
            - `"removals"` is the recoveries in each period, and `"prevalence"` is the number
              infectious at its end.
            - `"state"` observes the columns `S` and `I` exactly, conditional on the first row.
            - A mapping states several streams (columns of the data), each as one of the words other
              than `"state"`, or as a distribution as in `Compartments`. `noise`, `rho`, `k` and
              `scale` can then be mappings by stream too.

        noise: The distribution of the reports: `"negbin"`, `"poisson"`, `"binomial"`,
            `"betabinomial"`, `"normal"`, `"roundednormal"` or `"lognormal"`. The two normal ones
            have the negative binomial's variance, and the log-normal has the variance mean² / k.
        delay: The time from an event to the date under which it is counted, as `Gamma(mean=, sd=)`
            or a mapping from lags to weights. See `Compartments`.
        reporting_delay: The time from that date until the report is in the data, which leaves the
            last rows incomplete. `"auto"` estimates it if the data have releases. See
            `Compartments`.
        weekday: Factors on the reports by day of the week. `"auto"` estimates them if daily, dated
            counts show them. See `Compartments`.
        jumps: The times from which reporting is at another level. None lets a fit look for them.
            See `Compartments`.
        params: Further parameters and derived quantities, by name, for expressions to read.
        events: People who move at an instant, as a mapping from names to `Event`.
        process: How the epidemic moves: `"hazard"`, `"tau_leap"`, `"diffusion"`, `"gillespie"` or
            `"ode"`. See `Compartments`.
        dt: The longest step of the simulation. None chooses one from the rates.
        dt_correction: Whether to correct for the length of the step, so that mean durations are
            exact. See `Compartments`.

    Returns:
        A `Compartments` model, or a `Grouped` one if the call has `Each` or `mixing`.
    """
    return _declare(dict(locals()), latent=False)


@checked_options
@takes_groups
def seir(
    *,
    N: Given,
    gamma: Given,
    sigma: Given,
    beta: Given = DEFAULT_SPLINE,
    I0: Given = DEFAULT_FREE,
    E0: Given = 0,
    S0: Given | None = None,
    latent_stages: int = 1,
    infectious_stages: int = 1,
    waning: Given = 0,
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
) -> Compartments:
    """State the SEIR model, which is `sir` with a latent stage E before the infectious one.

    With one stage of each kind, its reproduction number is::

        R(t) = β S σ / (N (σ + μ) (γ + μ))

    A parameter can take any of the forms that `sir` lists.

    Args:
        N: The size of the population.
        gamma: The recovery rate γ, which is 1 over the mean infectious period.
        sigma: The rate σ of becoming infectious, which is 1 over the mean latent period.
        beta: The transmission rate β. By default it is a curve to estimate.
        I0: How many are infectious at the start. By default it is estimated.
        E0: How many are latent at the start.
        S0: How many are susceptible at the start. By default, everyone who is not infected.
        latent_stages: The number of stages, `E_1` to `E_n`, of an Erlang latent period. Its mean
            stays 1 / σ.
        infectious_stages: The number of stages of the infectious period, as in `sir`.
        waning: The rate at which the recovered become susceptible again.
        mu, births: The death rate μ and the births per unit of time, as in `sir`.
        imports: The infections from outside per unit of time, as in `sir`.
        rate_noise: The intensity of white noise on the force of infection, as in `sir`.
        mixing: The matrix of contacts between groups, as in `sir`.
        rho: The share that is reported.
        k: The size of the noise in the reports, as in `sir`.
        scale: What one reported case adds to data that are not counts, as in `sir`.
        observe: What the data count, as in `sir`. `"incidence"` counts infections (S to E), and the
            further choice `"onsets"` counts those who become infectious (E to I). `"state"` needs a
            column `E` as well as `S` and `I`.
        noise: The distribution of the reports, as in `sir`.
        delay: The time from an event to the date under which it is counted, as in `Compartments`.
        reporting_delay: The time until a report is in the data, as in `Compartments`.
        weekday: Factors on the reports by day of the week, as in `Compartments`.
        jumps: The times from which reporting is at another level, as in `Compartments`.
        params: Further parameters and derived quantities, by name, for expressions to read.
        events: People who move at an instant, as a mapping from names to `Event`.
        process: How the epidemic moves, as in `Compartments`.
        dt, dt_correction: The longest step, and whether to correct for it, as in `Compartments`.

    Returns:
        A `Compartments` model, or a `Grouped` one if the call has `Each` or `mixing`.
    """
    return _declare(dict(locals()), latent=True)


def _declare(options: dict[str, Any], *, latent: bool) -> Compartments:
    declaration = Declaration("seir" if latent else "sir", options)
    model = Compartments.__new__(Compartments)
    state_compartments(model, declaration, *as_compartments(declaration))
    return model


def as_compartments(declaration: Declaration) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the options of `Compartments` that a call of `sir` or `seir` means, and the roles."""
    options, latent = dict(declaration.options), declaration.name == "seir"
    passed_on = ["process", "dt", "dt_correction", "events", "mixing"]
    passed_on += ["delay", "reporting_delay", "weekday", "jumps"]
    scheme = {name: options.pop(name) for name in passed_on}
    own = options.pop("params")
    stages = {"E": _stages("E", "latent_stages", options)} if latent else {}
    stages["I"] = _stages("I", "infectious_stages", options)
    sums = {name: " + ".join(each) for name, each in stages.items() if len(each) > 1}
    options["imports"], quantities = infections_observed(options["imports"], options["observe"])
    quantities |= {"removals": "recovery", "prevalence": "I"}
    quantities |= {"onsets": "onset"} if latent else {}
    reports = [options.pop(name) for name in ("observe", "noise", "rho", "k", "scale")]
    streams: dict[str, Any]
    report_params: dict[str, Stated | str]
    roles: dict[str, str]
    if reports[0] == "state":
        if reports[1:] != ["negbin", 1, DEFAULT_FREE, "auto"]:
            raise ModelError(
                f"With {spell(observe='state')} the data are exact. Drop noise, rho and k, and any "
                "scale."
            )
        if sums:
            raise ModelError(f"{spell(observe='state')} cannot tell stages apart. Use one of each.")
        streams, report_params, roles = {x: Exact(x) for x in ("S", *stages)}, {}, {}
    else:
        streams, report_params, roles = declare_streams(quantities, *reports)
    params = population_params(options)

    others = "N - I0 - E0" if latent else "N - I0"
    initial = {"S": others} | {each[0]: f"{name}0" for name, each in reversed(stages.items())}
    if "S0" in params and reports[0] == "state":
        initial["S"] = "S0"
    elif "S0" in params:  # a search may push S0 + I0 a little past N
        initial |= {"S": f"min(S0, {others})", "R": f"max({others} - S0, 0)"}
    scheme["flows"] = _flows(
        stages, params, bool(quantities["imported"]), scheme["mixing"] is not None
    )
    scheme["rate_noise"] = {"infection": "rate_noise"} if "rate_noise" in params else None
    scheme["params"] = with_own_params(params | report_params | sums, own)
    scheme |= {"initial": initial, "observe": streams, "reproduction": None}
    return scheme, {name: name for name in params} | roles


def _stages(compartment: str, option: str, options: dict[str, Any]) -> list[str]:
    if (count := whole_number(option, options.pop(option))) > _MOST_STAGES:
        raise ModelError(f"{option_name(option)} can be {_MOST_STAGES} at most, not {count:,}.")
    return [f"{compartment}_{i}" for i in range(1, count + 1)] if count > 1 else [compartment]


def _flows(
    stages: Mapping[str, list[str]], params: Mapping[str, Any], imports_apart: bool, mixed: bool
) -> dict[str, Any]:
    chain = ["S", *(name for each in stages.values() for name in each), "R"]
    force = force_of_infection(
        "beta", "I", " / N", "imports" in params and not imports_apart, mixed
    )
    flows: dict[str, Any] = {"infection": ("S", chain[1], force)}
    flows |= {"importation": ("S", chain[1], "imports / N")} if imports_apart else {}
    for compartment, each in stages.items():
        last, rate = ("onset", "sigma") if compartment == "E" else ("recovery", "gamma")
        for stage in each:
            name = last if stage == each[-1] else f"past_{stage}"
            faster = f"{len(each)} * {rate}" if len(each) > 1 else rate
            flows[name] = (stage, chain[chain.index(stage) + 1], faster)
    flows |= {"waned": ("R", "S", "waning")} if "waning" in params else {}
    if "births" in params or "mu" in params:
        flows["birth"] = (None, "S", "births" if "births" in params else "mu * N")
    return flows | {f"death_{name}": (name, None, "mu") for name in chain if "mu" in params}


def force_of_infection(
    rate: str, infectious: str, per_head: str, imports: bool, mixed: bool
) -> str:
    """Return the rate of infection in a built-in model, as an expression."""
    if mixed:
        return f"{rate} * mix({infectious}{per_head})" + f" + imports{per_head}" * imports
    return (
        f"({rate} * {infectious} + imports)" if imports else f"{rate} * {infectious}"
    ) + per_head


def with_own_params(params: Mapping[str, Any], own: Any) -> dict[str, Any]:
    """Add the user's `params` to those of a built-in model."""
    for name in (x for x in as_mapping("params", own) if x in params):
        raise ModelError(
            f"params names {name!r}, which the model has already. Give it as {spell(name)}, or "
            "choose another name."
        )
    return {**params, **as_mapping("params", own)}


def infections_observed(imports: Any, observe: Any) -> tuple[Any, dict[str, str]]:
    """Return the imports that a model starts with, and what each word for infections counts.

    Imports have a flow of their own, `importation`, only where a stream tells them from the rest.
    """
    words = list(observe.values()) if isinstance(observe, Mapping) else [observe]
    if is_auto(imports):
        imports = DEFAULT_SPLINE if "imported" in words else 0
    closed = is_number(imports) and imports == 0
    if closed and "imported" in words:
        raise ModelError(
            f"With {spell(imports=0)} there are no imported cases to observe. Leave it out."
        )
    if closed or not ("local" in words or "imported" in words):
        return imports, {"incidence": "infection", "local": "infection", "imported": ""}
    both = "(infection + importation)"
    return imports, {"incidence": both, "local": "infection", "imported": "importation"}


def population_params(options: Mapping[str, Any]) -> dict[str, Stated | str]:
    """Check rates and initial counts; leave out those that are absent, and bound the counts."""
    params = {
        name: as_stated(name, value)
        for name, value in options.items()
        if value is not None or name not in ("S0", "births")
        if value is not None or name != "N" or "R" not in options  # a renewal model may have none
    }
    for name, value in params.items():
        require_within(name, value, links.LOG)
    population = size if isinstance(size := params.get("N"), float) else math.inf
    if population < 1:
        raise ModelError(f"{option_name('N')} must be 1 or more, not {population:g}.")
    counts = {name: params[name] for name in ("S0", "E0", "I0") if name in params}
    fixed = {name: value for name, value in counts.items() if isinstance(value, float)}
    if sum(fixed.values()) > population * (1 + 1e-12):
        stated = f"{' + '.join(fixed)} = {sum(fixed.values()):,.10g}"
        raise ModelError(f"{stated} is more than N = {population:,.10g}.")
    for name, value in counts.items():
        if isinstance(value, Spline):
            raise ModelError(
                f"{option_name(name)} is read only at the start. Use {marker('Free')}, not "
                f"{marker('Spline')}."
            )
        if isinstance(value, Free) and population < math.inf:
            require_within(name, value, Link(0.0, population))
            lower, upper = value.bounds or (None, None)
            room = max(population - sum(fixed.values()), value.start or 0)
            bounds = (lower, room if upper is None else min(upper, room))
            params[name] = dataclasses.replace(value, bounds=bounds)
    optional = ("waning", "mu", "imports", "rate_noise")
    return {name: x for name, x in params.items() if not (name in optional and x == 0)}
