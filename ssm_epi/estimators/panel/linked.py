"""The fit of a panel whose groups share or pool something that is estimated."""

import functools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._typing import Floats
from ...data.groups import GroupedData, side_by_side
from ...data.table import Data
from ...errors import DataError
from ...fitting.assembly import Outcome
from ...fitting.curves.model_average import open_curve
from ...fitting.many_starts import usual_starts
from ...fitting.panel.average import Share, average_common, averages_common
from ...fitting.panel.draws import common_steps
from ...fitting.panel.linking import Linking
from ...fitting.panel.marginals import without_borrowed
from ...fitting.panel.objective import Panel, panel_of
from ...fitting.panel.search import ForEach, first_maximum, group_optima, marginals_at, settled
from ...fitting.problem import Context, Problem, problem_of
from ...fitting.search import convergence_warnings, find_optimum, is_profiled, profile_constants
from ...likelihoods.trajectory.solver import is_ode
from ...methods import method_of
from ...models.groups.grouped import Grouped, pooled_names, shared_names
from ...optimise.objective import Optimum
from ...optimise.profile_path import ProfilePath, trace_profiles
from ...options import true_or_false
from ...parallel.progress import Progress
from ...results.fit import Fit
from ..particle.quadratic_surrogate import with_surrogate
from ..series import Request
from .gathering import common_details
from .if2 import Iterated, PanelSearch, by_if2, read_panel_starts
from .members import Ending, Origin, Place, finished_member
from .particles import by_particles, checked_options_of, preferred_estimate
from .posing import Posed, on_common_scales, own_request, prepared_group

_MOST_PROFILED = 30  # groups; with more, a shared constant's likelihood is all but quadratic
_STARTS_IN_ALL = 40
_MOVED = 0.1  # the squared shift of a group, in standard errors, that its profiles can bear


def fit_linked(
    model: Grouped,
    data: GroupedData,
    posed: Mapping[str, Posed],
    linked: list[str],
    request: Request,
    each: ForEach,
    progress: Progress,
) -> tuple[dict[str, Fit], list[str], dict[str, Any]]:
    """Return each group's fit, the panel's own warnings, and its details."""
    if not np.nan_to_num(data.values).any():
        raise DataError("Every count is zero, so there is no epidemic to fit. Check the column.")
    method, span = method_of(request.method), side_by_side(data)
    names = shared_names(model), pooled_names(model)
    profiled = None if request.profiles is None else true_or_false("profiles", request.profiles)
    requests = {group: own_request(request, group) for group in posed}
    prepared = each("Preparing", functools.partial(prepared_group, linked, request.outliers), posed)
    problems = {group: replace(x.problem, profiles=False) for group, x in prepared.items()}
    problems = on_common_scales(model, problems, linked, names[0], span)
    options: dict[str, Any] = {}
    if method.particles:
        options = {group: checked_options_of(x, requests[group]) for group, x in problems.items()}
    if request.method == "if2":
        linking = Linking({group: x.layout for group, x in problems.items()}, *names)
        starts = read_panel_starts(
            linking, next(iter(problems.values())), request.options.get("starts")
        )

    items = {x: (y, _fewer_starts(requests[x], y, linked, len(posed))) for x, y in problems.items()}
    outcomes = each("Searching", _searched, items)
    linking = Linking({x: problem_of(y.optimum).layout for x, y in outcomes.items()}, *names)
    choose_step = {group: _step_is_open(x) for group, x in problems.items()}
    optimum = first_maximum(linking, {x: y.optimum for x, y in outcomes.items()}, each, choose_step)
    if method.particles:
        optimum, outcomes = by_particles(optimum, options, each)
    optimum, paths, profiles = _profiled(optimum, profiled, each, progress)
    end = Iterated(optimum.theta, [], [], {})
    if request.method == "if2":
        end = by_if2(PanelSearch(optimum, options, outcomes), starts, request, progress)
        said = "panel iterated filtering; particle likelihood"
        outcomes = {x: y._replace(description=said) for x, y in outcomes.items()}
    elif method.particles:
        estimate, outcomes = preferred_estimate(optimum, outcomes, options, each)
        end = end._replace(theta=estimate)

    outcomes = {group: x._replace(profiles=profiles[group]) for group, x in outcomes.items()}
    origins = {x: Origin(posed[x], prepared[x], requests[x]) for x in posed}
    members, details = _finished(optimum, end.theta, paths, origins, outcomes, span, each)
    for part, more in end.details.items():
        details[part] = details[part] | more if part in details else more
    return members, [*end.failures, *end.notes], details | {"converged": not end.failures}


