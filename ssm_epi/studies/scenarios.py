"""`scenarios`: several futures of one fit, and the differences between them."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from textwrap import fill
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.table import Data
from ..errors import EpiError, EpiWarning, OptionError, listing, spell, suggest, warn
from ..options import checked_options, one_of, refuse_unknown, true_or_false
from ..parallel.seeds import generator
from ..prediction.forecast import forecast
from ..results.bands import tails
from ..results.fit import Fit
from .scenarios_paths import Layout, PathArrays, as_arrays, in_words, layout_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SETTINGS = ("future", "factors")


@dataclass(frozen=True, eq=False, repr=False)
class Scenarios:
    """Several futures of one fit, as `scenarios` returns them.

    Its methods take a `quantity`, which is a stream of reports, a flow such as `"infection"`, or
    any other variable in `paths()`.

    Attributes:
        names: The names of the scenarios, in order.
        level: The probability between `lower` and `upper` in the tables.
        seed: The seed that all scenarios share. With it, `forecast` gives the same paths.
        warnings: The warnings of the forecasts.
    """

    names: tuple[str, ...]
    level: float
    seed: int
    warnings: tuple[str, ...]
    _assumptions: dict[str, tuple[str, ...]]
    _paths: dict[str, PathArrays]
    _layout: Layout
    _data: Data

    def __repr__(self) -> str:
        return self.summary()

    @property
    def assumptions(self) -> Mapping[str, tuple[str, ...]]:
        """A mapping from each scenario to sentences that say what it assumed of the future."""
        return MappingProxyType(self._assumptions)

    @property
    def table(self) -> pd.DataFrame:
        """The median and interval of every stream in every scenario, as from `bands()`."""
        return self.bands()

    def bands(
        self, quantity: str | None = None, *, summed: bool = False, cumulative: bool = False
    ) -> pd.DataFrame:
        """Return the median and interval of a quantity in each scenario.

        Args:
            quantity: The quantity to give. By default every stream is given.
            summed: True first adds up each path over the whole horizon.
            cumulative: True first adds up each path to each time. Only counts over a period can be
                added up, not levels such as a compartment.

        Returns:
            A table with the columns `scenario`, `time` (unless `summed`), `estimate` (the median),
            `lower` and `upper`, with `stream` and `group` if there are several.
        """
        tables = {}
        for name, paths in self._paths.items():
            values = self._values(paths, quantity, summed, cumulative)
            tables[name] = self._layout.bands(values, self.level, summed)
        return _by_scenario(tables)

    def difference(
        self,
        a: str,
        b: str,
        quantity: str | None = None,
        *,
        summed: bool = False,
        cumulative: bool = False,
        relative: bool = False,
    ) -> pd.DataFrame:
        """Return the difference a − b, path by path, which is what `b` averts compared with `a`.

        A path has the same parameters, past and random numbers in both scenarios, so the
        uncertainty that they share cancels.

        Args:
            a: The name of the scenario to subtract from, such as the one in which nothing is done.
            b: The name of the scenario to subtract.
            quantity: The quantity to compare. By default every stream is compared.
            summed: True compares the sums over the whole horizon.
            cumulative: True compares the sums up to each time.
            relative: True gives the share averted, (a − b) / a. It is 0 on a path where a = b.

        Returns:
            A table as from `bands`, without `scenario`. Its further columns `above` and `below` are
            the shares of paths on which a > b and a < b.
        """
        first, second = (
            self._values(self._paths[self._known(x)], quantity, summed, cumulative) for x in (a, b)
        )
        gaps = {name: first[name] - second[name] for name in first}
        if true_or_false("relative", relative):
            with np.errstate(divide="ignore", invalid="ignore"):
                gaps = {x: np.where(gap == 0, 0.0, gap / first[x]) for x, gap in gaps.items()}
        return self._layout.bands(gaps, self.level, summed, signs=True)

    def paths(self, name: str | None = None) -> pd.DataFrame:
        """Return the simulated paths themselves.

        Args:
            name: The scenario to give. By default all are given, with a column `scenario`.

        Returns:
            A table with the columns of `simulate`, and a row for each replicate and time.
        """
        if name is not None:
            return self._layout.long(self._paths[self._known(name)])
        return _by_scenario({x: self._layout.long(paths) for x, paths in self._paths.items()})

    def summary(self) -> str:
        """Return a text on each scenario's assumptions, outcome and difference from the first."""
        layout, first = self._layout, self.names[0]
        start, end = (layout.label(at) for at in (0, -1))
        count = len(self._paths[first][layout.streams[0]])
        lines = [
            f"Rows from {start} to {end}; medians of {count:,} paths, "
            f"with {100 * self.level:g}% intervals"
        ]
        for stream in layout.streams:
            summed = stream in layout.flows
            group = layout.main_group(stream)
            where = f" in {group!r}" if group is not None and stream not in layout.totals else ""
            where = where or ", all groups" * (group is not None)
            own = layout.last_rows(self.bands(stream, summed=summed), group)
            table = pd.DataFrame(index=self.names)
            table[f"{stream}{where}, {'summed' if summed else f'at {end}'}"] = in_words(own)
            gaps = [self.difference(x, first, stream, summed=summed) for x in self.names[1:]]
            if gaps:
                rows = pd.concat([layout.last_rows(x, group) for x in gaps])
                table[f"change from {first!r}"] = ["", *in_words(rows, "+")]
            lines += ["", table.to_string()]
        for names, sentences in _by_owners(self._assumptions).items():
            everyone = len(names) == len(self.names) > 1
            lines += ["", f"In {'every scenario' if everyone else listing(map(repr, names))}:"]
            lines += [fill(x, 100, initial_indent="- ", subsequent_indent="  ") for x in sentences]
        return "\n".join([*lines, *(f"\nWarning: {x}" for x in self.warnings)])

    def plot(
        self,
        a: str | None = None,
        b: str | None = None,
        quantity: str | None = None,
        *,
        group: Any = None,
    ) -> Figure:
        """Draw the scenarios side by side after the recent counts, and a − b below them.

        Args:
            a: The scenario to subtract from. By default, the first that is not `b`.
            b: The scenario to subtract. By default, the first that is not `a`.
            quantity: The quantity to draw. By default, the first stream.
            group: The group to draw. By default the total is drawn, and each group's difference is
                shown too.

        Returns:
            A Matplotlib figure.
        """
        from .scenarios_figure import plot_scenarios

        a = next((x for x in self.names if x != b), self.names[0]) if a is None else self._known(a)
        b = next((x for x in self.names if x != a), None) if b is None else self._known(b)
        name = self._quantities(quantity)[0]
        gaps, adds = [], name in self._layout.flows
        if b is not None:
            gaps = [self.difference(a, b, name, cumulative=x) for x in (False, True)[: 1 + adds]]
        return plot_scenarios(
            self.bands(name), gaps, (a, b), name, group, self._layout, self._data, self.level
        )

    def _known(self, name: Any) -> str:
        if name not in self.names:
            raise OptionError(f"There is no scenario {name!r}. {suggest(name, self.names)}")
        return str(name)

    def _quantities(self, quantity: str | None) -> tuple[str, ...]:
        if quantity is None:
            return self._layout.streams
        return (one_of("quantity", quantity, self._paths[self.names[0]]),)

    def _values(
        self, paths: PathArrays, quantity: str | None, summed: bool, cumulative: bool
    ) -> PathArrays:
        """Return some quantities, with any total as a last group, and added up over time."""
        if true_or_false("summed", summed) & true_or_false("cumulative", cumulative):
            raise OptionError("Give summed=True or cumulative=True, not both.")
        found = {}
        for name in self._quantities(quantity):
            values = self._layout.with_total(name, paths[name].astype(float))
            if (summed or cumulative) and name not in self._layout.flows:
                flows = listing(map(repr, self._layout.flows))
                raise OptionError(
                    f"{name!r} is a level, which does not add up over time. Leave out "
                    f"{spell('summed' if summed else 'cumulative')}"
                    f"{f', or choose among {flows}' * bool(flows)}."
                )
            if summed or cumulative:
                values = values.sum(axis=2, keepdims=True) if summed else values.cumsum(axis=2)
            found[name] = values
        return found


