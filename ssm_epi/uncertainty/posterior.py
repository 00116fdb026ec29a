"""To be written."""

from typing import Any


def posterior(*args: Any) -> Any:
    """To be written."""
    raise NotImplementedError
