"""A forecast hub's `tasks.json`, and the check of a submission against it.

The format is the hubverse's, in its schemas 2 to 6. A round has model tasks. Each lists the
required and the optional values of every task id, and the types of output that it takes.
"""

import contextlib
import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError, OptionError, listing, spell, suggest

BLANK = "NA"  # in a column that does not apply to a row
TYPE, TYPE_ID, VALUE = "output_type", "output_type_id", "value"
HORIZON, TARGET_DATES = "horizon", ("target_end_date", "target_date")
_NEAREST = 3


class Allowed(NamedTuple):
    """The values of one column, as they are written in a file."""

    required: tuple[str, ...]
    optional: tuple[str, ...]

    @property
    def values(self) -> tuple[str, ...]:
        """All of them."""
        return (*self.required, *self.optional) or (BLANK,)


class Output(NamedTuple):
    """One type of output, such as quantiles."""

    ids: Allowed
    required: bool
    whole: bool
    least: float
    most: float


class Target(NamedTuple):
    """What is forecast."""

    keys: dict[str, str]  # the task ids that name it
    unit: str | None  # of a horizon: "day", "week" or "month"; None if it has no horizons


class ModelTask(NamedTuple):
    """A block of a round: any combination of its task ids' values can be submitted."""

    ids: dict[str, Allowed]
    outputs: dict[str, Output]
    targets: dict[str, Target]


class Round(NamedTuple):
    """What a hub takes in one file."""

    name: str
    column: str | None  # the task id that holds its name, if one does
    tasks: list[ModelTask]
    derived: tuple[str, ...]  # the task ids that follow from others

    @property
    def columns(self) -> list[str]:
        """Those of a submission, in order."""
        return [*dict.fromkeys(x for task in self.tasks for x in task.ids), TYPE, TYPE_ID, VALUE]


def as_cell(value: Any) -> str:
    """Return a value of `tasks.json`, or a number, as it is written in a submission."""
    if isinstance(value, bool):
        return str(value).upper()
    return f"{value:.15g}" if isinstance(value, float | np.floating) else str(value)


def read_round(path: Path, name: str) -> Round:
    """Return the round of this name."""
    try:
        rounds = _rounds(json.loads(path.read_text(encoding="utf-8-sig")))
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is not valid JSON: {error}.") from None
    except (KeyError, TypeError, AttributeError, OverflowError) as error:
        lack = f"it lacks {error}" if isinstance(error, KeyError) else "a part has the wrong form"
        raise DataError(
            f"{path} is not a hub's tasks.json, of schema 2 or later: {lack}. Give the file "
            "hub-config/tasks.json of the hub."
        ) from None
    if name not in rounds:
        raise OptionError(
            f"The hub has no round {name!r}. {_choices(name, rounds)} Give one with "
            f"{spell('reference_date')}, or with {spell('round')} if horizons count from another "
            "date."
        )
    return rounds[name]


def _rounds(config: Any) -> dict[str, Round]:
    rounds = {}
    for each in config["rounds"]:
        tasks = [_model_task(task) for task in each["model_tasks"]]
        named = each.get("derived_task_ids", config.get("derived_task_ids"))
        derived = tuple(map(as_cell, named or ()))
        name = as_cell(each["round_id"])
        if not each["round_id_from_variable"]:
            rounds[name] = Round(name, None, tasks, derived)
            continue
        for value in dict.fromkeys(x for task in tasks for x in task.ids[name].values):
            own = [x for x in tasks if value in x.ids[name].values]
            own = [x._replace(ids=x.ids | {name: Allowed((value,), ())}) for x in own]
            rounds[value] = Round(value, name, own, derived)
    return rounds


def _model_task(task: Any) -> ModelTask:
    targets = {
        as_cell(each["target_id"]): Target(
            {name: as_cell(value) for name, value in (each.get("target_keys") or {}).items()},
            _unit(each.get("time_unit")) if each.get("is_step_ahead") else None,
        )
        for each in task["target_metadata"]
    }
    ids = {name: _allowed(each) for name, each in task["task_ids"].items()}
    for name in (x for each in targets.values() for x in each.keys if x not in ids):
        raise KeyError(name)
    if ids.keys() & {TYPE, TYPE_ID, VALUE}:
        raise TypeError
    return ModelTask(ids, {x: _output(x, y) for x, y in task[TYPE].items()}, targets)


def _unit(given: Any) -> str | None:
    return given if given in ("day", "week", "month") else None


