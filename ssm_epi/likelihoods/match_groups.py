"""Pairing the groups of some data with those of a model."""

import os
import warnings
from pathlib import Path
from typing import Any, cast

import pandas as pd

from ..data.assumptions import Notes
from ..data.files.sources import load
from ..data.groups import GroupedData, side_by_side, with_members
from ..data.reading import read, read_for_verb
from ..data.table import Data
from ..data.tidy.wide import with_group_names
from ..errors import DataError, EpiWarning, spell
from ..models.groups.grouped import (
    Grouped,
    first_member,
    members_of,
    naming,
    on_groups,
    shared_names,
    with_groups,
)
from ..models.groups.joint import joint_model
from ..models.model import Model, dynamics_of, names_with_role, require_model
from ..models.observation.completeness import ROLE
from .late.matching import for_groups
from .match_data import match_streams, reading_for


def match_groups(model: Any, source: Any) -> tuple[Grouped, GroupedData] | None:
    """Return the model of the data's groups, and the data by its streams. None without groups."""
    if not isinstance(source, Data) and isinstance(model, Model):
        source = _read_by_group(model, source)
    if not isinstance(source, GroupedData):
        if isinstance(model, Grouped):
            raise DataError(
                "The model has groups, but the data have none. Read them with "
                f"{spell('by')} or {spell(by_columns=True)}."
            )
        return None
    model, members = on_groups(require_model(model), source.groups), {}
    for group, member in members_of(model).items():
        with naming(group):
            members[group] = match_streams(member, source.members[group])
    thinned = for_groups(members_of(model), members)
    own = {name for x in thinned.values() for name in names_with_role(dynamics_of(x), ROLE)}
    model = with_groups(model, thinned, shared=shared_names(model) - own)
    return model, with_members(source, members)


def _read_by_group(model: Model, source: Any) -> Data | None:
    """Read a table by its column `group`, or by columns that are the model's groups, if it has."""
    if not isinstance(model, Grouped):
        if "group" not in (columns := _columns(source, quietly=True)):
            return None
        options = reading_for(model, columns)
        return (
            None
            if _is_one_series(source, options)
            else read_for_verb(source, by="group", **options)
        )
    columns, member = _columns(source), first_member(model)
    if "group" in columns:
        return read_for_verb(source, by="group", **reading_for(member, columns))
    named = [x for x in _columns(with_group_names(source)) if x in model.groups]
    if not named:
        return None
    options = reading_for(member, ()) | {"by_columns": True}
    # Any other column of counts is a group too, which the model must know.
    with warnings.catch_warnings(action="ignore", category=EpiWarning):
        found = cast(GroupedData, read(source, **options)).groups
    return read_for_verb(source, **options | {"value": [*named, *found]})


def _columns(source: Any, *, quietly: bool = False) -> list[Any]:
    if isinstance(source, pd.DataFrame | pd.Series):
        return [*pd.DataFrame(source).columns, *source.index.names]
    if quietly and not (
        isinstance(source, str | os.PathLike) and Path(source).expanduser().is_file()
    ):
        return []  # a pipe can be read only once
    table = load(source, Notes(), columns=(), labels=(), sheet=None, encoding=None, separator=None)
    return list(table.frame.columns)


def _is_one_series(source: Any, options: dict[str, Any]) -> bool:
    """Tell whether a table can be read without its groups, as a line list can."""
    try:
        with warnings.catch_warnings(action="ignore", category=EpiWarning):
            read(source, **options)
    except DataError:
        return False
    return True


def as_one(model: Grouped, data: GroupedData) -> tuple[Model, Data]:
    """Return groups that mix as a plain model, and their counts as its streams."""
    return joint_model(model), side_by_side(data)
