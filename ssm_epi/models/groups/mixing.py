"""The mixing matrix, checked against the groups."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...data.groups import group_label
from ...errors import ModelError, listing, option_name, phrase


@dataclass(frozen=True)
class Member:
    """Stands for `mixing` in the statement of one group, whose `mix()` is still to be summed."""


def as_mixing(given: Any) -> pd.DataFrame:
    """Return a checked copy of the matrix, with its columns in the order of its rows."""
    option = option_name("mixing")
    if not isinstance(given, pd.DataFrame):
        raise ModelError(
            f"{option} must be {phrase('a DataFrame', 'a table')} with the groups as its index and "
            f"as its columns, not {type(given).__name__}. Without names, nothing would show that "
            "its order is the data's."
        )
    rows, columns = ([group_label(x) for x in axis] for axis in given.axes)
    if len(rows) != len(columns) or not rows:
        odd = [repr(x) for x in (*columns, *rows) if x not in rows or x not in columns]
        raise ModelError(
            f"{option} has {len(rows)} rows and {len(columns)} columns, but needs one of each for "
            f"every group. Check {listing(odd) or 'its labels'}."
        )
    for label in (x for axis in (rows, columns) for x in axis if axis.count(x) > 1):
        raise ModelError(f"{option} names the group {label!r} twice. Give it once.")
    require_same_groups(f"the rows of {option}", rows, "its columns", columns)
    table = given.set_axis(rows).set_axis(columns, axis=1)[rows]
    values = table.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    for i, j in np.argwhere(~((values >= 0) & (values < np.inf)))[:1]:
        raise ModelError(
            f"{option} is {table.iloc[i, j]} in the row {rows[i]!r} and the column {rows[j]!r}. It "
            "must be a number, 0 or more."
        )
    return pd.DataFrame(values, rows, rows, copy=True)


def require_same_groups(
    first: str, groups: Collection[str], second: str, others: Collection[str]
) -> None:
    """Refuse two lists of groups that differ, and name what only one of them has."""
    sides = (first, groups, set(others)), (second, others, set(groups))
    extras = {owner: [repr(x) for x in own if x not in rest] for owner, own, rest in sides}
    if said := [f"{listing(x)} only in {owner}" for owner, x in extras.items() if x]:
        raise ModelError(
            f"The groups in {first} and in {second} do not match: there is {', and '.join(said)}. "
            "Give both the same groups, spelt alike."
        )
