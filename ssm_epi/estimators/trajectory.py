"""To be written."""

from typing import Any


def fit_trajectory(*args: Any) -> Any:
    """To be written."""
    raise NotImplementedError
