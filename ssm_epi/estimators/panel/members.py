"""One group's ordinary `Fit`, from its part of the panel's maximum."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ...fitting.assembly import Outcome
from ...fitting.panel.average import Share, group_average, own_average
from ...fitting.panel.draws import group_draws, with_walks_mixed
from ...fitting.panel.linking import Part
from ...fitting.panel.marginals import Borrowed, Given
from ...fitting.problem import problem_of
from ...methods import method_of
from ...optimise.objective import Objective
from ...parallel.seeds import named_generator
from ...results.bands import Band
from ...results.fit import Fit, amended, details_of
from ..preparation import Prepared
from ..series import Request, finished
from .particles import scored
from .posing import Posed


class Place(NamedTuple):
    """How a group stands to the rest of its panel."""

    group: str
    part: Part
    own: Objective  # without what the others say
    given: Given
    held: Borrowed
    steps: Floats  # of the common part, for each draw


class Origin(NamedTuple):
    """What was asked of a group, and what was made of that."""

    posed: Posed
    prepared: Prepared
    request: Request


class Ending(NamedTuple):
    """All that it takes to finish one group."""

    origin: Origin
    outcome: Outcome  # whose optimum is under what the other groups say
    place: Place
    share: Share | None  # in the average of a common curve
    averages: bool  # whether an open curve of its own is averaged
    shared: Mapping[str, Band]


def finished_member(ending: Ending, rng: np.random.Generator) -> Fit:
    """Score a group, and give it its bands and its part of the panel's draws."""
    (posed, prepared, request), outcome, place = ending.origin, ending.outcome, ending.place
    optimum, method = outcome.optimum, method_of(request.method)
    fixed = named_generator(0, place.group)  # so that a method without chance stays so
    draws = group_draws(optimum, outcome.theta, place.given, place.steps, fixed)
    if problem_of(optimum).dynamics.walks:
        draws = with_walks_mixed(optimum, draws, place.part, fixed)
    if ending.share:
        outcome = outcome._replace(average=group_average(ending.share, fixed))
    elif ending.averages:
        held, moves = place.held.added_to(place.own), place.given.follows @ place.steps
        outcome = outcome._replace(average=own_average(optimum, held, place.part, moves, fixed))
    plain = {x: y for x, y in request.options.items() if x not in ("starts", "folder")}
    request = request._replace(options=plain)  # the panel's own call has those
    if method.particles:
        outcome = scored(outcome, rng)
    else:
        problem, theta = (outcome.average or (problem_of(optimum), outcome.theta))[:2]
        assert method.loglik is not None
        found = method.loglik(problem.filled(theta), problem.data, rng, **plain)
        notes = [*outcome.notes, *(x for x in found.warnings if x not in problem.data.warnings)]
        outcome = outcome._replace(loglik=found.value, loglik_se=found.se, notes=notes)
    outcome = outcome._replace(draws=draws)
    fit = finished(posed.model, prepared, posed.problem.data, outcome, request)
    constants, found = details_of(fit).constants, details_of(fit).coefficients
    assert found is not None
    return amended(
        fit,
        constants={name: ending.shared.get(name, band) for name, band in constants.items()},
        coefficients=found._replace(
            penalty_centre=place.own.penalty.centre, weights=found.weights[:-1]
        ),
    )