def _allowed(given: Any) -> Allowed:
    listed = (given.get(kind) for kind in Allowed._fields)
    lists = ([] if x is None else x if isinstance(x, list) else [x] for x in listed)
    return Allowed(*(tuple(BLANK if x is None else as_cell(x) for x in each) for each in lists))


def _output(kind: str, given: Any) -> Output:
    sampled = kind == "sample" and TYPE_ID not in given
    ids = _allowed({} if sampled else given[TYPE_ID])
    # Before schema 4, a type was required if any of its ids was.
    before = given[f"{TYPE_ID}_params"].get("is_required") if sampled else ids.required
    value = given[VALUE]
    limits = (value.get("minimum", -math.inf), value.get("maximum", math.inf))
    if kind == "quantile" and not all(0 <= _number(x) <= 1 for x in ids.values):
        raise TypeError
    required = bool(given.get("is_required", before))
    return Output(ids, required, value["type"] == "integer", *map(_number, limits))


def _number(cell: Any) -> float:
    with contextlib.suppress(ValueError):
        return float(cell)
    return math.nan


def _choices(given: str, valid: Iterable[str]) -> str:
    """Offer the value that lost its zeros, the nearest dates, or a similar name."""
    names = list(valid)
    if padded := [x for x in names if x.lstrip("0") == given.lstrip("0")]:
        return f"It writes {padded[0]!r}: keep such codes as text, with their zeros."
    dates = pd.to_datetime(pd.Series([given, *names]), format="%Y-%m-%d", errors="coerce")
    if dates.notna().all() and names:
        nearest = (dates[1:] - dates[0]).abs().nsmallest(_NEAREST).index
        return f"The nearest are {listing(sorted(names[i - 1] for i in nearest))}."
    return suggest(given, names)


def target_date(origin: pd.Timestamp, horizon: int, unit: str) -> pd.Timestamp:
    """Return the date that lies a number of days, weeks or months after another."""
    if unit == "month":
        later = origin + pd.DateOffset(months=horizon)
        return later + pd.offsets.MonthEnd(0) if origin.is_month_end else later
    return origin + pd.Timedelta(days=horizon * {"day": 1, "week": 7}[unit])


def check_submission(
    table: pd.DataFrame, rules: Round, origin: pd.Timestamp, *, complete: bool = True
) -> None:
    """Refuse a table of text that the hub would refuse. Horizons count from `origin`.

    Without the column `value`, the rest is checked. Unless it is `complete`, more rows may follow.
    """
    wanted = [x for x in rules.columns if x != VALUE or VALUE in table]
    if sorted(table.columns) != sorted(wanted):
        raise DataError(
            f"The hub takes the columns {listing(rules.columns, 20)}, not "
            f"{listing(table.columns, 20)}."
        )
    if table.empty:
        raise DataError("The submission has no rows.")
    keys = rules.columns[:-1]
    for _, row in table[table.duplicated(keys)].head(1).iterrows():
        raise DataError(f"The submission has two rows for {_named(row[keys])}. Give each once.")
    matches = [_matches(table, task, keys) for task in rules.tasks]
    counts = np.array([each.sum(axis=1) for each in matches])
    owners = counts.argmax(axis=0)
    for at in np.flatnonzero(counts.max(axis=0) < len(keys))[:1]:
        task, wrong = rules.tasks[owners[at]], ~matches[owners[at]]
        raise _not_allowed(table, wrong[owners == owners[at]], task, at)
    for place, task in enumerate(rules.tasks):
        rows = table[owners == place]
        _check_dates(rows, task, origin)
        if complete:
            _check_required(rows[keys], task, rules)
        if VALUE in rows:
            _check_values(rows, task, keys)


def _matches(table: pd.DataFrame, task: ModelTask, keys: list[str]) -> pd.DataFrame:
    """Tell of each cell whether a model task allows it."""
    found = {x: table[x].isin(task.ids.get(x, Allowed((), ())).values) for x in keys[:-2]}
    pairs = {(kind, x) for kind, output in task.outputs.items() for x in output.ids.values}
    found[TYPE] = table[TYPE].isin(task.outputs)
    found[TYPE_ID] = pd.MultiIndex.from_frame(table[[TYPE, TYPE_ID]]).isin(pairs)
    return pd.DataFrame(found, table.index)


