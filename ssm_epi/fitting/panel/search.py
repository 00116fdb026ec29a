"""The maximum of a panel's objective, and the spreads of what is pooled.

One line search for all groups would creep at the pace of the slowest. So in each round the groups
climb by themselves and hand back quadratics, from which the common part takes a scoring step. At
first they climb under what the others say of them, which is Laplace propagation (Smola,
Vishwanathan and Eskin 2003); later with the common part held, which cannot make them disagree.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._typing import Floats
from ...errors import ModelError
from ...optimise.curvature import solved
from ...optimise.fisher_scoring import maximise, maximise_and_smooth
from ...optimise.multistart import screened
from ...optimise.objective import Derivatives, Objective, Optimum
from ...optimise.penalty import Penalty
from ..many_starts import ROUGH, agreement_of
from ..problem import Problem, on_problem, problem_of
from ..search import on_fitting_grid
from .linking import Indices, Linking
from .marginals import Borrowed, Marginals, without_borrowed
from .objective import Panel, Quadratics, panel_of

# each(title, work, items) returns work(item, rng) by group, wherever that is run.
ForEach: TypeAlias = Callable[[str, Callable[[Any, Any], Any], Mapping[str, Any]], dict[str, Any]]

# Conventions, all of them.
_MOST_ROUNDS, _WIDE_ROUNDS = 30, 2  # the first also set out from other starts
_STILL = 0.02  # a group's squared shift in a round, in standard errors, on average
_GAIN, _ITERATIONS = 1e-4, 10  # that may be left for each group, and the steps of all together
_FINE: dict[str, Any] = {"iterations": 40, "tolerance": 1e-3}  # of a group in a later round
_LEAST_SHARE = 0.1  # of a scoring step of the common part


class _Climb(NamedTuple):
    """One group's round."""

    own: Objective
    borrowed: Borrowed
    starts: list[Floats]
    shared: Indices
    wide: bool
    choose_step: bool


def first_maximum(
    linking: Linking, alone: Mapping[str, Optimum], each: ForEach, choose_step: Mapping[str, bool]
) -> Optimum:
    """Return the panel's maximum, from those of its groups by themselves.

    A small group's may be wild, but then it comes with little information.
    """
    groups = {
        group: replace(x.objective, penalty=linking.own_penalty(group, x.penalty))
        for group, x in alone.items()
    }
    own = {group: x.penalty for group, x in groups.items()}
    penalty = linking.penalty(linking.middle({x: y.centre for x, y in own.items()}), own)
    thetas = {group: x.theta for group, x in alone.items()}
    return settled(Panel(linking, groups), penalty, thetas, each, choose_step)


def settled(
    panel: Panel,
    penalty: Penalty,
    thetas: Mapping[str, Floats],
    each: ForEach,
    choose_step: Mapping[str, bool] | None = None,
) -> Optimum:
    """Maximise and smooth from a vector for each group. Only a first search has `choose_step`."""
    linking, groups = panel.linking, dict(panel.groups)
    sites = {group: x.derivatives(thetas[group]) for group, x in groups.items()}
    theta = linking.joined(linking.middle(thetas), thetas)
    step, share, promised = np.zeros(len(theta)), 1.0, 0.0
    for round_ in range(_MOST_ROUNDS):
        near, wide = Quadratics(linking, sites), choose_step is not None and round_ < _WIDE_ROUNDS
        at = Objective(near, penalty).derivatives(theta)
        if promised > 0:  # the slope that is left along the last step tells its true curvature
            spent = max(1 - float(step @ at.gradient) / promised, 1e-9)
            share = float(np.clip(share / spent, _LEAST_SHARE, 1))
        if not penalty.is_settled:
            penalty = penalty.smoothed(theta, at.gradient, at.curvature)
            at = Objective(near, penalty).derivatives(theta)
        step = _step(Objective(near, penalty), at)
        theta, promised = theta + share * step, 0.0 if wide else float(step @ at.gradient)
        marginals = Marginals(near, penalty, theta)
        climbs = {
            group: _Climb(
                groups[group],
                marginals.borrowed(group) if wide else marginals.held(group),
                [part.local(theta), sites[group].theta],
                part.shared,
                wide,
                bool(choose_step and choose_step[group]),
            )
            for group, part in linking.parts.items()
        }
        ends, shifts = each(f"Joining the groups, round {round_ + 1}", _climbed, climbs), []
        for group, (own, site, shift) in ends.items():
            groups[group], sites[group] = own, site
            shifts.append(shift)
        theta = linking.joined(theta[: linking.common.size], {x: y.theta for x, y in sites.items()})
        if not wide and np.mean(shifts) < _STILL * share**2:
            break
    objective = Objective(Panel(linking, groups), penalty)
    return maximise(objective, theta, iterations=_ITERATIONS, tolerance=_GAIN * len(groups))


def _step(objective: Objective, at: Derivatives) -> Floats:
    if objective.penalty.priors:  # which need not be normal
        return maximise(objective, at.theta).theta - at.theta
    return solved(at.curvature, at.gradient)


def _climbed(climb: _Climb, _: Any) -> tuple[Objective, Derivatives, float]:
    """Return a group's objective, its derivatives at the new top, and how far that has moved."""
    objective, starts = climb.borrowed.added_to(climb.own), climb.starts
    assert isinstance(objective.likelihood, Problem)
    agreement, before = objective.likelihood.agreement, starts[-1]
    if climb.wide:
        starts = [*starts, objective.penalty.centre, *(agreement.rivals if agreement else ())]
    else:  # where it was, with the shared values that it must have now
        starts = [starts[0], before.copy()]
        starts[1][climb.shared] = starts[0][climb.shared]
    starts = screened(objective, np.column_stack(starts), len(starts) if climb.wide else 1)
    if not starts:
        raise ModelError(
            "The likelihood is undefined at the shared values that the other groups call for. Give "
            "them bounds, or estimate them for each group."
        )
    ends = [maximise(objective, theta, **(ROUGH if climb.wide else _FINE)) for theta in starts]
    end = max(ends, key=lambda x: x.value)
    if not objective.penalty.is_settled:
        end = maximise_and_smooth(objective, end.theta)
    if climb.wide:
        if agreement and agreement.rivals:
            agreement = agreement._replace(rivals=agreement_of(end, ends, [], False).rivals)
            end = on_problem(end, replace(problem_of(end), agreement=agreement))
        end = on_fitting_grid(end, climb.choose_step)
    own, shift = without_borrowed(end.objective, climb.own), end.theta - before
    site = own.derivatives(end.theta)
    return own, site, float(shift @ (site.curvature @ shift))


def marginals_at(optimum: Optimum) -> Marginals:
    """Return the panel near its maximum."""
    panel = panel_of(optimum)
    near = Quadratics(panel.linking, panel.sites(optimum.theta))
    return Marginals(near, optimum.penalty, optimum.theta)


def group_optima(optimum: Optimum, widening: float = 1.0) -> dict[str, Optimum]:
    """Return each group's part of the maximum, as an ordinary one under what the others say."""
    panel, marginals, found = panel_of(optimum), marginals_at(optimum), {}
    for group, theta in panel.local(optimum.theta).items():
        objective = marginals.borrowed(group, widening).added_to(panel.groups[group])
        at = objective.derivatives(theta)
        found[group] = Optimum(objective, at, maximise(objective, theta, iterations=1).converged)
    return found
