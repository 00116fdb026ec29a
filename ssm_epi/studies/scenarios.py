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
    """What `scenarios` returns.

    A `quantity` is a stream, a flow such as `"infection"`, or any other column of `paths()`.

    Attributes:
        names: Of the scenarios.
        level: The probability between `lower` and `upper`.
        seed: With it, `forecast` gives the same paths.
        warnings: Those of the forecasts.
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
        """By scenario, sentences that say what was assumed of the future."""
        return MappingProxyType(self._assumptions)

    @property
    def table(self) -> pd.DataFrame:
        """The bands of every stream, by `scenario`, any `group`, and `time`."""
        return self.bands()

    def bands(
        self, quantity: str | None = None, *, summed: bool = False, cumulative: bool = False
    ) -> pd.DataFrame:
        """Return each scenario's median `estimate`, `lower` and `upper`.

        Args:
            quantity: By default every stream, with the column `stream` if there are several.
            summed: Add up each path over the whole horizon first.
            cumulative: Add up each path to each time first.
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
        """Return the median and interval of a - b, path by path: what `b` averts, against `a`.

        Path i has the same parameters, past and chance in both, so what they share cancels.
        `above` and `below` are the shares of paths on which a > b, and a < b.

        Args:
            a: The scenario to subtract from, such as the one in which nothing is done.
            b: The scenario to subtract.
            quantity: As in `bands`.
            summed: The difference of the sums over the whole horizon.
            cumulative: The difference of the sums up to each time.
            relative: (a - b) / a, the share averted. It is 0 on a path where a = b.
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
        """Return one scenario's paths as `forecast` gives them, or all of them by `scenario`."""
        if name is not None:
            return self._layout.long(self._paths[self._known(name)])
        return _by_scenario({x: self._layout.long(paths) for x, paths in self._paths.items()})

    def summary(self) -> str:
        """Say what each scenario assumed, what it comes to, and how it differs from the first."""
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
        """Draw the scenarios side by side after the recent counts, and a - b below them.

        Args:
            a: By default the first scenario.
            b: By default the first that is not `a`.
            quantity: By default the first stream.
            group: By default the total, and then each group's difference is shown too.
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
    """Forecast under several assumptions, on paths that differ by those alone.

    Each scenario is `forecast(..., paths=True)` with the same seed. So path i has the same
    parameters, filtered past and random numbers in all, and Xᵢ(a) - Xᵢ(b) is a draw of the effect
    of `b` in place of `a`: the method of common random numbers.

    Args:
        fit: The fit of a model.
        horizon: How far ahead, in units of time: days, if the data has dates.
        scenarios: By name, a mapping with `forecast`'s options `"future"` and `"factors"`, such as
            `{"no change": {}, "measures": {"factors": {"R": 0.7}}}`. An empty one is the plain
            forecast. The summary compares the others with the first.
        period: The length of each row: a multiple of the data's. By default, the data's own.
        level: The probability between `lower` and `upper`.
        draws: As in `forecast`.
        particles: As in `forecast`.
        blocks: As in `forecast`.
        seed: Makes the result repeatable. By default one is drawn, and kept in the result.
        progress: Show a progress bar. By default, for long work at a terminal or in a notebook.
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
