"""To be written."""

from typing import Any


def trend_filter(*args: Any) -> Any:
    """To be written."""
    raise NotImplementedError
