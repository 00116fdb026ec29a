"""The fit of data with groups: what they share, and an ordinary `Fit` of each."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.groups import (
    GroupedData,
    by_group,
    in_group,
    known_group,
    seen_by,
    side_by_side,
    split_name,
    with_members,
)
from ..data.table import Data
from ..models.dynamics import names_in
from ..models.groups.grouped import Grouped, members_of, mixing_of, shared_names
from ..models.groups.joint import STATED_REPRODUCTION, by_groups, joint_model
from ..models.model import Model, dynamics_of
from ..options import checked_options
from .fit import Fit, amended, details_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class GroupedFit(Fit):
    """The `Fit` of data with groups.

    It has all the members of `Fit`. Its tables have a column `group`, except for what all groups
    share, and a group's own constants are named as in `rho[north]`.

    Attributes:
        model: The `Grouped` model, with the estimates filled in.
        data: The `GroupedData` that were fitted.
    """

    model: Grouped
    data: GroupedData
    _members: Mapping[str, Fit]

    @checked_options
    def curve(self, name: str, level: float = 0.95) -> pd.DataFrame:
        """Return a parameter or a derived quantity over time, with a pointwise band.

        Args:
            name: Its name. `"beta[north]"` gives one group's curve, and `"beta_common"` the curve
                from which pooled ones depart.
            level: The probability that each interval is meant to cover.

        Returns:
            A table as from `Fit.curve`. A shared quantity has a row for each time, and any other a
            row for each `group` and time.
        """
        own, group = split_name(name)
        if group is not None:
            return self._members[known_group(group, self._members)].curve(own, level)
        if name in {*self._details.constants, *self._details.curves, *self._details.derived}:
            return whole_of(self).curve(name, level)
        tables = {group: each.curve(name, level) for group, each in self._members.items()}
        if name in shared_quantities(self):
            return _once(tables)
        return by_group(tables)

    @checked_options
    def rt(self, level: float = 0.95) -> pd.DataFrame:
        """Return the effective reproduction number R(t), with a pointwise band.

        Args:
            level: The probability that each interval is meant to cover.

        Returns:
            A table as from `Fit.rt`, by `group`. Groups that mix have a single R(t), from their
            next-generation matrix, unless the model states its own `reproduction`.
        """
        if self._details.reproduction is not None:
            return whole_of(self).rt(level)
        return by_group({group: each.rt(level) for group, each in self._members.items()})

    @checked_options
    def now(self, level: float = 0.95) -> Any:
        """Return R at the last row of the data, and the growth that it implies.

        Args:
            level: The probability that each interval is meant to cover.

        Returns:
            A table with a row for each `group`, whose columns are the entries of `Fit.now`. If the
            groups have a single R(t), it is a Series as from `Fit.now`.
        """
        if self._details.reproduction is not None:
            return whole_of(self).now(level)
        rows = {group: each.now(level).to_frame().T for group, each in self._members.items()}
        return by_group(rows).infer_objects()

    @checked_options
    def predicted(self, level: float = 0.95, *, stream: str | None = None) -> pd.DataFrame:
        """Return each count as predicted from the earlier ones, beside the one observed.

        Args:
            level: The probability that each prediction interval is meant to cover.
            stream: The one stream (column of the data) to give. By default, all of them.

        Returns:
            A table as from `Fit.predicted`, with a column `group`.
        """
        return by_group({x: y.predicted(level, stream=stream) for x, y in self._members.items()})

    def diagnostics(self) -> pd.DataFrame:
        """Return the table of `Fit.diagnostics`, with a column `group`."""
        return by_group({group: each.diagnostics() for group, each in self._members.items()})

    @checked_options
    def summary(self, level: float = 0.95) -> str:
        """Return a text that describes the fit, with a row for each group, or for some of many.

        Args:
            level: The probability that each interval is meant to cover.
        """
        from .display.groups.summary import summarise_groups

        return summarise_groups(self, level)

    @checked_options
    def plot(self, level: float = 0.95, *, groups: Any = None) -> Figure:
        """Draw a panel for each group, and draw once whatever the groups share.

        Args:
            level: The probability that each band is meant to cover.
            groups: The names of the groups to draw. By default all are drawn, or of more than 60,
                the 24 with the largest counts.

        Returns:
            A Matplotlib figure.
        """
        from .display.groups.plots import plot_groups

        return plot_groups(self, level, groups)

    @checked_options
    def plot_diagnostics(self, *, groups: Any = None) -> Figure:
        """Draw each group's residuals and effective sample size.

        Args:
            groups: The names of the groups to draw. The default is that of `plot`.

        Returns:
            A Matplotlib figure.
        """
        from .display.groups.plots import plot_group_diagnostics

        return plot_group_diagnostics(self, groups)


def _once(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return a shared value at the times of all groups."""
    table = pd.concat(tables.values()).sort_values(["time", "informative"])
    return table.drop_duplicates("time", keep="last", ignore_index=True)


