"""To be written."""

from typing import Any


def tau_leap_loglik(*args: Any) -> Any:
    """To be written."""
    raise NotImplementedError


def diffusion_loglik(*args: Any) -> Any:
    """To be written."""
    raise NotImplementedError


def exact_loglik(*args: Any) -> Any:
    """To be written."""
    raise NotImplementedError
