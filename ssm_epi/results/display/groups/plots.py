"""The figures of a fit with groups."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ....data.groups import COMMON, GroupedData, aligned, known_group, seen_by
from ....data.table import Data
from ....errors import ModelError, OptionError, phrase
from ....models.groups.grouped import mixing_of
from ....models.model import role_of
from ...fit import Fit, details_of
from ...grouped_fit import GroupedFit, as_reported, member_fits, shared_quantities, whole_of
from .. import plots
from ..late_counts import complete_counts, incomplete_rows
from ..meanings import name_of_r, one_unit
from ..style import GREEN, INK, ORANGE, RT_TITLE, curve_titles
from .overview import first_fit, has_own_r, observes_levels, with_one_r
from .sheet import Block, Draw, Shape, sheet, usual_shape

_MOST_GROUPS, _SHOWN_OF_MANY = 60, 24


def chosen(fit: GroupedFit, groups: Any) -> tuple[dict[str, Fit], list[str]]:
    """Return the fits to draw, and a note if the groups are too many to draw them all."""
    members = member_fits(fit)
    if groups is not None:
        several = np.iterable(groups) and not isinstance(groups, str)
        if isinstance(groups, tuple) and "/".join(map(str, groups)) in members:
            several = False
        names = [known_group(x, members) for x in (groups if several else [groups])]
        if not names:
            raise OptionError("groups is empty. Name one group at least, or leave it out.")
        return {name: members[name] for name in names}, []
    if len(members) <= _MOST_GROUPS:
        return dict(members), []
    largest = sorted(members, key=lambda x: -np.nansum(members[x].data.values))[:_SHOWN_OF_MANY]
    note = f"The {len(largest)} largest of {len(members):,} groups."
    note += phrase(" plot(groups=...) draws others.", "")
    return {x: y for x, y in members.items() if x in largest}, [note]


def plot_groups(fit: GroupedFit, level: float, groups: Any, shape: Shape | None = None) -> Figure:
    """Return blocks of the counts, each curve and R(t): a panel for each group, or one for all."""
    (shown, notes), first = chosen(fit, groups), first_fit(fit)
    blocks, share = [], f"{100 * level:g}%"
    dots = 1 if len(shown) == 1 else 0.7 if len(shown) < 5 else 0.4
    joint = complete_counts(whole_of(fit), level)  # nothing in a panel, and all of it under mixing
    complete = {x: seen_by(x, joint) | complete_counts(y, level) for x, y in shown.items()}
    for stream in details_of(first).predictions:
        draw = functools.partial(plots.draw_counts, stream=stream, level=level, dots=dots)
        panels = {
            x: functools.partial(draw, fit=y, complete=complete[x].get(stream))
            for x, y in shown.items()
        }
        blocks.append(Block(stream[:1].upper() + stream[1:], panels))
    names = dict.fromkeys(x for member in shown.values() for x in plots.curves_to_draw(member))
    if mixing_of(fit.model) is not None and name_of_r(first) in details_of(first).curves:
        names[name_of_r(first)] = None  # where groups mix, it is not R(t)
    roles = {name: role_of(first.model, name) for name in names}
    shared = shared_quantities(fit)
    for name, title in curve_titles(roles).items():
        title += f", per {one_unit(fit.data)}" * (roles[name] in plots.RATES)
        if name in shared:
            blocks.append(_once(f"{title}, in all groups", fit.curve(name, level), share))
        else:
            tables = {x: y.curve(name, level) for x, y in shown.items() if _has(y, name)}
            blocks.append(Block(title, _panels(tables, share, _common(fit, name))))
    if whole := with_one_r(fit):
        whose = "in all groups" if mixing_of(fit.model) is None else "of all groups together"
        blocks.append(_once(f"{RT_TITLE}, {whose}", whole.rt(level), share, is_rt=True))
    elif has_own_r(fit):
        tables, common = {x: y.rt(level) for x, y in shown.items()}, _common(fit, name_of_r(first))
        blocks.append(Block(RT_TITLE, _panels(tables, share, common, is_rt=True)))
        if notes:
            every = {None: functools.partial(_all_lines, fit=fit)}
            blocks.append(Block(f"R(t) in all {len(fit.data.groups):,} groups", every))
    if not blocks:
        raise ModelError("This fit has no predictions or curves to draw.")
    return sheet(blocks, fit.data, shape or usual_shape(len(shown)), _alerts(fit) + notes)


def _has(member: Fit, name: str) -> bool:
    details = details_of(member)
    return name in {
        *details.curves,
        *details.derived,
        *(member.model.params if member.model else ()),
    }


def _alerts(fit: Fit) -> list[str]:
    return ["This fit did not converge"] * (not fit.converged)


def _common(fit: GroupedFit, name: str) -> pd.DataFrame | None:
    return fit.curve(name + COMMON) if name + COMMON in details_of(fit).curves else None


def _once(title: str, table: pd.DataFrame, share: str, *, is_rt: bool = False) -> Block:
    def draw(axes: Axes) -> None:
        plots.draw_estimate(axes, table, share, is_rt=is_rt)
        plots.scale_to(axes, table, is_rt=is_rt)

    return Block(title, {None: draw})


def _panels(
    tables: Mapping[str, pd.DataFrame],
    share: str,
    common: pd.DataFrame | None,
    *,
    is_rt: bool = False,
) -> dict[str, Draw]:
    """Return what draws each group's curve, all on one scale."""
    every = pd.concat(tables.values(), ignore_index=True)

    def draw(axes: Axes, table: pd.DataFrame) -> None:
        plots.draw_estimate(axes, table, share, is_rt=is_rt)
        if common is not None:
            axes.plot(
                common["time"], common["estimate"], color="0.55", lw=1, zorder=1.5, label="common"
            )
        plots.scale_to(axes, every, is_rt=is_rt)

    return {group: functools.partial(draw, table=table) for group, table in tables.items()}


