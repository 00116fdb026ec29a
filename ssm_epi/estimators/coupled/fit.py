"""The fit of groups that mix: that of their joint model."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from ...data.groups import (
    GroupedData,
    aligned,
    by_group,
    said_of_each,
    with_members,
)
from ...errors import warn
from ...fitting.pooling import Pooled, common_name, pooled_means, pooling_tables
from ...fitting.problem import Problem, pose, problem_of
from ...likelihoods.match_groups import as_one
from ...methods import method_of
from ...models.groups.grouped import Grouped, members_of, naming, with_groups
from ...models.model import estimated_names
from ...optimise.objective import Optimum
from ...parallel.progress import Progress
from ...parallel.seeds import generator
from ...results.bands import Band
from ...results.fit import Fit, amended, details_of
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
        rng = generator(request.seed).spawn(1)[0] if method_of(request.method).particles else None
        with Progress(request.progress) as bar:
            problem = replace(problem, suggested=separate_estimates(ready, kept, problem, bar, rng))
        outcome = estimated(problem, request)
        fit = finished(model, prepared, reported.data, outcome, request)
    return from_joint(_with_common_parts(fit, outcome.optimum), aligned(kept))


def _with_common_parts(fit: Fit, optimum: Optimum) -> Fit:
    """Add the table `pooling`, and the mean of each set of pooled curves."""
    details, searched, times = details_of(fit), problem_of(optimum).layout, fit.data.times
    assert details.draws is not None
    layout, estimate, draws = details.draws
    means = pooled_means(layout, np.column_stack([estimate, draws]), times)
    pooled, curves = [], dict(details.curves)
    for names, (name, (_, common)) in zip(searched.pooled, means.items(), strict=True):
        first, second = (searched.entries[each] for each in names[:2])
        # A move of one group against another is a departure and nothing else.
        rows = optimum.penalty.precision[first.place]
        precision = rows[:, first.place] - rows[:, second.place]
        pooled.append(Pooled(first, common[:, 0], precision, len(names)))
        if first.basis is not None:
            spread = common[:, 1:].std(axis=1)
            curves[common_name(name, means)] = Band(first.link, common[:, 0], spread)
    return amended(fit, curves=curves, tables={**details.tables, **pooling_tables(pooled, times)})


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
