"""The fit of groups that mix: that of their joint model."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from ...data.groups import GroupedData, aligned, by_group, said_of_each, side_by_side, with_members
from ...errors import warn
from ...fitting.problem import Problem, pose
from ...likelihoods.match_groups import as_one
from ...models.groups.grouped import Grouped, members_of, naming, with_groups
from ...models.model import estimated_names
from ...parallel.progress import Progress
from ...results.grouped_fit import GroupedFit, from_joint
from ...simulation.timeline import check_curves
from ..preparation import Prepared, prepare
from ..series import Request, estimated, finished, with_method
from .starts import separate_estimates


def fit_coupled(model: Grouped, data: GroupedData, request: Request) -> GroupedFit:
    """Fit groups that infect each other. Each group's counts are screened as a plain series is."""
    reported = pose(*as_one(model, data))
    request = with_method(request, reported)
    check_curves(reported.model, reported.data)
    with threadpool_limits(1, "blas"):
        each = _prepared_groups(model, data, request.outliers)
        members = {group: x.problem.model for group, x in each.items()}
        ready = with_groups(model, {**members_of(model), **members})
        kept = with_members(data, {**data.members, **{x: y.problem.data for x, y in each.items()}})
        problem = pose(*as_one(ready, kept))
        prepared = _together(problem, each, data)
        warn(prepared.notes)
        with Progress(request.progress) as bar:
            problem = replace(problem, suggested=separate_estimates(ready, kept, problem, bar))
        fit = finished(model, prepared, side_by_side(data), estimated(problem, request), request)
    return from_joint(fit, aligned(kept))


def _prepared_groups(model: Grouped, data: GroupedData, outliers: str) -> dict[str, Prepared]:
    """Prepare each group that has counts, and something to estimate from them."""
    prepared = {}
    for group, member in members_of(model).items():
        series = data.members[group]
        if estimated_names(member) and np.nan_to_num(series.values).any():
            with naming(group):
                prepared[group] = prepare(member, pose(member, series, alone=False), outliers)
    return prepared


def _together(problem: Problem, each: dict[str, Prepared], reported: GroupedData) -> Prepared:
    notes = {
        group: [*x.problem.data.warnings[len(reported.members[group].warnings) :], *x.notes]
        for group, x in each.items()
    }
    faults = {group: x.faults for group, x in each.items() if x.faults is not None}
    incomplete = max((x.incomplete for x in each.values()), default=0)
    return Prepared(problem, said_of_each(notes), by_group(faults) if faults else None, incomplete)
