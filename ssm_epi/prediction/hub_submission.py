"""From a forecast's quantiles to the file that a hub takes."""

import io
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.groups import GroupedData
from ..data.table import Data
from ..data.times import from_axis
from ..data.writing import csv_text
from ..errors import DataError, OptionError, listing, option_name, spell, suggest
from ..models.groups.grouped import as_grouped, first_member
from ..models.model import Model, dynamics_of
from .hub_tasks import (
    BLANK,
    HORIZON,
    TARGET_DATES,
    TYPE,
    TYPE_ID,
    VALUE,
    ModelTask,
    Round,
    as_cell,
    check_submission,
    read_round,
    target_date,
)
from .totals import TOTAL

_ORIGINS = ("reference_date", "origin_date", "forecast_date", "nowcast_date")
_DAYS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12}
_SLACK = {"day": 0.0, "week": 0.0, "month": 0.25}  # of a period, since months differ in length
_MODEL_ID, _ROUND_ID = r"[A-Za-z0-9_]+-[A-Za-z0-9_]+", r"\d{4}-\d\d-\d\d|[A-Za-z0-9_]+"
_NEGATIVE = r"-\d+(\.\d+)?(e[-+]\d+)?"
_STREAM, _GROUP, _STEP = "_stream", "_group", "_step"


class Submission(NamedTuple):
    """What is to be sent to a hub, as far as that is known before any data are read."""

    rules: Round
    origin: pd.Timestamp  # from which horizons count
    targets: dict[str | None, str]  # by stream; None stands for the only one
    given: dict[str, str]  # task ids with one value throughout
    group_ids: tuple[str, ...]  # the task ids that the groups fill
    total: str | None  # the hub's name for the sum of the groups
    model_id: str | None

    @property
    def file_name(self) -> str:
        """The hubs' `<round>-<team>-<model>.csv`."""
        return f"{self.rules.name}-{self.model_id}.csv"


class Rows(NamedTuple):
    """The rows of a submission but for their values, and the forecast that gives those."""

    table: pd.DataFrame  # the hub's columns, and the stream, group and step of the forecast
    horizon: float
    period: float | None
    levels: list[float]
    notes: list[str]  # of what is left out


def plan_submission(
    hub: Path,
    *,
    reference_date: pd.Timestamp,
    round: str | None = None,
    target: str | Mapping[str, str] | None = None,
    task: Mapping[str, str] | None = None,
    hub_groups: Sequence[str] = (),
    total: str | None = None,
    model_id: str | None = None,
    by: Sequence[str] = (),
) -> Submission:
    """Read the hub's rules, and check what was asked against them. `by` are the groups' columns."""
    if model_id is not None and not re.fullmatch(_MODEL_ID, model_id):
        raise OptionError(
            f"{option_name('model_id')} must be TEAM-MODEL, each of letters, digits and "
            f"underscores, not {model_id!r}."
        )
    rules = read_round(hub, round or f"{reference_date:%Y-%m-%d}")
    if model_id and not re.fullmatch(_ROUND_ID, rules.name):
        raise OptionError(f"The round {rules.name!r} cannot begin the name of a hub's file.")
    ids = rules.columns[:-3]
    for option, names in (("task", task or ()), ("hub_groups", hub_groups)):
        for name in (x for x in names if x not in ids):
            raise OptionError(
                f"{option_name(option)} names {name!r}, which is not a task id of the hub. "
                f"{suggest(name, ids)}"
            )
    offered = [x for each in rules.tasks for x in each.targets if _is_offered(each, x)]
    if not offered:
        raise OptionError("No target of this round takes quantiles of the periods ahead.")
    if target is None and len(set(offered)) > 1:
        raise OptionError(f"Give {spell('target')}: {listing(map(repr, offered), 20)} are open.")
    targets: Any = dict(target) if isinstance(target, Mapping) else {None: target or offered[0]}
    for name in (x for x in targets.values() if x not in offered):
        known = any(name in each.targets for each in rules.tasks)
        fault = "takes no quantiles of the periods ahead for" if known else "has no target"
        raise OptionError(f"The hub {fault} {name!r}. {suggest(name, offered)}")
    group_ids = tuple(hub_groups or (by if by and set(by) <= set(ids) else ["location"]))
    return Submission(rules, reference_date, targets, dict(task or {}), group_ids, total, model_id)


