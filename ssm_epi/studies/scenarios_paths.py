"""A scenario's paths as arrays, and their quantiles as tables."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..data.times import label, to_axis
from ..models.groups.grouped import first_member
from ..models.model import dynamics_of
from ..prediction.forecast_tables import summed_over_time
from ..prediction.totals import TOTAL, summed_streams
from ..results.bands import tails
from ..results.fit import Fit
from ..results.grouped_fit import GroupedFit

PathArrays: TypeAlias = dict[str, NDArray[Any]]  # by quantity, [replicate, group, time]
_KEYS = ("replicate", "group", "time")


class Layout(NamedTuple):
    """What the paths of all scenarios have in common."""

    groups: tuple[str, ...]  # none for one population
    times: pd.Index
    streams: tuple[str, ...]
    flows: tuple[str, ...]  # the quantities that add up over time, streams among them
    totals: tuple[str, ...]  # those that add up over groups

    def label(self, row: int) -> str:
        """Spell a row's time for a message."""
        times, dated = to_axis(self.times, "times")
        return label(times[row], dated)

    def main_group(self, quantity: str) -> str | None:
        """Return the group to show by default: the total if there is one, and else the first."""
        return TOTAL if quantity in self.totals else next(iter(self.groups), None)

    def with_total(self, quantity: str, values: NDArray[Any]) -> NDArray[Any]:
        """Add the sum of the groups as a last one, if the quantity has such a sum."""
        if quantity not in self.totals:
            return values
        return np.concatenate([values, values.sum(axis=1, keepdims=True)], axis=1)

    def bands(
        self, paths: PathArrays, level: float, summed: bool, *, signs: bool = False
    ) -> pd.DataFrame:
        """Return the median and interval of each quantity, group and time."""
        tables = []
        for name, values in paths.items():
            _, groups, times = values.shape
            columns: dict[str, Any] = {}
            if self.groups:
                columns["group"] = np.repeat([*self.groups, TOTAL][:groups], times).tolist()
            if not summed:
                columns["time"] = np.tile(self.times, groups)
            # The first is the same for a - b as for b - a, and the second is that of `forecast`.
            averaged = signs and np.isfinite(values).all()
            method: Any = "averaged_inverted_cdf" if averaged else "inverted_cdf"
            # It averages only at an exact rank, which 0.025000000000000022 would miss.
            ends = np.round(tails(level), 12) if averaged else tails(level)
            found = np.quantile(values, [0.5, *ends], axis=0, method=method)
            columns |= zip(("estimate", "lower", "upper"), found.reshape(3, -1), strict=True)
            if signs:
                columns["above"] = (values > 0).mean(axis=0).ravel()
                columns["below"] = (values < 0).mean(axis=0).ravel()
            tables.append(pd.DataFrame(columns | ({"stream": name} if len(paths) > 1 else {})))
        return pd.concat(tables, ignore_index=True)

    def last_rows(self, table: pd.DataFrame, group: str | None) -> pd.DataFrame:
        """Return one group's rows of a table of bands, at the last time if it has times."""
        table = table if group is None else table[table["group"] == group]
        return table[table["time"] == self.times[-1]] if "time" in table else table

    def long(self, paths: PathArrays) -> pd.DataFrame:
        """Return the paths with a row for each replicate, group and time."""
        replicates = range(1, len(paths[self.streams[0]]) + 1)
        levels = [replicates, self.groups or [""], self.times]
        keys = pd.MultiIndex.from_product(levels, names=_KEYS).to_frame(index=False)
        keys = keys if self.groups else keys.drop(columns="group")
        return pd.concat([keys, pd.DataFrame({x: y.ravel() for x, y in paths.items()})], axis=1)


def layout_of(fit: Fit, table: pd.DataFrame) -> Layout:
    """Find what the columns of a forecast's paths are."""
    assert fit.model is not None
    dynamics = dynamics_of(first_member(fit.model) if isinstance(fit, GroupedFit) else fit.model)
    streams = tuple(x.name for x in dynamics.streams)
    flows = tuple(x for names in summed_over_time(dynamics) for x in names if x in table)
    groups = tuple(table["group"].unique()) if isinstance(fit, GroupedFit) else ()
    summed, clash = summed_streams(fit)
    totals = (*summed, *dynamics.flow_names, *dynamics.compartments) if groups and not clash else ()
    return Layout(groups, pd.Index(table["time"].unique()).sort_values(), streams, flows, totals)


def as_arrays(table: pd.DataFrame, layout: Layout) -> PathArrays:
    """Return each column of a forecast's paths as [replicate, group, time]."""
    shape = (-1, max(len(layout.groups), 1), len(layout.times))
    return {x: table[x].to_numpy().reshape(shape) for x in table.columns if x not in _KEYS}


def in_words(bands: pd.DataFrame, sign: str = "") -> list[str]:
    """Spell each row of some bands: 120 (95 to 150)."""

    def number(x: float) -> str:
        return f"{x:{sign},.0f}" if abs(x) >= 100 else f"{x:{sign}.3g}" if x else "0"

    rows = bands[["estimate", "lower", "upper"]].to_numpy()
    return ["{} ({} to {})".format(*map(number, row)) for row in rows]