def _not_allowed(table: pd.DataFrame, wrong: pd.DataFrame, task: ModelTask, at: int) -> DataError:
    row = table.iloc[at]
    column = str(wrong.loc[row.name].idxmax())
    valid = {x: y.values for x, y in task.ids.items()} | {TYPE: tuple(task.outputs)}
    if row[TYPE] in task.outputs:
        valid[TYPE_ID] = task.outputs[row[TYPE]].ids.values
    refused = table.loc[wrong.index[wrong[column]], column].unique()
    remedy = f" Use the hub's name, or leave such a group out with {spell('where')}."
    return DataError(
        f"The hub does not take the {column} {listing(map(repr, refused))} for "
        f"{listing(map(repr, task.targets))}. {_choices(row[column], valid.get(column, [BLANK]))}"
        + remedy
        * (column == "location")
    )


def _named(row: Mapping[Any, str] | pd.Series) -> str:
    return listing((f"{name} {cell!r}" for name, cell in row.items() if cell != BLANK), 20)


def _check_dates(rows: pd.DataFrame, task: ModelTask, origin: pd.Timestamp) -> None:
    for target in (x for x in task.targets.values() if x.unit and HORIZON in rows):
        own = rows[(rows[list(target.keys)] == pd.Series(target.keys)).all(axis=1)]
        for column in (x for x in TARGET_DATES if x in rows):
            for horizon, date in own[[HORIZON, column]].drop_duplicates().to_numpy():
                if BLANK in (horizon, date):
                    continue
                expected = f"{target_date(origin, int(horizon), str(target.unit)):%Y-%m-%d}"
                if date != expected:
                    raise DataError(
                        f"The horizon {horizon} has the {column} {date}, but that many "
                        f"{target.unit}s after {origin:%Y-%m-%d} is {expected}."
                    )


def _check_required(rows: pd.DataFrame, task: ModelTask, rules: Round) -> None:
    """Beside each combination of the other columns, a column must have all its required values."""
    stepped = task.ids.get(HORIZON, Allowed((), ())).values != (BLANK,)
    derived = {*rules.derived, *TARGET_DATES * stepped}
    ids = {x: y for x, y in task.ids.items() if x not in derived and y.values != (BLANK,)}
    kinds = tuple(name for name, each in task.outputs.items() if each.required)
    if rows.empty and kinds and all(each.required for each in ids.values()):
        raise DataError(
            f"The hub requires the target {listing(map(repr, task.targets))} in every submission. "
            f"Forecast it too: {spell('target')} can name one for each stream."
        )
    checks = [(rows, x, y.required, [*ids, TYPE, TYPE_ID]) for x, y in ids.items()]
    checks.append((rows, TYPE, kinds, [*ids]))
    for kind, own in rows.groupby(TYPE):
        checks.append((own, TYPE_ID, task.outputs[str(kind)].ids.required, [*ids, TYPE]))
    for own, column, required, others in checks:
        others = [x for x in others if x != column]
        if not required or own.empty:
            continue
        for _, beside in own.groupby(others or np.zeros(len(own)), sort=False):
            if missing := [x for x in required if x not in set(beside[column])]:
                where = _named(beside.iloc[0][[x for x in others if x in ids]])
                raise DataError(
                    f"The hub requires the {column} {listing(map(repr, missing))}, which the "
                    f"submission lacks{f' for {where}' * bool(where)}.{_remedy(column)}"
                )


def _remedy(column: str) -> str:
    if column == TYPE:
        return " Only quantiles and medians can be written."
    if column == "location":
        return f" Add it to the data, or if it is the groups' sum, name it with {spell('total')}."
    if column in (HORIZON, *TARGET_DATES):
        return (
            f" Leave out {spell('horizon')}, and fit data that end before that period, as "
            f"{spell('until')} gives."
        )
    return ""


def _check_values(rows: pd.DataFrame, task: ModelTask, keys: list[str]) -> None:
    for kind, own in rows.groupby(TYPE):
        output, values = task.outputs[str(kind)], own[VALUE].map(_number)
        rules = {
            "a finite number": np.isfinite(values),
            "a whole number": (values % 1 == 0) | (not output.whole),
            f"at least {output.least:g}": values >= output.least,
            f"at most {output.most:g}": values <= output.most,
        }
        for rule, holds in rules.items():
            for _, row in own[~holds].head(1).iterrows():
                raise DataError(
                    f"The value for {_named(row[keys])} is {row[VALUE]}, but the hub's must be "
                    f"{rule}. Check that the data are of this target, and in its units."
                )
        if kind == "quantile":
            order = own[TYPE_ID].map(_number).sort_values().index
            steps = values[order].groupby([own[x] for x in keys[:-1]]).diff()
            for _, row in own.loc[steps.index[steps < 0][:1]].iterrows():
                raise DataError(
                    f"The value for {_named(row[keys])} is {row[VALUE]}, which is less than the "
                    "quantile below it. Quantiles must not fall."
                )
