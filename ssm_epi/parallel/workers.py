"""What `workers=` can be."""

from typing import Any

from ..errors import whole_number


def split_workers(workers: Any) -> tuple[int, Any]:
    """Return the threads of one particle filter, and the user's executor if there is one."""
    return whole_number("workers", workers), None
