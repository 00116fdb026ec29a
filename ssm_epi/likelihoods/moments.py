"""Running the moment filter, for many parameter vectors at once."""

from __future__ import annotations

import functools
from collections.abc import Hashable

import numpy as np

from ..kernels.registers import Floats
from ..models.faults import explain
from ..models.model import Model
from ..models.plan import Plan
from ..programs.runner import Runner, load_code
from .moment_program import moment_programs

TERM = ("term",)


def in_steps(model: Model) -> Model:
    """Return the model that the moment filter runs: one in steps, if this is in continuous time."""
    return model._with(_dynamics=model._dynamics.stepped())


class MomentFilter:
    """The moment filter of one plan. Parameter vectors take the place of particles."""

    def __init__(self, plan: Plan, *, detailed: bool = False) -> None:
        self.plan = plan
        self._programs = moment_programs(plan.model._dynamics, plan.symbols(), detailed)
        self._opening = load_code(self._programs.start, plan.opening())
        self._code = load_code(self._programs.period, plan)

    def run(
        self, thetas: Floats, periods: int | None = None, *, strict: bool = False
    ) -> dict[Hashable, Floats]:
        """Return each output as [period, vector], for vectors [coefficient, vector].

        A vector that makes a rate impossible gets terms of -inf, or with `strict` an error.
        """
        start, program = self._programs
        size, count = thetas.shape
        explained = functools.partial(explain, self.plan) if strict else None
        with Runner(len(program.state), count, explain=explained) as runner:
            runner.state[len(program.state) - size :, :count] = thetas
            lost = runner.new_record(start)
            runner.sweep(start, self._opening, 0, 0, lost)
            record = runner.new_record(program, periods or len(self.plan.data))
            runner.sweep(program, self._code, 0, 0, record)
        outputs = {name: record[:, row, :count] for row, name in enumerate(program.outputs)}
        terms = outputs[TERM]
        terms[~np.isfinite(terms) | (lost[0, 0, :count] > 0)] = -np.inf
        return outputs