def _all_lines(axes: Axes, fit: GroupedFit) -> None:
    table = fit.rt()
    for _, own in table.groupby("group", sort=False):
        axes.plot(
            own["time"], own["estimate"].where(own["informative"]), color=GREEN, lw=0.5, alpha=0.3
        )
    axes.axhline(1, color=INK, lw=0.8, ls="--")
    plots.scale_to(axes, table.assign(lower=table["estimate"], upper=table["estimate"]), is_rt=True)


def plot_group_diagnostics(fit: GroupedFit, groups: Any, shape: Shape | None = None) -> Figure:
    """Return each group's residuals, all against normal quantiles, and the filters' health."""
    (shown, notes), table = chosen(fit, groups), fit.diagnostics()
    tables = {str(x): y for x, y in table.groupby("group", sort=False) if x in shown}
    reach = min(1.1 * np.nan_to_num(table["residual"].abs().max(), nan=2).clip(2), 9)

    def residuals(axes: Axes, group: str) -> None:
        plots.draw_residuals(axes, tables[group], size=3 if len(shown) < 4 else 1.5)
        axes.set_ylim(-reach, reach)

    blocks = [
        Block(plots.RESIDUALS, {x: functools.partial(residuals, group=x) for x in shown}),
        Block(
            "Those of all groups, against normal quantiles",
            {None: functools.partial(plots.draw_quantiles, table=table)},
            "normal quantile",
        ),
    ]
    filters: dict[Any, Fit] = (
        {None: whole_of(fit)} if mixing_of(fit.model) is not None else {**shown}
    )
    if sizes := {x: y for x, y in filters.items() if details_of(y).ess is not None}:
        panels = {x: functools.partial(plots.draw_ess, fit=y) for x, y in sizes.items()}
        blocks.append(Block("Effective sample size", panels))
    if (traces := fit.traces) is not None and len(traces) > 1:
        path = traces.set_index("iteration").replace(-np.inf, np.nan).iloc[:, 0]

        def trace(axes: Axes) -> None:
            axes.plot(path, color=ORANGE)

        blocks.append(Block("Log-likelihood while perturbed", {None: trace}, "IF2 iteration"))
    return sheet(blocks, fit.data, shape or usual_shape(len(shown)), notes)


def plot_group_forecast(
    fit: GroupedFit, tables: Mapping[str, pd.DataFrame], band: str, shape: Shape
) -> Figure:
    """Return each stream's forecast after its latest counts: in total, and for each group."""
    (shown, notes), data, blocks = chosen(fit, None), as_reported(fit), []
    assert isinstance(data, GroupedData)
    origin, spans = data.to_frame()["time"].max(), []
    for stream, table in tables.items():
        title, is_level = stream[:1].upper() + stream[1:], observes_levels(fit)[stream]
        draw = functools.partial(
            plots.draw_forecast, stream=stream, band=band, is_level=is_level, origin=origin
        )
        panels: dict[str, Draw] = {}
        late = {x: incomplete_rows(y, stream) for x, y in member_fits(fit).items()}
        for group, own in table.groupby("group", sort=False):
            if group not in data.members:
                total = functools.partial(
                    draw, data=_summed(data), table=own, incomplete=max(late.values())
                )
                blocks.append(Block(f"{title}, in total", {None: total}))
            elif group in shown:
                name = str(group)
                panels[name] = functools.partial(
                    draw, data=data.members[name], table=own, dots=0.6, incomplete=late[name]
                )
        blocks += [Block(title, panels)] * bool(panels)
        times = table["time"].drop_duplicates().sort_values()
        back = origin - (times.iloc[0] - origin) * (max(3 * len(times), 20) - 1)
        spans += [max(back, data.to_frame()["time"].min()), times.iloc[-1]]
    return sheet(blocks, data, shape, notes, pd.Series(spans))


def _summed(data: GroupedData) -> Data:
    """Return the groups' total, at the times for which each has a count of that one period."""
    members = list(aligned(data).members.values())
    after_gap = [np.vstack([np.zeros_like(x.carried[:1]), x.carried[:-1]]) for x in members]
    values = sum(np.where(y, np.nan, x.values) for x, y in zip(members, after_gap, strict=True))
    return dataclasses.replace(members[0], values=np.asarray(values))