def _time_ids(task: ModelTask) -> list[str]:
    named = (x for x in (HORIZON, *TARGET_DATES) if x in task.ids)
    return [x for x in named if BLANK not in task.ids[x].values]


def _is_offered(task: ModelTask, target: str) -> bool:
    return (
        bool(_time_ids(task)) and "quantile" in task.outputs and task.targets[target].unit in _DAYS
    )


def rows_for(
    plan: Submission,
    model: Model,
    data: Data,
    regions: Sequence[str] = (),
    horizon: float | None = None,
    period: float | None = None,
    *,
    complete: bool = True,
) -> Rows:
    """Lay out and check the rows that a fit of some data will give.

    `regions` are fitted apart, each on such data. Unless they are `complete`, others will follow.
    """
    if not data.dated:
        raise DataError("A hub's rows are dated, but the data's times are numbers. Give dates.")
    last, notes, tables, spans = from_axis(data.times, True).max(), list[str](), [], set()
    dynamics, groups = dynamics_of(first_member(as_grouped(model))), regions
    summed = []
    if isinstance(data, GroupedData) and TOTAL not in map(str.casefold, groups := data.groups):
        summed = [x.name for x in dynamics.streams if x.counts and not dynamics.is_sample(x)]
    for stream, target in _by_stream(plan, [x.name for x in dynamics.streams], notes).items():
        names = {x: x for x in groups}
        if plan.total and stream not in summed:
            raise OptionError(
                f"{spell('total')} names the sum of the groups, and {stream!r} has none. That "
                f"needs counts of people, in one fit of groups of which none is called {TOTAL!r}."
            )
        if plan.total in names:
            raise OptionError(
                f"The data have a group {plan.total!r}, which has its own forecast. Leave out "
                f"{spell('total')}, or leave out that group with {spell(missing=plan.total)}."
            )
        names |= {TOTAL: plan.total} if plan.total else {}
        if stream in summed and not plan.total:
            notes.append(
                "The sum of the groups is not in the hub's file. To add it, give its name in the "
                f"hub with {spell('total')}."
            )
        task = _task_of(plan, target, [*names.values()])
        unit = str(task.targets[target].unit)
        spans.add(span := period or _DAYS[unit])
        parts = [
            _group_cells(plan, names),
            _periods(plan, task, unit, last, span, horizon, notes),
            _outputs(task),
        ]
        table = pd.DataFrame({_STREAM: [stream]})
        for part in parts:
            table = table.merge(part, how="cross")
        tables.append(table.assign(**_constant_cells(plan, task, target, table.columns)))
    if len(spans) > 1:
        raise OptionError("The targets have periods of different lengths. Submit one of them.")
    table = pd.concat(tables, ignore_index=True).fillna(BLANK)
    check_submission(table[plan.rules.columns[:-1]], plan.rules, plan.origin, complete=complete)
    own = data.members.values() if isinstance(data, GroupedData) else [data]
    monthly = span == _DAYS["month"] and all(np.diff(x.times).min(initial=28) >= 28 for x in own)
    # Monthly rows are forecast by their own typical length, which is 30 or 31 days.
    ahead = (table[_STEP].max() - 0.4 * monthly) * span
    levels = sorted(set(_levels(table)))
    return Rows(table, ahead, None if monthly else span, levels, list(dict.fromkeys(notes)))


