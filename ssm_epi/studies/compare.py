"""To be written."""

from typing import Any


def compare(*args: Any) -> Any:
    """To be written."""
    raise NotImplementedError
