"""To be written."""

from typing import Any


def profile(*args: Any) -> Any:
    """To be written."""
    raise NotImplementedError
