"""What a fit took for granted, in plain words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...data.table import process_start
from ...data.times import label
from ...errors import listing
from ...methods import Regression, record_of
from ...models.model import (
    Model,
    completeness_of,
    declaration_of,
    dynamics_of,
    has_imports,
    names_with_role,
    shown_params,
)
from ...models.observation.completeness import completeness_names
from ...models.observation.jumps import jump_time
from ...models.observation.lag_weights import Lags
from ...models.observation.weekdays import is_weekly
from ...models.parameters.values import Curve, Free, Spline
from ...options import is_number
from ..fit import Fit, details_of
from .literals import literal
from .meanings import meaning, units

_MODELS = {
    "sir": "An SIR model: people mix evenly, are infectious from the moment of infection, and "
    "are immune once they recover.",
    "seir": "An SEIR model: people mix evenly, become infectious after a latent period, and are "
    "immune once they recover.",
    "renewal": "A renewal model: each infection causes R(t) others on average, spread over the "
    "generation interval.",
    "Compartments": "A compartment model of the analyst's own.",
    "Equations": "A process of the analyst's own, stated as equations.",
    "Markov": "A hidden Markov model, stated by the analyst's own functions.",
}
_PROCESSES = {
    "hazard": "Infections happen by chance, step by step.",
    "tau_leap": "Infections happen by chance, in Poisson steps.",
    "diffusion": "Infections happen by chance, in normal steps.",
    "gillespie": "Infections happen by chance, one at a time.",
    "ode": "The epidemic itself has no chance in it: all the noise is in the reports.",
}
_OBSERVED = {
    "incidence": "new infections",
    "local": "new infections from within the population",
    "imported": "new infections from outside",
    "removals": "people who cease to be infectious",
    "prevalence": "people who are infectious at that time",
    "onsets": "people who become infectious",
}


def statements(fit: Fit) -> list[str]:
    """Describe the model and its reports, a sentence or two each."""
    if fit.model is None:
        regression = record_of(fit.method)
        assert isinstance(regression, Regression)
        return [regression.assumptions, *time_scales(fit)]
    name, options = declaration_of(fit.model)
    dynamics, said = dynamics_of(fit.model), [_MODELS[name]]
    if mixed := options.get("mixing") is not None:
        said = [said[0].replace("mix evenly", "mix as the matrix says")]
    for option, period in (("latent_stages", "latent"), ("infectious_stages", "infectious")):
        if options.get(option, 1) > 1:
            said.append(f"The {period} period has {options[option]} stages, so it varies less.")
    if names_with_role(dynamics, "waning"):
        said.append("Immunity wanes, and the recovered become susceptible again.")
    if name == "renewal" and not dynamics.compartments:
        said.append("The population never runs short of susceptibles.")
    if fit.data.lead_in:
        said.append(f"The process starts at {label(process_start(fit.data), fit.data.dated)}.")
    if "imports" in options and not has_imports(fit.model):
        said.append(
            f"The population is closed: no infection comes from outside{' the groups' * mixed}."
        )
    said += time_scales(fit)
    if "process" in options:
        plain = options["process"] == "ode" and dynamics.walks
        said.append(
            "Given the rates, infections have no chance in them."
            if plain
            else _PROCESSES[options["process"]]
        )
    said += [
        f"{'The slope of ' * (walk.order == 2)}{walk.on_link} moves as a random walk. The "
        f"likelihood is averaged over its paths, and the band of {walk.name} rests on all the "
        "counts, earlier and later."
        for walk in dynamics.walks
    ]
    said += _reports(fit.model) + late_reports(fit) + imported_cases(fit)
    if "delay" in options and options["delay"] is None and not dynamics.observes_state:
        said.append(
            "No delay from an event to the date of its row is allowed for. Any real delay makes "
            "R(t) late."
            if late_reports(fit)
            else "No delay to a report is allowed for. Any real delay makes R(t) late."
        )
    factors, switches = names_with_role(dynamics, "jump"), names_with_role(dynamics, "switch")
    return said + [
        f"Reporting changed at {label(time, fit.data.dated)}, by the factor {factor}."
        for factor, switch in zip(factors, switches, strict=True)
        if (time := jump_time(fit.model.params[switch])) is not None
    ]


def time_scales(fit: Fit) -> list[str]:
    """State the generation interval, the mean stays and the delays, with their unit."""
    unit, said = units(fit.data), []
    if fit.model is None:
        given = details_of(fit).call.options.get("generation")
        return [f"The generation interval {_spread(given, unit)}."] if given else []
    name, params = declaration_of(fit.model).name, fit.model.params
    if name == "renewal":
        given = _fitted(dynamics_of(fit.model).intervals()[0], params)
        said.append(f"The generation interval {_spread(given, unit)}.")
    for rate, period in (("sigma", "latent"), ("gamma", "infectious")):
        value = params.get(rate)
        if name in ("sir", "seir") and isinstance(value, float) and value > 0:
            said.append(f"The mean {period} period is {1 / value:.3g} {unit}.")
    for stream in dynamics_of(fit.model).streams:
        if stream.delay:
            given = _fitted(stream.delay.lags, params)
            said.append(f"The delay to a report of {stream.name} {_spread(given, unit)}.")
    return said


def _fitted(lags: Lags, params: Mapping[str, Any]) -> Any:
    """Return weights by lag, or a gamma's fitted mean and sd."""
    return tuple(params[name] for name in lags.names) or dict(lags.weights)


