"""To be written."""

from typing import Any


def fit_tau_leap(*args: Any) -> Any:
    """To be written."""
    raise NotImplementedError


def fit_diffusion(*args: Any) -> Any:
    """To be written."""
    raise NotImplementedError


def fit_exact(*args: Any) -> Any:
    """To be written."""
    raise NotImplementedError