def _by_stream(plan: Submission, streams: Sequence[str], notes: list[str]) -> dict[str, str]:
    if None in plan.targets and len(streams) > 1:
        raise OptionError(
            f"The model has the streams {listing(map(repr, streams))}. Say which is the target, "
            f"as in {spell(target={streams[0]: plan.targets[None]})}."
        )
    targets = {x or streams[0]: y for x, y in plan.targets.items()}
    for name in (x for x in targets if x not in streams):
        raise OptionError(f"The model has no stream {name!r}. {suggest(name, streams)}")
    if others := [repr(x) for x in streams if x not in targets]:
        notes.append(f"The hub's file leaves out {listing(others)}, for which no target is named.")
    return targets


def _task_of(plan: Submission, target: str, groups: list[str]) -> ModelTask:
    """Return the model task of a target; of several, the one that allows most of what is given."""
    cells = [*plan.given.items(), *((plan.group_ids[0], x) for x in groups)]
    tasks = [x for x in plan.rules.tasks if target in x.targets and _is_offered(x, target)]
    return max(tasks, key=lambda x: sum(y in x.ids and z in x.ids[y].values for y, z in cells))


def _group_cells(plan: Submission, names: Mapping[str, str]) -> pd.DataFrame:
    if not names:
        return pd.DataFrame({_GROUP: [""]})
    ids = plan.rules.columns[:-3]
    for name in (x for x in plan.group_ids if x in plan.given or x not in ids):
        fault = f"{spell('task')} gives that one value" if name in ids else "the hub has none"
        raise OptionError(
            f"The groups would fill the column {name!r}, but {fault}. Name their column with "
            f"{spell('hub_groups')}: the hub has {listing(ids)}."
        )
    cells = [name.split("/", len(plan.group_ids) - 1) for name in names.values()]
    for short in (x for x in cells if len(x) < len(plan.group_ids)):
        raise OptionError(
            f"The group {'/'.join(short)!r} needs a part for each of {listing(plan.group_ids)}, "
            "with / between them."
        )
    return pd.DataFrame(cells, columns=list(plan.group_ids)).assign(**{_GROUP: list(names)})


def _periods(
    plan: Submission,
    task: ModelTask,
    unit: str,
    last: pd.Timestamp,
    span: float,
    reach: float | None,
    notes: list[str],
) -> pd.DataFrame:
    """Return the hub's periods that can be forecast, with their steps from the last row."""
    used = _time_ids(task)
    cells = pd.Series(task.ids[used[0]].values)
    try:
        if used[0] == HORIZON:
            dates = pd.Series([target_date(plan.origin, int(x), unit) for x in cells])
        else:
            dates = pd.to_datetime(cells, format="%Y-%m-%d")
        steps = (dates - last) / pd.Timedelta(days=span)
    except (ValueError, OverflowError):
        raise DataError(f"The hub's values of {used[0]} are not whole numbers or dates.") from None
    if used[0] != HORIZON and reach is None and task.ids[used[0]].optional:
        raise OptionError(f"The hub lists no horizons. Say how far ahead, with {spell('horizon')}.")
    ahead, ends = steps > 0.5, (steps - steps.round()).abs() <= _SLACK[unit] + 1e-9
    kept = ahead & ends & (steps.round() <= np.ceil((reach or np.inf) / span - 1e-2))
    if not (ahead & ends).any() and (steps > 0).any():
        first = dates[steps > 0].min()
        before = first - pd.Timedelta(days=span) * np.ceil(steps[steps > 0].min())
        raise DataError(
            f"The data end on {last:%Y-%m-%d}, so forecasts of {span:g} days do not end on the "
            f"hub's dates, such as {first:%Y-%m-%d}. If a row's date is the start of its period, "
            f"give {spell(dated_by='start')}. Or fit the rows up to {before:%Y-%m-%d}, as "
            f"{spell('until')} gives."
        )
    if not kept.any():
        raise DataError(
            f"The data end on {last:%Y-%m-%d}, and no period of the round {plan.rules.name} lies "
            f"{f'within {reach:g} days ' if reach else ''}after that. For a past round, read the "
            f"data as they were then, with {spell('until')}."
        )
    if used[0] == HORIZON and (~ahead).any():
        notes.append(
            f"The hub's file leaves out the horizon {listing(cells[~ahead])}: the data reach to "
            f"{last:%Y-%m-%d}, and only later periods are forecast."
        )
    text = dates.dt.strftime("%Y-%m-%d")
    table = pd.DataFrame({x: cells if x == HORIZON else text for x in used})
    return table.assign(**{_STEP: steps.round().astype(int)})[kept].sort_values(_STEP)


