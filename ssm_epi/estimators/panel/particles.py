"""Particle filters in a panel: they correct each group's moment likelihood, and score the end."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._typing import Floats
from ...errors import spell
from ...fitting.assembly import Outcome
from ...fitting.curves.model_average import open_curve
from ...fitting.panel.marginals import Borrowed, without_borrowed
from ...fitting.panel.objective import Panel, panel_of
from ...fitting.panel.search import ForEach, group_optima, marginals_at, settled
from ...fitting.problem import Context, Problem, problem_of
from ...fitting.search import convergence_warnings
from ...likelihoods.particle.choice import better_proposal
from ...likelihoods.particle.filter import PROPOSALS
from ...methods import method_of
from ...optimise.objective import Optimum
from ...simulation.inputs import make_plan
from ..particle.auto import Effort, checked_effort, refined
from ..particle.if2 import If2Options, if2_options
from ..particle.iterated_filtering import traces_of
from ..particle.loglik_correction import held_near
from ..particle.replicated_filter import ReplicatedFilter
from ..particle.select_estimate import Candidates, clearly_above, compare_candidates, conclude
from ..series import Request

# Conventions. Squared distances in standard errors from where a group was probed: within the first
# its correction holds, and beyond the second that has levelled off.
_MOST_ROUNDS, _PROBED, _UNSEEN = 4, 4.0, 16.0
_BEHIND = 2.0  # log-likelihood units: the fall that bounds a 95% interval
_UNCORRECTED = (
    "Particle filters prefer a point to which the moment likelihood could not be corrected. The "
    "group's own estimates are theirs. Its intervals, and what it says of shared or pooled values, "
    "are the moment filter's, and only a rough guide."
)


def checked_options_of(problem: Problem, request: Request) -> Effort | If2Options:
    """Check the options of a method that has particles, with its defaults for the rest."""
    stated = {**(method_of(request.method).estimate.__kwdefaults__ or {}), **request.options}
    own = {x: y for x, y in stated.items() if x not in ("starts", "folder")}
    return (if2_options if request.method == "if2" else checked_effort)(problem, **own)


def by_particles(
    optimum: Optimum, options: Mapping[str, Effort | If2Options], each: ForEach
) -> tuple[Optimum, dict[str, Outcome]]:
    """Return the maximum once every group's likelihood is corrected, and what each has to say.

    The groups' errors add up, so a shared value may move by many of its standard errors. Each group
    is therefore probed as widely as if there were only one other, and again if it ends far off.
    """
    panel, found = panel_of(optimum), dict[str, Outcome]()
    own, pending = dict(panel.groups), group_optima(optimum, widening=len(options) - 1)
    for round_ in range(1, _MOST_ROUNDS + 1):
        items = {group: (x, options[group], found.get(group)) for group, x in pending.items()}
        found |= each(f"Checking by particles, round {round_}", _corrected, items)
        if all(x.optimum.objective.correction is None for x in found.values()):
            return optimum, found
        thetas, near = panel.local(optimum.theta), {}
        for group, outcome in found.items():
            if group in pending:
                own[group] = without_borrowed(outcome.optimum.objective, own[group])
                thetas[group] = outcome.theta
            near[group] = own[group]
            if own[group].correction is not None:
                near[group] = held_near(own[group], outcome.theta, panel.problem(group).layout)
        end = settled(Panel(panel.linking, near), optimum.penalty, thetas, each)
        for group, x in panel_of(end).groups.items():
            own[group] = own[group].with_penalty(weights=x.penalty.weights)
        objective = replace(end.objective, likelihood=Panel(panel.linking, dict(own)))
        optimum = Optimum(objective, objective.derivatives(end.theta), end.converged)
        optima = group_optima(optimum, widening=len(options) - 1)
        shifts = {group: x.theta - found[group].theta for group, x in optima.items()}
        away = {x: y @ found[x].optimum.curvature @ y for x, y in shifts.items()}
        if not (pending := {x: y for x, y in optima.items() if away[x] > _PROBED}):
            break
    for group, held in group_optima(end).items():
        failures = [*found[group].failures, *convergence_warnings(held)]
        if away[group] > _UNSEEN and own[group].correction is not None:
            failures.append(
                "The fit did not converge: the other groups have drawn the estimate far from where "
                f"its particle likelihood was measured. Go on with {spell(method='if2')}."
            )
        found[group] = found[group]._replace(failures=failures)
    return optimum, found


def _corrected(
    item: tuple[Optimum, Effort | If2Options, Outcome | None], rng: np.random.Generator
) -> Outcome:
    """Do for one group what the default method does after its search, or go on with that."""
    (optimum, effort, earlier), context = item, Context(rng)
    problem = problem_of(optimum)
    if earlier:
        filters, traces = _filters_of(earlier._replace(optimum=optimum), rng), earlier.traces
    else:
        proposal = effort.proposal
        if proposal is None and open_curve(problem):  # a longer trial would outlast its few filters
            plan = make_plan(problem.filled(optimum.theta), problem.data)
            proposal = better_proposal(plan, rng, brief=True)
        filters = ReplicatedFilter(optimum, context, effort.particles, effort.replicates, proposal)
        traces = traces_of(problem, [optimum.theta], [np.nan])
    if open_curve(problem):  # as in a plain fit, its estimate is not the particles' to move
        result = Candidates({}, optimum, [], filters)
    elif earlier or isinstance(effort, If2Options):  # whose own passes are to come
        result = compare_candidates(optimum, None, filters)
    else:
        result, traces = refined(optimum, filters, effort)
    assert traces is not None
    filters, settings = result.filters, dict[str, Any](iterations=len(traces) - 1)
    settings |= {"particles": filters.particles, "replicates": filters.replicates}
    settings["proposal"] = filters.proposal.name
    said: Any = {"notes": result.notes, "traces": traces}
    if isinstance(effort, Effort):  # or IF2's own passes give the estimate and the verdict
        said["failures"] = result.failures
        if _is_behind(result) or (earlier and _UNCORRECTED in earlier.notes):
            said["notes"] = [_UNCORRECTED]
    return Outcome(result.optimum.theta, result.optimum, [], "", np.nan, settings=settings, **said)


def _is_behind(result: Candidates) -> bool:
    """Tell whether particles prefer a point to which no correction leads."""
    if not result.scores:
        return False
    own = next(x for x in result.scores.values() if x.theta is result.optimum.theta)
    return clearly_above(result.scores[result.kept], own, _BEHIND)


def preferred_estimate(
    optimum: Optimum, found: Mapping[str, Outcome], options: Mapping[str, Effort], each: ForEach
) -> tuple[Floats, dict[str, Outcome]]:
    """Return the panel's estimate, and what each group has to say.

    It is the maximum, but for any group that no correction suits. With the common part held, that
    is a plain fit, which keeps the point that particles prefer.
    """
    found = dict(found)
    if not (behind := [group for group, x in found.items() if _UNCORRECTED in x.notes]):
        return optimum.theta, found
    panel, marginals, items = panel_of(optimum), marginals_at(optimum), {}
    thetas = panel.local(optimum.theta)
    for group in behind:
        start = _with_common_held(panel, group, thetas[group], marginals.held(group))
        items[group] = found[group]._replace(optimum=start), options[group]
    for group, outcome in each("Refining by particles", _preferred, items).items():
        thetas[group], found[group] = outcome.theta, outcome
    return panel.linking.joined(optimum.theta[: panel.linking.common.size], thetas), found


def _with_common_held(panel: Panel, group: str, theta: Floats, held: Borrowed) -> Optimum:
    """Return a group's estimate as a plain search's end, under the prior that holds the rest."""
    problem, shared = panel.problem(group).with_profiles(False), panel.linking.parts[group].shared
    if problem.agreement:  # the search's other ends had shared values of their own
        rivals = [x.copy() for x in problem.agreement.rivals]
        for rival in rivals:
            rival[shared] = theta[shared]
        problem = replace(problem, agreement=problem.agreement._replace(rivals=tuple(rivals)))
    objective = held.added_to(replace(panel.groups[group], likelihood=problem))
    return Optimum(objective, objective.derivatives(theta), True)


def _preferred(item: tuple[Outcome, Effort], rng: np.random.Generator) -> Outcome:
    earlier, effort = item
    filters = effort.filters(earlier.optimum, Context(rng))
    result, traces = refined(earlier.optimum, filters, effort)
    failures = list(dict.fromkeys([*earlier.failures, *result.failures]))
    return earlier._replace(
        theta=result.scores[result.kept].theta, traces=traces, failures=failures
    )


def _filters_of(outcome: Outcome, rng: np.random.Generator) -> ReplicatedFilter:
    """Return the filters that were chosen for a group."""
    sizes = outcome.settings["particles"], outcome.settings["replicates"]
    proposal = PROPOSALS[outcome.settings["proposal"]]
    return ReplicatedFilter(outcome.optimum, Context(rng), *sizes, proposal)


def scored(outcome: Outcome, rng: np.random.Generator) -> Outcome:
    """Score a group's estimate with the filters that were chosen for it."""
    optimum, settings = outcome.optimum, outcome.settings
    filters = _filters_of(outcome, rng)
    result = Candidates({}, optimum, outcome.profiles, filters, outcome.notes)
    assert outcome.traces is not None
    failures = list(outcome.failures)
    found = conclude(result, outcome.theta, outcome.traces, settings, failures, outcome.average)
    return found._replace(description=outcome.description or found.description)
