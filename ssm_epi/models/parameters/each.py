"""`Each`: a parameter that differs between groups."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...data.groups import group_label
from ...errors import ModelError
from ...options import checked_fields, true_or_false


@checked_fields
@dataclass(frozen=True, eq=False, repr=False)
class Each:
    """A parameter that each group has for itself, as in `N=se.Each({"north": 5e3, "south": 8e3})`.

    A value that is given without `Each` is shared by all groups. Pooling lies between the two::

        link(value in group g) = common + departure(g)

    Here the link is the scale of estimation, such as the logarithm. The departures are normal about
    0, with a spread that is estimated (Efron and Morris 1975), so small groups borrow strength from
    the rest.

    Args:
        values: A mapping or Series from the groups to anything that a parameter can be, or a
            DataFrame with a known curve in each group's column. It can also be one `Free`, `Spline`
            or `RandomWalk`, which is then estimated for each group.
        pooled: Whether the groups' estimates are drawn towards each other, as above.
    """

    values: Any
    _: KW_ONLY
    pooled: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "pooled", true_or_false("pooled", self.pooled))
        if isinstance(self.values, list | tuple | set | np.ndarray):
            raise ModelError(
                "Each needs to know which value is whose. Give them by group, as in "
                "{'north': 5000, 'south': 8000}."
            )
        if isinstance(self.values, Mapping | pd.Series | pd.DataFrame):
            object.__setattr__(self, "values", _by_label(self.values))
        if any(isinstance(x, Each) for x in map(self.of, self.groups or [""])):
            raise ModelError("Each cannot hold another Each. Give the values themselves.")

    def __repr__(self) -> str:
        values = f"<{len(self.groups):,} groups>" if self.groups else repr(self.values)
        return f"Each({values}{', pooled' * self.pooled})"

    @property
    def groups(self) -> tuple[str, ...]:
        """The groups that it names. It is empty if one statement stands for all groups."""
        return tuple(self.values) if isinstance(self.values, dict) else ()

    def of(self, group: str) -> Any:
        """Return what was given for one group.

        Args:
            group: The group's name.
        """
        return self.values[group] if self.groups else self.values


def _by_label(given: Any) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in given.items():
        if (label := group_label(key)) in values:
            raise ModelError(f"Each names the group {label!r} twice. Give it once.")
        values[label] = value.copy() if isinstance(value, pd.Series) else value
    if not values:
        raise ModelError("Each names no group. Give a value for one at least.")
    return values
