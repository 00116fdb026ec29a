"""To be written."""

from typing import Any


def trajectory_loglik(*args: Any) -> Any:
    """To be written."""
    raise NotImplementedError
