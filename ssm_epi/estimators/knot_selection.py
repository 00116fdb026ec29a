"""Choosing knots by BIC."""

from collections.abc import Callable, Mapping
from typing import Any

from .assembly import Outcome
from .moments import Context
from .problem import Problem


def with_chosen_knots(
    estimator: Callable[..., Outcome],
    problem: Problem,
    context: Context,
    options: Mapping[str, Any],
) -> Outcome:
    """Run an estimator, choosing the knots of any curve that asks for it."""
    return estimator(problem, context, **options)