def _outputs(task: ModelTask) -> pd.DataFrame:
    ids = task.outputs["quantile"].ids
    # No sample has the quantiles 0 and 1, so those are given only where they must be.
    levels = [*ids.required, *(x for x in ids.optional if 0 < float(x) < 1)]
    for level in (x for x in levels if float(x) in (0, 1)):
        raise OptionError(f"The hub requires the quantile {level}, which a forecast does not have.")
    rows = [("quantile", level) for level in sorted(levels, key=float)]
    rows += [("median", BLANK)] * ("median" in task.outputs)
    return pd.DataFrame(rows, columns=[TYPE, TYPE_ID])


def _constant_cells(plan: Submission, task: ModelTask, target: str, filled: Any) -> dict[str, str]:
    rules, cells = plan.rules, dict[str, str]()
    known = dict.fromkeys(_ORIGINS, f"{plan.origin:%Y-%m-%d}") | {str(rules.column): rules.name}
    for name in rules.columns[:-3]:
        if name in plan.given and name in (*filled, *task.targets[target].keys, rules.column):
            raise OptionError(f"{spell('task')} cannot set {name}, which follows from other flags.")
        allowed = task.ids[name].values if name in task.ids else (BLANK,)
        only = allowed[0] if len(allowed) == 1 else known.get(name)
        cell = plan.given.get(name, task.targets[target].keys.get(name, only))
        if cell is None and name not in filled:
            raise OptionError(
                f"The hub needs a {name} in each row, such as {listing(map(repr, allowed), 4)}. "
                f"Give it, as in {spell(task={name: allowed[0]})}."
            )
        cells |= {} if name in filled else {name: str(cell)}
    return cells


def _levels(table: pd.DataFrame) -> pd.Series:
    return table[TYPE_ID].where(table[TYPE] == "quantile", "0.5").astype(float)


def filled(plan: Submission, rows: Rows, quantiles: pd.DataFrame) -> pd.DataFrame:
    """Return the hub's columns as text, given `forecast`'s quantiles. It has `notes` in `attrs`."""
    table, steps = rows.table, quantiles["target_end_date"].rank(method="dense").astype(int)
    groups = quantiles.get("location", pd.Series(table[_GROUP].iloc[0], quantiles.index))
    found = quantiles.set_index([quantiles["target"], groups, steps, quantiles[TYPE_ID]])[VALUE]
    wanted = pd.MultiIndex.from_arrays(
        [table[_STREAM], table[_GROUP], table[_STEP], _levels(table)]
    )
    values, notes = found.reindex(wanted).to_numpy(float), list(rows.notes)
    for stream, target in _by_stream(plan, table[_STREAM].unique(), []).items():
        for kind, output in _task_of(plan, target, []).outputs.items():
            own = ((table[_STREAM] == stream) & (table[TYPE] == kind)).to_numpy()
            if output.whole and (values[own] % 1 > 0).any():
                values = np.where(own, np.round(values), values)
                notes.append(f"The hub takes whole numbers for {target!r}, so they are rounded.")
    table = table[plan.rules.columns[:-1]].assign(**{VALUE: list(map(as_cell, values))})
    table.attrs["notes"] = list(dict.fromkeys(notes))
    return table


def submission_text(plan: Submission, table: pd.DataFrame) -> str:
    """Return the file, once it has been read back and checked."""
    # As text, a negative number would be guarded like a formula.
    text = csv_text(table.map(lambda x: Decimal(x) if re.fullmatch(_NEGATIVE, x) else x))
    written = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
    check_submission(written, plan.rules, plan.origin)
    return text
