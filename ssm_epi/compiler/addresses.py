"""The machine reads and writes wherever it is told to. These checks come before it runs."""

from typing import Any, NoReturn

import numpy as np

from ..errors import ModelError
from ..kernels.history import AHEAD
from ..kernels.lanes import WIDTH
from ..kernels.machine import Code, Swarm
from ..kernels.opcodes import Op
from ..kernels.registers import FIRST_FREE, STRIDE
from .assembler import Program

# Which of a, b and c are registers. For the other instructions all three are, or are 0.
_REGISTERS = {
    **dict.fromkeys((Op.CONSTANT, Op.INPUT, Op.COMBINE, Op.PERTURB, Op.LOAD), ""),
    **dict.fromkeys((Op.NEXT_STEP, Op.NEXT_PERIOD), ""),
    **dict.fromkeys((Op.STORE, Op.RECORD), "a"),
    **dict.fromkeys((Op.CALL, Op.REPEAT), "b"),
    Op.RECALL: "ab",
}
_IS_REGISTER = np.array([[x in f"o{_REGISTERS.get(op, 'abc')}" for x in "oabc"] for op in Op])


def check_steps(first_step: Any) -> None:
    """Refuse periods that do not follow each other, from step 0."""
    if first_step.dtype.kind != "i" or first_step[0] != 0 or (np.diff(first_step) < 0).any():
        _refuse("its steps")


def check_code(program: Program, code: Code) -> None:
    """Refuse code that would leave its registers, or take an address from a number that is none."""
    instructions, size = code.instructions, program.memory_size
    ops = instructions[:, 0]
    registers = instructions[:, 1:][_IS_REGISTER[ops]]
    ends = (registers & -2) + np.where(registers & 1, WIDTH, STRIDE)
    if registers.min(initial=0) < 0 or ends.max(initial=0) > size:
        _refuse("its registers")
    for _, _, column, by_period, terms in instructions[ops == Op.COMBINE].tolist():
        indices = (code.periods if by_period else code.steps)[:, column : column + 2 * terms : 2]
        if not ((indices >= 0) & (indices < (size - FIRST_FREE) // STRIDE)).all():
            _refuse("the coefficients of a curve")
    for _, _, _, ring, row in instructions[ops == Op.RECALL].tolist():
        if not 1 <= code.constants[row] <= (size - ring) // STRIDE - AHEAD:
            _refuse("the lags of an interval")


def check_swarm(program: Program, code: Code, swarm: Swarm, periods: tuple[int, int]) -> None:
    """Refuse a sweep whose periods, state or record do not suit its program."""
    rows, width = swarm.after.shape
    if not 0 <= periods[0] < periods[1] < len(code.first_step):
        _refuse("its periods")
    if swarm.before.shape != (rows, width) or len(program.state) > rows:
        _refuse("its state")
    if swarm.record.shape[1] < len(program.outputs) or swarm.record.shape[2] != width:
        _refuse("its record")


def _refuse(part: str) -> NoReturn:
    raise ModelError(
        f"The model is not run, since {part} would lie outside the memory set aside for it. If it "
        "comes from a saved fit, that file is damaged: use another copy, or fit again."
    )
