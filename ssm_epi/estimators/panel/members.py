"""One group's ordinary `Fit`, from its part of the panel's maximum."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ...data.table import Data
from ...fitting.assembly import Outcome
from ...fitting.panel.draws import group_draws
from ...fitting.panel.marginals import Borrowed, Given
from ...fitting.problem import problem_of
from ...fitting.search import convergence_warnings
from ...methods import method_of
from ...models.model import Model
from ...optimise.penalty import Penalty
from ...results.bands import Band
from ...results.fit import Fit, amended, details_of
from ..preparation import Prepared
from ..series import Request, finished
from .particles import scored


class Ending(NamedTuple):
    """All that it takes to finish one group."""

    group: str
    model: Model  # as it was stated
    prepared: Prepared
    reported: Data
    request: Request
    outcome: Outcome  # whose optimum is under what the other groups say
    own: Penalty  # without that
    given: Given
    held: Borrowed
    steps: Floats  # of the common part, for each draw
    shared: Mapping[str, Band]


def finished_member(ending: Ending, rng: np.random.Generator) -> Fit:
    """Score a group, and give it its bands and its part of the panel's draws."""
    outcome, request = ending.outcome, ending.request
    optimum, method = outcome.optimum, method_of(request.method)
    draws = group_draws(ending.group, optimum, ending.given, ending.steps)
    outcome = outcome._replace(failures=[*convergence_warnings(optimum), *outcome.failures])
    if method.particles:
        outcome = scored(outcome, rng)
    else:
        problem, theta = (outcome.average or (problem_of(optimum), outcome.theta))[:2]
        options = {x: y for x, y in request.options.items() if x != "starts"}
        assert method.loglik is not None
        found = method.loglik(problem.filled(theta), problem.data, rng, **options)
        notes = [x for x in found.warnings if x not in problem.data.warnings]
        outcome = outcome._replace(loglik=found.value, loglik_se=found.se, notes=notes)
    outcome = outcome._replace(draws=draws)
    fit = finished(ending.model, ending.prepared, ending.reported, outcome, request)
    constants, found = details_of(fit).constants, details_of(fit).coefficients
    assert found is not None
    return amended(
        fit,
        constants={name: ending.shared.get(name, band) for name, band in constants.items()},
        coefficients=found._replace(penalty_centre=ending.own.centre, weights=found.weights[:-1]),
    )
