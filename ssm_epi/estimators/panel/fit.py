"""The fit of a panel: plain fits, unless its groups share or pool something that is estimated."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ...data.groups import GroupedData
from ...errors import EpiWarning
from ...fitting.panel.linking import linked_names
from ...models.groups.grouped import Grouped, members_of, naming, pooled_names, shared_names
from ...models.model import estimated_names
from ...parallel.by_group import for_each_group
from ...parallel.progress import Progress
from ...parallel.run import Run
from ...parallel.seeds import generator
from ...results.fit import Fit
from ...results.grouped_fit import GroupedFit
from ..series import Request, fit_series, with_method
from .gathering import gathered
from .linked import fit_linked
from .posing import Posed, check_names, clock_warnings, own_request, posed_groups


def fit_panel(model: Grouped, data: GroupedData, request: Request) -> GroupedFit:
    """Fit groups that do not infect each other."""
    check_names(model, request)
    estimated = [estimated_names(each) for each in members_of(model).values()]
    posed = posed_groups(
        model, data, linked_names(estimated, shared_names(model), pooled_names(model))
    )
    request, notes = _one_method(request, posed), clock_warnings(model, data)
    if len(posed) == 1:  # its workers are free for the plain fit
        ((group, only),) = posed.items()
        own = request._replace(options=own_request(request, group).options)
        with naming(group), warnings.catch_warnings(action="ignore", category=EpiWarning):
            fit = fit_series(only.model, only.problem.data, own)
        return gathered(model, data, {group: fit}, request, notes)
    with (
        threadpool_limits(1, "blas"),
        Run(request.workers, generator(request.seed)) as run,
        Progress(request.progress) as bar,
    ):

        def each(title: str, work: Callable[..., Any], items: Mapping[str, Any]) -> dict[str, Any]:
            bar.stage(title, len(items))
            return for_each_group(run, title, work, items, bar.tick)

        entries = [x.problem.layout.entries for x in posed.values()]
        if linked := linked_names(entries, shared_names(model), pooled_names(model)):
            members, more, common = fit_linked(model, data, posed, linked, request, each, bar)
        else:
            items = {
                x: (y.model, data.members[x], own_request(request, x)) for x, y in posed.items()
            }
            members, more, common = each("Fitting the groups", _plain_fit, items), [], {}
    return gathered(model, data, members, request, [*more, *notes, *run.notes], **common)


def _one_method(request: Request, posed: Mapping[str, Posed]) -> Request:
    """Settle the default method. Likelihoods that are added up must be of one kind."""
    each = [with_method(request, x.problem) for x in posed.values()]
    return next((x for x in each if x.method != request.method), request)


def _plain_fit(item: tuple[Any, Any, Request], rng: np.random.Generator) -> Fit:
    model, data, request = item
    return fit_series(model, data, request._replace(seed=rng))
