"""Running the moment filter, for many parameter vectors at once."""

from __future__ import annotations

from ..models.model import Model
from ..models.plan import Plan
from .moment_program import moment_programs
from .vectors import VectorRunner


def in_steps(model: Model) -> Model:
    """Return the model that the moment filter runs: one in steps, if this is in continuous time."""
    return model._with(_dynamics=model._dynamics.stepped())


class MomentFilter(VectorRunner):
    """The moment filter of one plan."""

    def __init__(self, plan: Plan, *, detailed: bool = False) -> None:
        super().__init__(plan, moment_programs(plan.model._dynamics, plan.symbols(), detailed))
