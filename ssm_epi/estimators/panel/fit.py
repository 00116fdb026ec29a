"""The fit of a panel."""

import math
from collections.abc import Mapping

from ...data.groups import GroupedData, in_group, with_members
from ...errors import ModelError
from ...models.groups.grouped import Grouped, members_of, naming, shared_names, with_groups
from ...models.model import estimated_names
from ...results.fit import Details, Fit, details_of
from ...results.grouped_fit import GroupedFit
from ..series import Request, fit_series


def fit_panel(model: Grouped, data: GroupedData, request: Request) -> GroupedFit:
    """Fit groups that do not infect each other."""
    members = {}
    for group, member in members_of(model).items():
        if shared_names(model).intersection(estimated_names(member)):
            raise ModelError("Shared parameters cannot be estimated.")
        with naming(group):
            members[group] = fit_series(member, data.members[group], request)
    return gathered(model, data, members, request)


def gathered(
    model: Grouped, data: GroupedData, members: Mapping[str, Fit], request: Request
) -> GroupedFit:
    """Return the groups' fits as one."""
    each, first = members.values(), details_of(next(iter(members.values())))
    constants = {
        in_group(name, group): band
        for group, fit in members.items()
        for name, band in details_of(fit).constants.items()
    }
    likelihood = first.likelihood._replace(df=sum(details_of(x).likelihood.df for x in each))
    return GroupedFit(
        first.call.method,
        with_groups(model, {group: fit.model for group, fit in members.items() if fit.model}),
        with_members(data, {group: fit.data for group, fit in members.items()}),
        sum(fit.loglik for fit in each),
        math.hypot(*(fit.loglik_se for fit in each)),
        all(fit.converged for fit in each),
        tuple(f"{group}: {x}" for group, fit in members.items() for x in fit.warnings),
        Details(constants, {}, None, {}, {}, request.call(model), likelihood, {}),
        members,
    )
