"""To be written."""

from typing import Any


def gradient_match(*args: Any) -> Any:
    """To be written."""
    raise NotImplementedError
