"""Pairing the groups of some data with those of a model."""

from typing import Any

from ..data.groups import GroupedData, side_by_side, with_members
from ..data.table import Data
from ..errors import DataError, phrase, spell
from ..models.groups.grouped import Grouped, members_of, naming, on_groups
from ..models.groups.joint import joint_model
from ..models.model import Model, require_model
from .match_data import match_streams


def match_groups(model: Any, source: Any) -> tuple[Grouped, GroupedData] | None:
    """Return the model of the data's groups, and the data by its streams. None without groups."""
    if not isinstance(source, GroupedData):
        if isinstance(model, Grouped):
            raise DataError(
                "The model has groups, but the data have none. Read them with "
                f"{spell('by')} or {phrase('by_columns=True', '--by-columns')}."
            )
        return None
    model, members = on_groups(require_model(model), source.groups), {}
    for group, member in members_of(model).items():
        with naming(group):
            members[group] = match_streams(member, source.members[group])
    return model, with_members(source, members)


def as_one(model: Grouped, data: GroupedData) -> tuple[Model, Data]:
    """Return groups that mix as a plain model, and their counts as its streams."""
    return joint_model(model), side_by_side(data)
