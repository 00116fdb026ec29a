"""Addresses for registers. They are reused early, so that a block stays in the fastest cache."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..kernels.lanes import WIDTH
from ..kernels.opcodes import Op
from ..kernels.registers import FIRST_FREE, STRIDE


@dataclass(eq=False)
class Register:
    """A place for one value per particle, or for one that all share."""

    shared: bool
    address: int = -1


@dataclass
class Instruction:
    """An instruction whose registers have no addresses yet."""

    op: Op
    out: Register | None
    operands: tuple[Register | int, ...]


def allocate(
    code: list[Instruction], loops: list[tuple[int, int]], variables: list[Register]
) -> tuple[NDArray[np.int64], int]:
    """Give every register an address; return the instructions and the size of memory.

    Variables keep their addresses throughout, and get the first ones, in order.
    """
    born: dict[Register, int] = {}
    dies: dict[Register, int] = {}
    pinned = set(variables)
    for place, instruction in enumerate(code):
        for each in (*instruction.operands, instruction.out):
            if isinstance(each, Register) and each not in pinned:
                birth = born.setdefault(each, place)
                # A value made before a loop must survive all its rounds.
                ends = [last for first, last in loops if birth < first <= place <= last]
                dies[each] = max([dies.get(each, 0), place, *ends])

    top = FIRST_FREE
    for each in variables:
        if each.address < 0:
            each.address, top = top, top + STRIDE
    released: dict[int, list[Register]] = {}
    for each, place in dies.items():
        released.setdefault(place, []).append(each)
    free: dict[bool, list[int]] = {True: [], False: []}
    for place, instruction in enumerate(code):
        out = instruction.out
        # Taken before the operands are released: a sampler reads them after it starts to write.
        if out is not None and out.address < 0:
            if not free[out.shared]:
                free[out.shared].append(top + out.shared)
                top += WIDTH if out.shared else STRIDE
            out.address = free[out.shared].pop()
        for each in released.get(place, ()):
            free[each.shared].append(each.address)

    table = np.zeros((len(code), 5), dtype=np.int64)
    for row, instruction in zip(table, code, strict=True):
        fields = (instruction.op, instruction.out or 0, *instruction.operands)
        row[: len(fields)] = [
            each.address if isinstance(each, Register) else each for each in fields
        ]
    return table, top
