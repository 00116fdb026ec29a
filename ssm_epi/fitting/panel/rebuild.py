"""The objective of a finished panel fit, to be maximised or profiled again."""

from dataclasses import replace

from ...data.groups import GroupedData
from ...methods import method_of
from ...models.groups.grouped import pooled_names, shared_names
from ...models.model import with_values
from ...optimise.objective import Objective, Optimum
from ...results.fit import details_of
from ...results.grouped_fit import GroupedFit, member_fits
from ..penalties import penalty_for
from ..problem import Problem
from .linking import Linking
from .objective import Panel


def rebuild_panel(fit: GroupedFit, data: GroupedData | None = None) -> Optimum:
    """Return a linked panel's objective at the estimate, with its smoothness and spreads held.

    The likelihood is the engine's, without any correction by particles, and is of other `data` on
    the same rows if those are given. It is the `Panel` of `panel_of`: `panel.local(theta)`
    is each group's ordinary vector, `panel.problem(group)` its problem, and `panel.linking.common`
    the layout of the vector's beginning. The curvature is a `Chain`: never ask for it as a matrix.
    """
    common, members = details_of(fit).coefficients, member_fits(fit)
    found = {x: own for x, y in members.items() if (own := details_of(y).coefficients)}
    assert common is not None
    layouts = {group: each.layout for group, each in found.items()}
    linking = Linking(layouts, shared_names(fit.model), pooled_names(fit.model))
    groups = {}
    for group, member in members.items():
        own, series = found[group], member.data if data is None else data.members[group]
        assert member.model is not None
        model = with_values(member.model, {x: y.given for x, y in own.layout.entries.items()})
        problem = Problem(model, series, own.layout, method_of(member.method).engine_of(member))
        plain = replace(penalty_for(own.layout, own.penalty_centre), weights=own.weights)
        groups[group] = Objective(problem, linking.own_penalty(group, plain))
    penalty = linking.penalty(common.penalty_centre, {x: y.penalty for x, y in groups.items()})
    objective = Objective(Panel(linking, groups), replace(penalty, weights=common.weights))
    theta = linking.joined(common.theta, {group: each.theta for group, each in found.items()})
    return Optimum(objective, objective.derivatives(theta), fit.converged)