def shared_quantities(fit: GroupedFit) -> set[str]:
    """Return the parameters that all groups share, and what is derived from those alone."""
    shared = shared_names(fit.model)
    each = (set(dynamics_of(member).derived) for member in members_of(fit.model).values())
    alike = () if mixing_of(fit.model) is not None else set.intersection(*each)
    derived = (name for name, formula in alike if shared.issuperset(names_in(formula)))
    return {*shared, *derived, *details_of(fit).curves, *details_of(fit).derived}


def member_fits(fit: GroupedFit) -> Mapping[str, Fit]:
    """Return each group's fit, with plain names. Under `mixing` they are only for display."""
    return fit._members


def as_reported(fit: Fit) -> Data:
    """Return the data of any fit with the counts that it set aside."""
    if not isinstance(fit, GroupedFit):
        return details_of(fit).reported or fit.data
    return with_members(fit.data, {x: as_reported(y) for x, y in fit._members.items()})


def whole_of(fit: GroupedFit) -> Fit:
    """Return the same fit as one of the groups' columns side by side.

    Under `mixing` that is the plain fit of the joint model. A panel's has no model.
    """
    model = None if mixing_of(fit.model) is None else joint_model(fit.model)
    verdict = fit.loglik, fit.loglik_se, fit.converged, fit.warnings
    return Fit(fit.method, model, side_by_side(fit.data), *verdict, details_of(fit))


def from_joint(fit: Fit, data: GroupedData) -> GroupedFit:
    """Return a joint model's fit by groups. `data` are its columns, aligned."""
    assert fit.model is not None
    model = by_groups(fit.model)
    if in_group(STATED_REPRODUCTION, model.groups[0]) in details_of(fit).derived:
        fit = amended(fit, reproduction=None)  # the user's own, by group, replaces the matrix's
    members = {x: _view(fit, x, y, data) for x, y in members_of(model).items()}
    verdict = fit.loglik, fit.loglik_se, fit.converged, fit.warnings
    return GroupedFit(fit.method, model, data, *verdict, details_of(fit), members)


def _view(fit: Fit, group: str, model: Model, data: GroupedData) -> Fit:
    own = functools.partial(seen_by, group)
    details, reported = details_of(fit), None
    if details.reported is not None:
        columns = list(own({x: i for i, x in enumerate(details.reported.columns)}).values())
        reported = replace(data.members[group], values=details.reported.values[:, columns])
    derived = own(details.derived)
    stated = derived.pop(STATED_REPRODUCTION, None)
    details = details._replace(
        constants=own(details.constants),
        curves=own(details.curves),
        reproduction=details.reproduction or stated,
        predictions=own(details.predictions),
        derived=derived,
        reported=reported,
        call=details.call._replace(model=None),
        tables={},
        coefficients=None,
        traces=None,
        draws=None,
    )
    return Fit(fit.method, model, data.members[group], np.nan, np.nan, fit.converged, (), details)
