"""The `observe`, `noise`, `rho` and `k` options that the built-in models share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..errors import ModelError, one_of, suggest, warn
from . import links
from .observation import BetaBinomial, Binomial, NegBin, Observation, Poisson
from .parameters import Free, Parameter, as_parameter, require_within

NOISES = ("negbin", "poisson", "binomial", "betabinomial")


def declare_streams(
    quantities: Mapping[str, str], observe: Any, noise: Any, rho: Any, k: Any
) -> tuple[dict[str, Observation], dict[str, Parameter]]:
    """Return the streams and their parameters. `quantities` maps each `observe` word to a name.

    An option that maps streams to values gives each stream its own parameter, as `rho_deaths`.
    """
    watched = observe if isinstance(observe, Mapping) else {"cases": observe}
    for option, given in (("noise", noise), ("rho", rho), ("k", k)):
        for name in given if isinstance(given, Mapping) else ():
            if name not in watched:
                raise ModelError(
                    f"{option} names no stream with {name!r}. {suggest(name, watched)}"
                )
    params: dict[str, Parameter] = {}

    def pick(option: str, given: Any, stream: str) -> Any:
        if isinstance(given, Mapping) and stream not in given:
            raise ModelError(f"{option} has no entry for the stream {stream!r}.")
        return given[stream] if isinstance(given, Mapping) else given

    def parameter(option: str, given: Any, stream: str, limits: links.Link) -> str:
        suffix = "".join(letter if letter.isalnum() else "_" for letter in stream)
        name = f"{option}_{suffix}" if isinstance(given, Mapping) else option
        params[name] = as_parameter(name, pick(option, given, stream))
        require_within(name, params[name], limits)
        return name

    streams: dict[str, Observation] = {}
    for stream, word in watched.items():
        quantity = quantities[one_of("observe", word, quantities)]
        kind = one_of("noise", pick("noise", noise, stream), NOISES)
        share = parameter("rho", rho, stream, links.LOGIT)
        if kind == "poisson":
            streams[stream] = Poisson(f"{share} * {quantity}")
        elif kind == "binomial":
            streams[stream] = Binomial(quantity, share)
        elif kind == "negbin":
            streams[stream] = NegBin(f"{share} * {quantity}", parameter("k", k, stream, links.LOG))
        elif params[share] == 1:
            raise ModelError(f"With noise='betabinomial', {share} must be below 1.")
        else:
            streams[stream] = BetaBinomial(quantity, share, parameter("k", k, stream, links.LOG))
    if not any(name.partition("_")[0] == "k" for name in params) and not isinstance(k, Free):
        warn([f"k has no effect with noise={noise!r}."])
    return streams, params
