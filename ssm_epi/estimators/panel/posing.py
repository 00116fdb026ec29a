"""Each group's problem, with one scale and one basis for whatever the groups have in common."""

import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...data.groups import GroupedData, known_group, seen_by, split_name
from ...data.table import Data, origin_of
from ...errors import ModelError, OptionError, listing, option_name, spell
from ...fitting.problem import Problem, pose
from ...models.groups.grouped import Grouped, members_of, naming, require_poolable, shared_names
from ...models.layout import Entry, Layout
from ...models.model import Model, dynamics_of, with_values
from ...models.parameters.links import Link
from ...models.parameters.spline import Spline
from ...options import true_or_false
from ...parallel.fingerprint import fingerprint
from ...results.grouped_fit import GroupedFit, member_fits
from ...simulation.timeline import check_curves
from ..preparation import Prepared, prepare
from ..series import Request
from ..trajectory.fit import any_seed


class Posed(NamedTuple):
    """A group's model as it was stated, and its problem."""

    model: Model
    problem: Problem


def posed_groups(model: Grouped, data: GroupedData, linked: Collection[str]) -> dict[str, Posed]:
    """Check every group. One with no cases will do if others tell of its parameters."""
    found = {}
    for name in linked:
        require_poolable(members_of(model), name)
    for group, member in members_of(model).items():
        for name, given in member.params.items():
            if linked and isinstance(given, Spline) and isinstance(given.knots, str):
                raise OptionError(
                    f"{spell(knots='bic')} cannot place the knots of {name} while the groups share "
                    f"or pool {listing(linked)}. Give the knots, or leave them to the penalty."
                )
        with naming(group):
            problem = pose(_within_reach(member, linked), data.members[group], alone=not linked)
            check_curves(problem.model, problem.data)
        found[group] = Posed(member, problem)
    return found


def _within_reach(model: Model, linked: Collection[str]) -> Model:
    """Count the knots of the panel's curves, since they may lie beyond one group's rows."""
    curves = {x: y for x, y in model.params.items() if x in linked and isinstance(y, Spline)}
    placed = {x: y for x, y in curves.items() if isinstance(y.knots, tuple) and y.period is None}
    return with_values(model, {x: replace(y, knots=len(y.knots)) for x, y in placed.items()})


def prepared_group(linked: Collection[str], outliers: str, posed: Posed, _: Any) -> Prepared:
    """Prepare a group as for a plain fit, unless its counts are too few to show anything."""
    problem, values = posed.problem, posed.problem.data.values
    if not np.nan_to_num(values).any():  # which only an epidemic that never began can explain
        note = "Every count is zero, so the estimates rest on the other groups."
        return Prepared(
            replace(problem, layout=any_seed(problem.model, problem.layout)), [note], None, 0
        )
    if (~np.isnan(values)).any(axis=1).sum() < 2:
        return Prepared(problem, [], None, 0)
    return prepare(_within_reach(posed.model, linked), posed.problem, outliers)


def on_common_scales(
    model: Grouped,
    problems: Mapping[str, Problem],
    linked: Collection[str],
    shared: Collection[str],
    span: Data,
) -> dict[str, Problem]:
    """Give a linked curve one basis over the `span` of all groups, and a shared value one range."""
    changes: dict[str, dict[str, Any]] = {}
    for name in linked:
        owners = [group for group, x in problems.items() if name in x.layout.entries]
        entries: list[Entry] = [problems[group].layout.entries[name] for group in owners]
        if not entries:
            continue
        changes[name] = {"unit": float(np.median([x.unit for x in entries]))}
        if entries[0].basis is not None:
            whole = Layout(members_of(model)[owners[0]], span).entries[name]
            changes[name] |= {"basis": whole.basis, "given": whole.given}
        elif name in shared:
            link = Link(max(x.link.lower for x in entries), min(x.link.upper for x in entries))
            if not link.lower < link.upper:
                raise ModelError(f"{name} is shared, but no value is in every group's range.")
            changes[name]["link"] = link
    found = {}
    for group, problem in problems.items():
        entries = [y._replace(**changes.get(x, {})) for x, y in problem.layout.entries.items()]
        stated = with_values(problem.model, {x.name: x.given for x in entries})
        found[group] = replace(problem, model=stated, layout=problem.layout.with_entries(entries))
    return found


def check_names(model: Grouped, request: Request) -> None:
    """Refuse a name such as `rho[north]` in an option, unless that group has its own `rho`."""
    shared = shared_names(model)
    for option in ("starts", "rw_sd"):
        given = request.options.get(option)
        for name in dict(given) if isinstance(given, Mapping | pd.Series) else ():
            own, group = split_name(str(name))
            if group is not None and own in shared:
                raise OptionError(
                    f"{option_name(option)} names {name!r}, but {own} is shared by all groups. "
                    f"Name it {own!r}."
                )
            if group is not None:
                known_group(group, members_of(model))


def own_request(request: Request, group: str) -> Request:
    """Return what is asked for one group, in silence. In options, its `rho[north]` is `rho`."""
    options, found = request.options, dict(request.options)
    if (blocks := found.pop("blocks", None)) is not None:  # a filter for each group is exact here
        true_or_false("blocks", blocks)
    if isinstance(earlier := options.get("starts"), GroupedFit):
        found["starts"] = member_fits(earlier)[known_group(group, member_fits(earlier))]
    elif isinstance(earlier, pd.DataFrame) and "group" in earlier:
        found["starts"] = earlier[earlier["group"] == group].drop(columns="group")
    if isinstance(folder := options.get("folder"), str | os.PathLike):
        found["folder"] = Path(folder) / f"group-{fingerprint(group)[:16]}"
    for option in ("starts", "rw_sd"):
        if isinstance(given := options.get(option), Mapping | pd.Series):
            named = [(str(name), value) for name, value in given.items()]
            plain_first = sorted(named, key=lambda x: split_name(x[0])[1] is not None)
            found[option] = seen_by(group, dict(plain_first)) or None
    return request._replace(options=found, workers=1, progress=False)


def clock_warnings(model: Grouped, data: GroupedData) -> list[str]:
    """Say so if `t` means another day in each group."""
    origins = {origin_of(each) for each in data.members.values()}
    dynamics = [dynamics_of(each) for each in members_of(model).values()]
    if len(origins) < 2 or not any("t" in (*x.running_names(), *x.start_names()) for x in dynamics):
        return []
    return [
        "The model reads t, which counts from each group's own start, and the groups begin on "
        "different days. For one t in all, give them the same rows, with blanks."
    ]
