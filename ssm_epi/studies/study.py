"""To be written."""

from typing import Any


def study(*args: Any) -> Any:
    """To be written."""
    raise NotImplementedError
