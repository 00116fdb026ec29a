"""Transmission rates and R(t) from epidemic counts, on a fast exact particle filter.

The names in `__all__` are the public interface. The modules behind them are private.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that `ssm-epi --help` does not wait for numba and pandas.
_HOMES = {
    "data.reading": ["read"],
    "data.table": ["Data"],
    "errors": ["DataError", "EpiError", "EpiWarning", "ModelError", "OptionError"],
    "estimators.dispatch": ["fit"],
    "likelihoods.loglik": ["Loglik", "loglik"],
    "likelihoods.pfilter": ["FilterResult", "pfilter"],
    "models.builtin": ["seir", "sir"],
    "models.compartments": ["Compartments"],
    "models.observation": ["BetaBinomial", "Binomial", "NegBin", "Normal", "Poisson"],
    "models.parameters": ["Free", "Spline"],
    "models.simulation": ["simulate"],
    "results.fit": ["Fit"],
}
__all__ = ["datasets", *sorted(name for names in _HOMES.values() for name in names)]


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return importlib.import_module(".datasets", __name__)
    for home, names in _HOMES.items():
        if name in names:
            return globals().setdefault(name, getattr(importlib.import_module(f".{home}", __name__), name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
