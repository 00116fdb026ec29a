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
from ...errors import ModelError, listing
from ...optimise.chain import Chain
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
_MOST_ROUNDS, _WIDE_ROUNDS = 40, 2  # the first also set out from other starts
_STILL = 0.02  # a group's squared shift in a round, in standard errors, on average
_GAIN, _ITERATIONS = 1e-4, 10  # that may be left for each group, and the steps of all together
_FINE: dict[str, Any] = {"iterations": 40, "tolerance": 1e-3}  # of a group in a later round
_POOR, _GOOD = 0.125, 0.375  # gains, as shares of the slope along a step: a quadratic gives half
_MANY = 30  # groups, beyond which the spreads' last small gains would take most of the time
_IMMOVABLE = 1e16  # a damping


class _Climb(NamedTuple):
    """One group's round."""

    own: Objective
    borrowed: Borrowed
    starts: list[Floats]
    shared: Indices
    choose_step: bool | None  # None in a later round, which keeps to one hill and one grid


class _End(NamedTuple):
    """Where a group's round ended: with its smoothness as it was, and then once that has moved."""

    theta: Floats
    value: float
    own: Objective
    site: Derivatives
    shift: float  # squared, in standard errors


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
    linking, size = panel.linking, panel.linking.common.size
    sites = {group: x.derivatives(thetas[group]) for group, x in panel.groups.items()}
    theta, wide = linking.joined(linking.middle(thetas), thetas), _WIDE_ROUNDS * bool(choose_step)
    damping, lenience = 0.0, len(thetas) if len(thetas) > _MANY else 1
    for round_ in range(_MOST_ROUNDS):
        near = Quadratics(linking, sites)
        at = Objective(near, penalty).derivatives(theta)
        if not penalty.is_settled:
            penalty = penalty.smoothed(theta, at.gradient, at.curvature, lenience)
            at = Objective(near, penalty).derivatives(theta)
        # The groups first agree on the common part as it is, so that later rounds can be compared.
        step = _step(at, penalty.scale, size, _IMMOVABLE if round_ == wide else damping)
        marginals, climbs = Marginals(near, penalty, theta + step), {}
        for group, part in linking.parts.items():
            starts = [part.local(theta + step), sites[group].theta]
            if round_ < wide and choose_step:
                prior, choice = marginals.borrowed(group), choose_step[group]
            else:
                prior, choice = marginals.held(group), None
            climbs[group] = _Climb(panel.groups[group], prior, starts, part.shared, choice)
        ends: dict[str, _End] = each(f"Joining the groups, round {round_ + 1}", _climbed, climbs)
        common, gain = (theta + step)[:size], np.inf
        if round_ > wide:
            reached = linking.joined(common, {group: x.theta for group, x in ends.items()})
            gain = penalty.log_density(reached[:, None])[0] - at.value
            gain += sum(x.value for x in ends.values())
            if gain > step @ at.gradient * _GOOD:
                damping /= 4
            elif not gain > step @ at.gradient * _POOR:  # so that a step like it would be halved
                length = np.sum((step / penalty.scale)[:size] ** 2)
                damping = max(4 * damping, float(step @ (at.curvature @ step) / (length + 1e-30)))
        if gain > 0:
            panel = Panel(linking, {group: x.own for group, x in ends.items()})
            sites = {group: x.site for group, x in ends.items()}
            theta = linking.joined(common, {group: x.theta for group, x in sites.items()})
        if round_ > wide and np.mean([x.shift for x in ends.values()]) < _STILL:
            break
        if round_ == wide and (lost := [x for x, y in ends.items() if y.value == -np.inf]):
            raise ModelError(
                f"The likelihood of {listing(map(repr, lost))} is undefined at the shared values "
                "that the other groups call for. Give them bounds, or estimate them by group."
            )
    objective = Objective(panel, penalty)
    return maximise(objective, theta, iterations=_ITERATIONS, tolerance=_GAIN * len(sites))


def _step(at: Derivatives, scale: Floats, common: int, damping: float) -> Floats:
    """Return the scoring step, with that of the common part damped as by Levenberg (1944)."""
    assert isinstance(at.curvature, Chain)
    shifts = damping * (np.arange(len(scale)) < common) / scale**2
    return np.asarray(at.curvature.solve(at.gradient, shifts[None])[0])


def _climbed(climb: _Climb, _: Any) -> _End:
    objective, (first, before) = climb.borrowed.added_to(climb.own), climb.starts
    assert isinstance(objective.likelihood, Problem)
    agreement, wide = objective.likelihood.agreement, climb.choose_step is not None
    if wide:
        starts = [first, before, objective.penalty.centre, *(agreement.rivals if agreement else ())]
    else:  # where it was, with the shared values that it must have now
        starts = [first, before.copy()]
        starts[1][climb.shared] = first[climb.shared]
    starts = screened(objective, np.column_stack(starts), len(starts) if wide else 1)
    if not starts:
        return _End(before, -np.inf, climb.own, climb.own.derivatives(before), np.inf)
    ends = [maximise(objective, theta, **(ROUGH if wide else _FINE)) for theta in starts]
    end = max(ends, key=lambda x: x.value)
    reached = climb.own.derivatives(end.theta)
    if not objective.penalty.is_settled:
        end = maximise_and_smooth(objective, end.theta)
    if wide:
        if agreement and agreement.rivals:
            agreement = agreement._replace(rivals=agreement_of(end, ends, [], False).rivals)
            end = on_problem(end, replace(problem_of(end), agreement=agreement))
        end = on_fitting_grid(end, bool(climb.choose_step))
    own, shift = without_borrowed(end.objective, climb.own), end.theta - before
    site = own.derivatives(end.theta)
    return _End(reached.theta, reached.value, own, site, float(shift @ (site.curvature @ shift)))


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
