"""Whole people from fractional sizes."""

from __future__ import annotations

from collections.abc import Sequence

from ..programs import graph
from ..programs.graph import Node

_SLACK = 1e-5  # more than the rounding error of a sum near 1e10


def whole_people(sizes: Sequence[Node]) -> list[Node]:
    """Round each size up or down at random, keeping its mean, and a whole total exactly.

    The running totals are rounded with one shared uniform (systematic sampling). Keeping the
    means makes the likelihood continuous in an estimated initial size.
    """
    offset = _SLACK + (1 - 2 * _SLACK) * graph.uniform()
    running, before, counts = graph.ZERO, graph.ZERO, []
    for size in sizes:
        running = running + size
        rounded = graph.floor(running + offset)
        counts.append(rounded - before)
        before = rounded
    return counts