@checked_options
def scenarios(
    fit: Fit,
    horizon: float,
    scenarios: Mapping[str, Mapping[str, Any] | None],
    *,
    period: float | None = None,
    level: float = 0.95,
    draws: int | None = None,
    particles: int = 256,
    blocks: bool | None = None,
    seed: Any = None,
    progress: bool | None = None,
) -> Scenarios:
    """Forecast under several assumptions, on paths that differ by those assumptions alone.

    Each scenario is `forecast(..., paths=True)` with the same seed, so path i has the same
    parameters, filtered past and random numbers in all of them. The difference between two
    scenarios on that path is then a draw of the effect of one in place of the other. This is the
    method of common random numbers.

    Args:
        fit: The fit of a model.
        horizon: How far beyond the last row to forecast, in the data's unit of time, which is days
            if the data have dates.
        scenarios: A mapping from each scenario's name to a mapping with the options `"future"` and
            `"factors"` of `forecast`, such as
            `{"no change": {}, "measures": {"factors": {"R": 0.7}}}`. An empty one is the plain
            forecast. The summary compares the others with the first.
        period: The time that each row covers, as a multiple of the data's period. By default it is
            the data's own.
        level: The probability between `lower` and `upper`.
        draws: The number of particle filters, each with a draw of the parameters, as in `forecast`.
        particles: The number of particles in each filter.
        blocks: For groups that mix, whether to use the block particle filter, which copes with many
            groups but is approximate. By default it is used if the fit used it.
        seed: A whole number that makes the result repeatable. By default one is drawn, and kept in
            the result.
        progress: Whether to show a progress bar. By default one is shown for long work at a
            terminal or in a notebook.

    Returns:
        A `Scenarios` object.
    """
    tails(level)
    settings, rng = _checked(scenarios), generator(seed)
    # A generator would move on between the scenarios.
    fixed = int(seed) if isinstance(seed, int | np.integer) else int(rng.integers(2**32))
    common: dict[str, Any] = {"period": period, "draws": draws, "particles": particles}
    common |= {"blocks": blocks, "seed": fixed, "progress": progress}
    paths, assumed, said = {}, {}, {}
    for name, own in settings.items():
        try:
            with warnings.catch_warnings(action="ignore", category=EpiWarning):
                table = forecast(fit, horizon, paths=True, **own, **common)
        except EpiError as error:
            raise type(error)(f"In the scenario {name!r}: {error}") if own else error from None
        layout = layout_of(fit, table)
        paths[name] = as_arrays(table, layout)
        assumed[name], said[name] = tuple(table.attrs["assumptions"]), table.attrs["warnings"]
    notes = warn(
        f"In {listing(map(repr, names))}: " * (len(names) < len(said)) + message
        for names, messages in _by_owners(said).items()
        for message in messages
    )
    return Scenarios(tuple(settings), level, fixed, notes, assumed, paths, layout, fit.data)


def _checked(given: Any) -> dict[str, dict[str, Any]]:
    example = "{'no change': {}, 'measures': {'factors': {'R': 0.7}}}"
    if not isinstance(given, Mapping) or not given or not all(isinstance(x, str) for x in given):
        raise OptionError(f"scenarios must be a dictionary by name, such as {example}.")
    for name, own in given.items():
        if not isinstance(own, Mapping | None):
            raise OptionError(f"The scenario {name!r} must be a dictionary, as in {example}.")
        refuse_unknown(f"The scenario {name!r}", own or {}, _SETTINGS)
    return {name: dict(own or {}) for name, own in given.items()}


def _by_owners(said: Mapping[str, tuple[str, ...]]) -> dict[tuple[str, ...], list[str]]:
    """Return each sentence once, under the scenarios that have it. The most shared come last."""
    found: dict[tuple[str, ...], list[str]] = {}
    for sentence in dict.fromkeys(x for own in said.values() for x in own):
        found.setdefault(tuple(x for x in said if sentence in said[x]), []).append(sentence)
    return dict(sorted(found.items(), key=lambda x: len(x[0])))


def _by_scenario(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(tables, names=["scenario", None])
    return table.reset_index("scenario").reset_index(drop=True)
