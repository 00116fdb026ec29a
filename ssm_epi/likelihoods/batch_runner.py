"""Running a program without draws for many parameter vectors, which take the place of particles."""

import contextlib
import functools
from collections.abc import Callable, Hashable

import numpy as np

from .._typing import Floats
from ..compiler.runner import Inputs, Runner, load_code
from ..kernels.registers import BLOCK
from ..simulation.faults import explain
from ..simulation.inputs import Plan
from ..simulation.programs import Programs

TERM = ("term",)  # the output that holds each period's log-likelihood
_MOST_IDLE = 4


class VectorRunner:
    """The programs of one plan. `inputs` can add columns to those of a plan."""

    def __init__(
        self, plan: Plan, programs: Programs, inputs: Callable[[Plan], Inputs] = lambda plan: plan
    ) -> None:
        self.plan, self._programs = plan, programs
        self._opening = load_code(programs.start, inputs(plan.opening()))
        self._code = load_code(programs.period, inputs(plan))
        self.work = len(programs.period.instructions) * int(plan.first_step[-1])
        self._idle: dict[int, Runner] = {}  # setting one up costs as much as a short series

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_idle": {}}

    def run(
        self, thetas: Floats, periods: int | None = None, *, strict: bool = False
    ) -> dict[Hashable, Floats]:
        """Return each output as [period, vector], for vectors [coefficient, vector].

        A vector that makes a rate impossible gets terms of -inf, or with `strict` an error.
        """
        start, program = self._programs
        (size, count), lead_in = thetas.shape, self.plan.lead_in
        explained = functools.partial(explain, self.plan) if strict else None
        idle = {} if strict or count > BLOCK else self._idle
        runner = idle.pop(count, None) or Runner(len(program.state), count, explain=explained)
        with contextlib.ExitStack() as stack:
            stack.enter_context(runner)
            runner.state[len(program.state) - size :, :count] = thetas
            lost = runner.new_record(start)
            runner.sweep(start, self._opening, 0, 0, lost)
            record = runner.new_record(program, lead_in + (periods or len(self.plan.data)))
            runner.sweep(program, self._code, 0, 0, record)
            if idle is self._idle:
                if len(idle) == _MOST_IDLE:
                    idle.pop(next(iter(idle))).close()
                idle[count] = runner
                stack.pop_all()
        outputs = {name: record[lead_in:, row, :count] for row, name in enumerate(program.outputs)}
        terms = outputs[TERM]
        terms[~np.isfinite(terms) | (lost[0, 0, :count] > 0)] = -np.inf
        return outputs
