"""To be written."""

from typing import Any


def bootstrap(*args: Any) -> Any:
    """To be written."""
    raise NotImplementedError