def _finished(
    optimum: Optimum,
    estimate: Floats,
    paths: list[ProfilePath],
    origins: Mapping[str, Origin],
    outcomes: Mapping[str, Outcome],
    span: Data,
    each: ForEach,
) -> tuple[dict[str, Fit], dict[str, Any]]:
    """Average any open curve. Return each group's fit, and the details of the common part."""
    panel, marginals = panel_of(optimum), marginals_at(optimum)
    averages = method_of(next(iter(origins.values())).request.method).averages_curves
    average, shares = None, dict[str, Share]()
    if averages and averages_common(optimum):
        averages, (average, shares) = False, average_common(optimum, marginals, span, each)
    bands, details = common_details(optimum, estimate, marginals, paths, average, span.times)
    steps, endings = common_steps(optimum, marginals), {}
    corrected = any(x.correction for x in panel.groups.values())
    for group, own in group_optima(optimum).items():
        part, given, held = (
            panel.linking.parts[group],
            marginals.given[group],
            marginals.held(group),
        )
        outcome = outcomes[group]._replace(theta=part.local(estimate), optimum=own)
        if not corrected:  # or the particles have given the verdict
            outcome = outcome._replace(failures=convergence_warnings(own))
        place = Place(group, part, panel.groups[group], given, held, steps)
        endings[group] = Ending(origins[group], outcome, place, shares.get(group), averages, bands)
    return each("Finishing", finished_member, endings), details


def _step_is_open(problem: Problem) -> bool:
    """Tell whether the search chooses the step. An ODE's and a Markov model's are settled apart."""
    return problem.model.dt is None and problem.dynamics.has_moments and not is_ode(problem.model)


def _fewer_starts(request: Request, problem: Problem, linked: list[str], groups: int) -> Request:
    """Share the starts among groups whose open curve is linked: each later starts from them all."""
    curve, share = open_curve(problem), math.ceil(_STARTS_IN_ALL / groups)
    if not curve or curve.name not in linked or request.options.get("starts") is not None:
        return request
    return request._replace(
        options={**request.options, "starts": min(share, usual_starts(problem))}
    )


def _searched(item: tuple[Problem, Request], rng: np.random.Generator) -> Outcome:
    """Fit one group as if there were no others, without particles if that can be done."""
    (problem, request), context = item, Context(rng)
    method, starts = method_of(request.method), request.options.get("starts")
    if not method.particles:  # its failures are those of an estimate that will not be kept
        return method.estimate(problem, context, **request.options)._replace(failures=(), tables={})
    if request.method == "if2" and not isinstance(starts, Mapping):
        starts = None  # the others are IF2's own
    if not problem.dynamics.has_moments:
        problem = with_surrogate(problem, context, starts)
    optimum = find_optimum(problem, starts, context.progress)
    return Outcome(optimum.theta, optimum, [], "", np.nan)


def _profiled(
    optimum: Optimum, asked: bool | None, each: ForEach, progress: Progress
) -> tuple[Optimum, list[ProfilePath], dict[str, list[ProfilePath]]]:
    """Return the maximum, which may be a higher one, the shared profiles, and each group's."""
    linking = (panel := panel_of(optimum)).linking
    if asked is None and len(panel.groups) > _MOST_PROFILED:
        asked = False if all(open_curve(panel.problem(x)) for x in panel.groups) else None
    groups = {
        group: replace(x, likelihood=panel.problem(group).with_profiles(asked))
        for group, x in panel.groups.items()
    }
    panel = Panel(linking, groups)
    optimum = optimum._replace(objective=replace(optimum.objective, likelihood=panel))
    before = group_optima(optimum)
    found = each("Profiling", _traced, before)
    if any(found[group][0].value > x.value for group, x in before.items()):
        thetas = {group: x.theta for group, (x, _) in found.items()}
        groups = {x: without_borrowed(y.objective, groups[x]) for x, (y, _) in found.items()}
        optimum = settled(Panel(linking, groups), optimum.penalty, thetas, each)
    paths: list[ProfilePath] = []
    held = [x.first for x in linking.common.constants if x.name not in linking.pooled]
    affordable = len(groups) <= _MOST_PROFILED and all(
        is_profiled(panel.problem(x)) for x in groups
    )
    if held and (affordable if asked is None else asked):
        optimum, paths = trace_profiles(optimum, held, progress)
    after = group_optima(optimum)
    shifts = {group: x.theta - found[group][0].theta for group, x in after.items()}
    moved = {x: y for x, y in after.items() if shifts[x] @ y.curvature @ shifts[x] > _MOVED}
    found |= each("Profiling again", _traced, moved)
    return optimum, paths, {group: own for group, (_, own) in found.items()}


def _traced(optimum: Optimum, _: Any) -> tuple[Optimum, list[ProfilePath]]:
    return profile_constants(optimum, Progress(False))
