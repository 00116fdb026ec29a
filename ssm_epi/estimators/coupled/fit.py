"""The fit of groups that mix: that of their joint model."""

from threadpoolctl import threadpool_limits

from ...data.groups import GroupedData, aligned
from ...fitting.problem import pose
from ...likelihoods.match_groups import as_one
from ...models.groups.grouped import Grouped
from ...results.grouped_fit import GroupedFit, from_joint
from ..preparation import Prepared
from ..series import Request, estimated, finished, with_method


def fit_coupled(model: Grouped, data: GroupedData, request: Request) -> GroupedFit:
    """Fit groups that infect each other."""
    problem = pose(*as_one(model, data))
    request = with_method(request, problem)
    with threadpool_limits(1, "blas"):
        prepared = Prepared(problem, [], None, 0)
        fit = finished(model, prepared, problem.data, estimated(problem, request), request)
    return from_joint(fit, aligned(data))
