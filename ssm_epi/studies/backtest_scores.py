"""From a backtest's forecasts to its tables."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Floats
from ..data.assumptions import counted
from ..errors import listing
from ..options import checked_options, one_of
from .interval_score import IntervalScore, weighted_interval_score

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COVERED = {"coverage_50": (0.25, 0.75), "coverage_95": (0.025, 0.975)}
_KEYS = ("origin", "group", "stream", "horizon", "time")
_MEANS = [*IntervalScore._fields[1:], *COVERED, *(f"baseline_{name}" for name in COVERED)]
_MOST_ROWS = 12  # of a table in the summary


class Layout(NamedTuple):
    """What the summary and the figure need beside the scores."""

    period: str  # its length, such as "7 days"
    released: bool  # whether the fits had the counts as they stood
    cut: tuple[str, ...]  # the known curves and events whose future was withheld
    history: pd.DataFrame  # `group`, `stream`, `time` and `truth`


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The forecasts from past dates and their scores, as `backtest` returns them.

    Its tables have the column `group` only if the data have groups.

    Attributes:
        scale: The scale on which the scores are measured, `"natural"` or `"log"`.
        warnings: Which forecasts failed, and which periods could not be scored.
    """

    scale: str
    warnings: tuple[str, ...]
    _scores: pd.DataFrame
    _forecasts: pd.DataFrame
    _runs: pd.DataFrame
    _layout: Layout

    def __repr__(self) -> str:
        return self.summary()

    @property
    def relative(self) -> float:
        """The mean score divided by the baseline's. Under 1 is better than the baseline."""
        return float(self.overall["relative"])

    @property
    def overall(self) -> pd.Series:
        """A Series of the mean scores over all scored periods, with the columns of `by`."""
        return self.by().iloc[0].rename("overall")

    @property
    def table(self) -> pd.DataFrame:
        """The mean scores by `horizon`, which counts periods from the last row at the origin."""
        return self.by("horizon")

    @property
    def scores(self) -> pd.DataFrame:
        """A table with a row for each period that was forecast from each origin.

        Its columns are `origin`, `stream`, `horizon`, `time`, the count as `truth`, the forecast's
        `median`, the scores and coverages that `by` averages, whether the forecast `failed`, and
        `unscored`, which gives the reason if the period has no score.
        """
        return self._shown(self._scores)

    @property
    def forecasts(self) -> pd.DataFrame:
        """A table with a row for each quantile of each forecast.

        Its columns are `origin`, `stream`, `horizon`, `time`, `quantile` (the probability), the
        forecast's `value`, the `baseline`, and the count as `truth`.
        """
        return self._shown(self._forecasts)

    @property
    def runs(self) -> pd.DataFrame:
        """A table of the fits, with `origin`, `converged`, any `error`, and `warnings`."""
        return self._runs.copy()

    def by(self, *keys: str) -> pd.DataFrame:
        """Return the mean scores, broken down as you choose.

        Args:
            *keys: Any of `"horizon"`, `"origin"`, `"group"`, `"stream"` and `"time"`. With none,
                there is a single row.

        Returns:
            A table with a column for each key, and these.

            - `wis` and `baseline_wis` are the mean weighted interval scores, and `relative` is the
              first divided by the second.
            - `dispersion`, `overprediction` and `underprediction` are the parts of `wis`.
            - `coverage_50` and `coverage_95` are the shares of counts within those intervals.
              `baseline_coverage_50` and `baseline_coverage_95` are the baseline's.
            - `scored` counts the periods, and `failed` those of them whose forecast failed.
        """
        valid = self._shown(self._scores[list(_KEYS)]).columns
        names = list(dict.fromkeys(one_of("by", each, valid) for each in keys))
        rows = self._scores[self._scores["unscored"] == ""]
        each = rows.groupby(names or np.zeros(len(rows)), sort=False)
        table = each[["wis", "baseline_wis"]].mean()
        table["relative"] = table["wis"] / table["baseline_wis"]
        table = table.join(each[_MEANS].mean()).assign(scored=each.size())
        table = table.assign(failed=each["failed"].sum()).reset_index(drop=not names)
        ordered = bool(names) and not {"group", "stream"} & {*names}  # those keep the data's order
        return table.sort_values(names, ignore_index=True) if ordered else table

    def summary(self) -> str:
        """Return a text on how the forecasts did, overall and by horizon, stream and group."""
        total, (period, released, cut, _) = self.overall, self._layout
        first, last = (_time(x) for x in self._runs["origin"].iloc[[0, -1]])
        said = [
            f"Backtest from {counted(self._runs['origin'].nunique(), 'origin')}, "
            f"{first if first == last else f'{first} to {last}'}, on "
            f"{'the counts as they stood' if released else 'the rows up to each'}. A horizon is a "
            f"period of {period}, and {int(total['scored']):,} are scored."
            + f" The future of {listing(cut)} was withheld."
            * bool(cut),
            f"The weighted interval score{' of log(1 + count)' * (self.scale == 'log')} is "
            f"{_number(total['wis'])}, against {_number(total['baseline_wis'])} for the flat "
            f"baseline: a relative score of {total['relative']:.2f} (under 1 is better). The 50% "
            f"intervals cover {total['coverage_50']:.0%} of the counts, and the 95% intervals "
            f"{total['coverage_95']:.0%}.",
        ]
        parts = ["\n".join(textwrap.fill(x, 100) for x in said)]
        several = [x for x in ("stream", "group") if self._scores[x].nunique() > 1]
        parts += [_text(self.by(key), key) for key in ("horizon", *several)]
        parts += [textwrap.fill(f"Warning: {x}", 100) for x in self.warnings]
        return "\n\n".join(parts)

    @checked_options
    def plot(self, *, groups: Any = None) -> Figure:
        """Draw the forecasts over the counts, the score beside the baseline's, and the coverage.

        Args:
            groups: The names of the groups whose forecasts are drawn. By default, the six with the
                largest counts. The scores are always those of all groups.

        Returns:
            A Matplotlib figure.
        """
        from .backtest_figure import plot_backtest

        keys = ["horizon", "origin", *(["group"] * (self._scores["group"].nunique() > 1))]
        tables = {key: self.by(key) for key in keys}
        history, period = self._layout.history, self._layout.period
        return plot_backtest(self._forecasts, history, period, tables, groups, self.scale)

    def _shown(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.copy() if (table["group"] != "").any() else table.drop(columns="group")


def scored(
    cells: pd.DataFrame,
    levels: Floats,
    judged: Floats,
    found: Floats,
    baseline: Floats,
    *,
    log: bool,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the tables of scores and of forecasts, from quantiles [cell, level]."""
    truth = cells["truth"].where(cells["unscored"] == "").to_numpy()
    failed, used = np.isnan(found.sum(axis=1)), np.isin(levels, judged)

    def score(quantiles: Floats) -> IntervalScore:
        q, y = quantiles[:, used], truth
        return weighted_interval_score(judged, *(map(_log, (q, y)) if log else (q, y)))

    columns = score(np.where(failed[:, None], baseline, found))._asdict()
    columns["baseline_wis"] = score(baseline).wis
    for prefix, quantiles in (("", found), ("baseline_", baseline)):
        for name, pair in COVERED.items():
            lower, upper = quantiles[:, np.isin(levels, pair)].T
            columns[prefix + name] = (lower <= truth) & (truth <= upper)
    scores = cells[[*_KEYS, "truth"]].assign(
        median=found[:, levels == 0.5][:, 0],
        **{name: np.where(np.isnan(truth), np.nan, each) for name, each in columns.items()},
        failed=failed,
        unscored=cells["unscored"],
    )
    forecasts = cells.loc[cells.index.repeat(len(levels)), list(_KEYS)].assign(
        quantile=np.tile(levels, len(cells)),
        value=found.ravel(),
        baseline=baseline.ravel(),
        truth=np.repeat(cells["truth"].to_numpy(), len(levels)),
    )
    return scores, forecasts.reset_index(drop=True)


def _log(values: Floats) -> Floats:
    return np.log1p(np.maximum(values, 0))


def _number(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e9 else f"{value:.3g}"


def _time(time: Any) -> str:
    dated = isinstance(time, pd.Timestamp)
    return str(time).removesuffix(" 00:00:00") if dated else f"time {time:.10g}"


def _text(table: pd.DataFrame, key: str) -> str:
    """Lay out a table. Of many horizons it has some at even steps, and of groups the extremes."""
    note, half = "", _MOST_ROWS // 2
    if len(table) > _MOST_ROWS and key == "horizon":
        note = f"\nThese are {_MOST_ROWS} of {len(table):,} horizons."
        table = table.iloc[np.round(np.linspace(0, len(table) - 1, _MOST_ROWS)).astype(int)]
    elif len(table) > _MOST_ROWS:
        note = f"\nThese are the {half} best and the {half} worst of {len(table):,} {key}s."
        table = table.sort_values("relative").iloc[np.r_[:half, -half:0]]
    formats: dict[str, Any] = dict.fromkeys(("baseline_wis", *IntervalScore._fields), _number)
    formats |= {"relative": "{:.2f}".format} | dict.fromkeys(COVERED, "{:.0%}".format)
    shown = table[[key, *(x for x in table if x in formats)]]
    shown = shown.assign(**{x: shown[x].map(y) for x, y in formats.items()})
    short = {"baseline_wis": "baseline", "overprediction": "too high", "underprediction": "too low"}
    short |= {"coverage_50": "in 50%", "coverage_95": "in 95%"}
    return str(shown.rename(columns=short).to_string(index=False)) + note
