"""Particle filters in a panel: they correct each group's moment likelihood, and score the end."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import spell
from ...fitting.assembly import Outcome
from ...fitting.curves.model_average import open_curve
from ...fitting.panel.marginals import without_borrowed
from ...fitting.panel.objective import Panel, panel_of
from ...fitting.panel.search import ForEach, group_optima, settled
from ...fitting.problem import Context, Problem, problem_of
from ...fitting.search import convergence_warnings
from ...likelihoods.particle.filter import PROPOSALS
from ...methods import method_of
from ...optimise.objective import Optimum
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
        given = effort.particles, effort.replicates, effort.proposal
        filters = ReplicatedFilter(optimum, context, *given)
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
    failures = [*result.failures, *_left_behind(result)] if isinstance(effort, Effort) else []
    said: Any = {"failures": failures, "notes": result.notes, "traces": traces}
    return Outcome(result.optimum.theta, result.optimum, [], "", np.nan, settings=settings, **said)


def _left_behind(result: Candidates) -> list[str]:
    """Say so if particles prefer a point to which no correction leads. A plain fit keeps it."""
    if not result.scores:
        return []
    best = result.scores[result.kept]
    own = next(x for x in result.scores.values() if x.theta is result.optimum.theta)
    if not clearly_above(best, own, _BEHIND):
        return []
    lead = f"that is {best.penalised - own.penalised:.1f} log-likelihood units higher"
    if own.penalised == -np.inf:
        lead = "at which the counts are possible"
    return [
        f"The fit did not converge: particle filters found a point {lead}, to which the moment "
        f"likelihood could not be corrected. Go on with {spell(method='if2')}."
    ]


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
