"""To be written."""

from typing import Any


def tsir(*args: Any) -> Any:
    """To be written."""
    raise NotImplementedError
