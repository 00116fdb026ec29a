"""To be written."""

from typing import Any


def states_from_cases(*args: Any) -> Any:
    """To be written."""
    raise NotImplementedError