def _spread(given: Any, unit: str) -> str:
    if isinstance(given, tuple):
        mean, sd = given
    else:
        lags, weights = np.array(list(given.items()), float).T
        mean = float(np.average(lags, weights=weights))
        sd = float(np.sqrt(np.average((lags - mean) ** 2, weights=weights)))
    if not (is_number(mean) and is_number(sd)):
        return f"varies over time, and is in {unit}"
    return f"has a mean of {mean:.3g} {unit} and a standard deviation of {sd:.3g}"


def late_reports(fit: Fit) -> list[str]:
    """Say which streams are corrected for late reports, by what, and by how much."""
    if fit.model is None:
        return []
    said, streams = [], dynamics_of(fit.model).streams
    for stream in (each for each in streams if each.complete):
        own = completeness_of(fit.model)[stream.name]
        source = (
            f"the {own.releases:,} releases up to" if own.releases else "the stated delay, as of"
        )
        said.append(
            f"The last counts of {stream.name} are corrected for late reports, by {source} "
            f"{label(own.date, own.dated)}."
        )
        table = fit.curve(completeness_names(stream)[0])
        last = table.iloc[np.searchsorted(fit.data.times, own.edges[-1] - 1e-9)]
        said.append(
            f"The count of {stream.name} at {label(own.edges[-1], own.dated)} is taken to be "
            f"{last['estimate']:.0%} of what it will come to."
        )
    return said


def imported_cases(fit: Fit) -> list[str]:
    """Say what the counts and R(t) include, if a built-in model has imports."""
    options = declaration_of(fit.model).options if fit.model and has_imports(fit.model) else {}
    if "imports" not in options:
        return []
    observe = options["observe"]
    words = set(map(str, observe.values())) if isinstance(observe, Mapping) else {observe}
    counts = "" if words & {"local", "imported", "state"} else "The counts include imported cases. "
    return [f"{counts}R(t) is of local transmission, by local and imported cases alike."]


def _reports(model: Model) -> list[str]:
    dynamics = dynamics_of(model)
    if dynamics.observes_state:
        return [f"{listing(x.name for x in dynamics.streams)} are observed exactly."]
    observe, said = declaration_of(model).options.get("observe"), []
    for stream in dynamics.streams:
        given = observe.get(stream.name) if isinstance(observe, Mapping) else observe
        if isinstance(given, str):
            counted = _OBSERVED[given]
            said.append(f"The column {stream.name} counts {counted}, with {stream.title} noise.")
        elif given is not None:
            said.append(f"The column {stream.name} follows {literal(given).removeprefix('se.')}.")
    return said


def given_values(fit: Fit) -> list[tuple[str, str, str]]:
    """Return the name, value and meaning of whatever the fit was told and did not estimate."""
    details = details_of(fit)
    if fit.model is None or details.call.model is None:
        names = ("gamma", "mu", "rho", "alpha", "mean_susceptible")
        params = {x: details.call.options.get(x) for x in names}
    else:
        stated = shown_params(details.call.model)
        params = {x: y for x, y in stated.items() if x in fit.model.params}
    told = {name: _told(x, units(fit.data)) for name, x in params.items()}
    return [(name, text, meaning(name, fit.model, fit.data)) for name, text in told.items() if text]


def _told(value: Any, unit: str) -> str:
    if is_number(value):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:,.4g}"
    if isinstance(value, Curve):
        return "known, by weekday" if is_weekly(value) else repr(value).strip("<>")
    if isinstance(value, Free) and value.prior is not None:
        return f"prior {literal(value.prior).removeprefix('stats.')}"
    if isinstance(value, Spline) and value.period is not None and not is_weekly(value):
        return f"repeats every {value.period:g} {unit}"
    return ""
