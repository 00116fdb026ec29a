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
    """State the SIR model (Park (1) and (14)), with R(t) = β S / (N (γ + μ)).

    Each susceptible is infected at the rate (β I + imports) / N. Every parameter can be a
    number, `Free()`, `Spline()`, `RandomWalk()`, `Steps`, a pandas Series indexed by time, or an
    expression; with groups, `Each` of those.

    Args:
        N: The population.
        gamma: The recovery rate: 1 / the mean infectious period.
        beta: The transmission rate.
        I0: How many are infectious at the start, one period before the first row.
        S0: How many are susceptible then. By default, all the others.
        infectious_stages: With n, the infectious period is Erlang: the stages `I_1` to `I_n`, each
            left at the rate n γ, so that its mean is 1 / γ. `I` is their sum; `I0` start in `I_1`.
        waning: The rate at which the recovered become susceptible again.
        mu: The death rate.
        births: Births per unit of time. By default mu * N.
        imports: Infections from outside per unit of time, were everyone susceptible. With
            `"auto"` a fit estimates them if the counts fade out and return, or begin with a long
            run of zeros; otherwise, and in a simulation, they are 0. 0 keeps the population closed.
        rate_noise: The intensity σ of gamma white noise on the force of infection: over a time h
            its mean has the variance σ² / h.
        mixing: The contacts between groups, with the groups as its index and its columns. In
            group i, I / N becomes Σⱼ mixing[i, j] Iⱼ / Nⱼ, and R(t) comes from the next-generation
            matrix. Without it, groups do not infect each other.
        rho: The share that is reported.
        k: The size of the report noise. Negative binomial variance is mean + mean² / k;
            beta-binomial shapes are ρk and (1 − ρ)k.
        scale: For `noise="normal"`: what one reported case adds to the data, such as 100,000 / N
            for rates per 100,000. `"auto"` is 1, but a fit checks that against the noise.
        observe: `"incidence"` (all new infections, imported ones included), `"local"`,
            `"imported"`, `"removals"` or `"prevalence"`; or a mapping from the names of several
            streams to those words. `noise`, `rho`, `k` and `scale` can then be mappings too. With
            a stream of `"imported"` cases, `imports="auto"` is a curve to estimate.
            `"state"` observes the columns `S` and `I` exactly, conditional on the first row.
            In a mapping, a stream can also be a distribution, as in `Compartments`.
        noise: `"negbin"`, `"poisson"`, `"binomial"`, `"betabinomial"`, or `"normal"` or
            `"roundednormal"` with the negative binomial's variance. With `"lognormal"` the variance
            is mean² / k.
        params: Further parameters and derived quantities, for the expressions to read.
        process: See `Compartments`, as for `events`, `delay`, `reporting_delay`, `weekday`,
            `jumps`, `dt` and `dt_correction`.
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
    """State the SEIR model: as `sir`, with a latent stage E that ends at the rate `sigma`.

    R(t) = β S σ / (N (σ + μ) (γ + μ)). `E0` people are latent at the start. `"incidence"` counts
    infections (S to E); `observe="onsets"` counts those who become infectious (E to I).
    `latent_stages` does for E what `infectious_stages` does for I.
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
