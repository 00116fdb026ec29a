"""A weighted sum over each particle's recent past, which is kept in a ring of registers.

The past is too large for the first-level cache, so one pass over it serves `AHEAD` steps: their
sums are begun together, and each step adds only what has happened since.
"""

from __future__ import annotations

import numpy as np

from .jit import subroutine
from .lanes import WIDTH, broadcast, load, store
from .registers import STRIDE, Floats, fetch

AHEAD = 4  # the registers that follow the ring


@subroutine
def recall(
    memory: Floats, out: int, newest: int, ring: int, row: Floats, step: int, phase: int, lanes: int
) -> None:
    """Put `newest` in the ring, and write the weighted sum of the ring to `out`.

    `row` holds the ring's length, its weights from the newest on, and `AHEAD` zeros. `phase`
    counts the steps since the sums were begun.
    """
    length = int(row[0])
    head, sums = (length - step % length) % length, ring + STRIDE * length
    for lane in range(0, lanes, WIDTH):
        store(memory, ring + STRIDE * head + lane, fetch(memory, newest, lane))
        first = second = third = fourth = broadcast(0.0)
        slot = head
        if phase == 0:
            for age in range(length):
                past, at = load(memory, ring + STRIDE * slot + lane), np.uint64(age)
                first = first + row[at + np.uint64(1)] * past
                second = second + row[at + np.uint64(2)] * past
                third = third + row[at + np.uint64(3)] * past
                fourth = fourth + row[at + np.uint64(4)] * past
                slot = slot + 1 if slot + 1 < length else 0
            store(memory, sums + STRIDE + lane, second)
            store(memory, sums + 2 * STRIDE + lane, third)
            store(memory, sums + 3 * STRIDE + lane, fourth)
        else:
            first = load(memory, sums + STRIDE * phase + lane)
            for age in range(min(phase, length)):
                first = first + row[age + 1] * load(memory, ring + STRIDE * slot + lane)
                slot = slot + 1 if slot + 1 < length else 0
        store(memory, out + lane, first)
