"""What a fit took for granted, in plain words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import is_number, listing
from ..models.model import Model
from ..models.parameters import Curve, Free, Spline
from ..models.weekdays import is_weekly
from .literals import literal
from .summary import MEANINGS

if TYPE_CHECKING:
    from .fit import Fit

_MORE_MEANINGS = {
    "mu": "death rate",
    "births": "births per unit of time",
    "rate_noise": "noise in the force of infection",
    "generation_mean": "mean time from one infection to the next",
    "generation_sd": "standard deviation of that time",
    "delay_mean": "mean time to a report",
    "delay_sd": "standard deviation of that time",
    "alpha": "exponent of the infections",
    "R0": "basic reproduction number",
    "mean_susceptible": "mean number susceptible",
}
_MODELS = {
    "sir": "An SIR model: people mix evenly, are infectious from the moment of infection, and "
    "are immune once they recover.",
    "seir": "An SEIR model: people mix evenly, become infectious after a latent period, and are "
    "immune once they recover.",
    "renewal": "A renewal model: each infection causes R(t) others on average, spread over the "
    "generation interval.",
    "Compartments": "A compartment model of the analyst's own.",
    "Markov": "A hidden Markov model, stated by the analyst's own functions.",
    "trend_filter": "Each count is Poisson, with mean R(t) times the infectiousness of the earlier "
    "cases. Log R(t) is a piecewise polynomial. The share reported does not change, and no "
    "delay to a report is allowed for.",
    "tsir": "A time-series SIR regression: each row is one generation, infection immunises for "
    "life, and births replenish the susceptibles.",
    "gradient_match": "The growth rate of the smoothed counts is matched to that of an SIR model, "
    "with incidence taken to be proportional to prevalence.",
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
    "removals": "people who cease to be infectious",
    "prevalence": "people who are infectious at that time",
    "onsets": "people who become infectious",
}
_NOISES = {
    "NegBin": "negative binomial",
    "Poisson": "Poisson",
    "Binomial": "binomial",
    "BetaBinomial": "beta-binomial",
    "Normal": "normal",
}


def meaning(name: str) -> str:
    """Say what a parameter of this name usually is. `rho_deaths` is the rho of a stream."""
    known = MEANINGS | _MORE_MEANINGS
    stem = next((x for x in known if name.startswith(f"{x}_")), None)
    if name in known or stem not in ("rho", "k", "weekday", "delay_mean", "delay_sd"):
        return known.get(name, "")
    return f"{known[stem]}, for {name.removeprefix(f'{stem}_')}"


def statements(fit: Fit) -> list[str]:
    """Describe the model and its reports, a sentence or two each."""
    if fit.model is None:
        options = fit._call.options
        return [_MODELS[fit._call.method], *_lags("generation interval", options.get("generation"))]
    name, options = fit.model._declaration
    said = [_MODELS[name]]
    if name == "Compartments":
        said += [
            f"{flow}: from {source or 'outside'} to {target or 'outside'}, at the rate {rate}"
            f"{' per head' if source else ''}."
            for flow, (source, target, rate) in options["flows"].items()
        ]
    if name == "renewal" and "N" not in fit.model.params:
        said.append("The population never runs short of susceptibles.")
    said += _lags("generation interval", options.get("generation"))
    if "process" in options:
        said.append(_PROCESSES[options["process"]])
    said += _reports(fit.model)
    if options.get("delay") is not None:
        said += _lags("delay to a report", options["delay"]) or ["Reports come after a delay."]
    elif "delay" in options and not fit.model._dynamics.observes_state:
        said.append("No delay to a report is allowed for. Any real delay makes R(t) late.")
    return said


def _reports(model: Model) -> list[str]:
    if model._dynamics.observes_state:
        return [f"{listing(x.name for x in model._dynamics.streams)} are observed exactly."]
    observe, said = model._declaration.options.get("observe"), []
    for stream in model._dynamics.streams:
        given = observe.get(stream.name) if isinstance(observe, Mapping) else observe
        if isinstance(given, str):
            noise = _NOISES[stream.kind.__name__]
            said.append(f"The column {stream.name} counts {_OBSERVED[given]}, with {noise} noise.")
        elif given is not None:
            said.append(f"The column {stream.name} follows {literal(given).removeprefix('se.')}.")
    return said


def _lags(what: str, given: Any) -> list[str]:
    """Describe weights by lag. A gamma's mean and sd are among the parameters."""
    if not hasattr(given, "items") or not all(is_number(lag) for lag, _ in given.items()):
        return []
    lags, weights = np.array(list(given.items()), float).T
    mean = np.average(lags, weights=weights)
    sd = np.sqrt(np.average((lags - mean) ** 2, weights=weights))
    return [f"The {what} is known, with mean {mean:.3g} and standard deviation {sd:.3g}."]


def given_values(fit: Fit) -> list[tuple[str, str, str]]:
    """Return the name, value and meaning of whatever the fit was told and did not estimate."""
    if fit.model is None or fit._call.model is None:
        names = ("gamma", "mu", "rho", "alpha", "mean_susceptible")
        params = {x: fit._call.options.get(x) for x in names}
    else:
        params = {x: y for x, y in fit._call.model.params.items() if x in fit.model.params}
    told = {name: _told(value) for name, value in params.items()}
    return [(name, text, meaning(name)) for name, text in told.items() if text]


def _told(value: Any) -> str:
    if is_number(value):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:,.4g}"
    if isinstance(value, Curve):
        return "known, by weekday" if is_weekly(value) else repr(value).strip("<>")
    if isinstance(value, Free) and value.prior is not None:
        return f"prior {literal(value.prior).removeprefix('stats.')}"
    if isinstance(value, Spline) and value.period is not None and not is_weekly(value):
        return f"repeats every {value.period:g}"
    return ""
