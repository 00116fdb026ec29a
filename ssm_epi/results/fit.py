"""`Fit`: what every estimator returns."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Floats
from ..data.table import Data, column_of
from ..errors import ModelError, OptionError, phrase, suggest
from ..likelihoods.predictions import Prediction, predicted_rows, quantile_residuals
from ..models.model import Model, declaration_of, dynamics_of, known_values
from ..models.processes.tsir import TsirMap
from ..options import checked_options, one_of
from .bands import Intervals, tails
from .growth import Growth, chance_above
from .provenance import Call, Coefficients, Draws, Likelihood

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Details(NamedTuple):
    """What a fit holds beside its public attributes. The package reads it by `details_of`."""

    constants: Mapping[str, Intervals]
    curves: Mapping[str, Intervals]
    reproduction: Intervals | None
    predictions: Mapping[str, Prediction]
    settings: Mapping[str, Any]
    call: Call
    likelihood: Likelihood
    tables: Mapping[str, pd.DataFrame]
    informative: Any = None  # by row; if None, it follows from the counts and predictions
    coefficients: Coefficients | None = None
    traces: pd.DataFrame | None = None
    ess: Floats | None = None
    draws: Draws | None = None
    growth: Growth | None = None
    recurrence: TsirMap | None = None  # what `simulate` runs for a TSIR fit
    reported: Data | None = None  # the data before outliers were set aside
    derived: Mapping[str, Intervals] = {}  # with one element if they do not vary in time


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model, as every estimator returns it.

    Begin with `summary()` and `plot()`. The methods that give tables have the columns `estimate`,
    `lower` and `upper`, with 95% intervals unless `level` says otherwise.

    Attributes:
        method: The name of the estimator.
        model: The model with the estimates and the step filled in, ready to simulate. It is None
            for an estimator that works without a model, such as `trend_filter`.
        data: The `Data` that were fitted, with columns named by stream. Any counts that were set
            aside as outliers are blank.
        loglik: The log-likelihood at the estimates, without any penalty or prior.
        loglik_se: The Monte Carlo standard error of `loglik`.
        converged: Whether the search reached a maximum that can be used. If not, `warnings` says
            why.
        warnings: Every warning about the data and the fit.
    """

    method: str
    model: Model | None
    data: Data
    loglik: float
    loglik_se: float
    converged: bool
    warnings: tuple[str, ...]
    _details: Details

    def __repr__(self) -> str:
        verdict = "converged" if self.converged else "NOT converged"
        count = len(self.warnings)
        loglik = (
            f"loglik {self.loglik:.2f}{' (approximate)' * self._details.likelihood.approximate}"
        )
        return f"<Fit by {self.method!r}: {loglik}, {verdict}, {count} warning(s)>"

    @property
    def params(self) -> pd.Series:
        """The estimated constants, as a Series by name on their natural scale.

        Fixed parameters are in `model.params`, and `curve` gives those that vary in time.
        """
        bands = self._details.constants
        values = {name: band.columns(0.95)["estimate"][0] for name, band in bands.items()}
        return pd.Series(values, dtype=float, name="estimate").rename_axis("parameter")

    @property
    def settings(self) -> dict[str, Any]:
        """A dictionary of what the fit chose or was told, such as the step and the particles."""
        return dict(self._details.settings)

    @property
    def aic(self) -> float:
        """Akaike's information criterion, −2 loglik + 2 df, where df counts the parameters.

        With a penalised curve, df is the effective number, and this is the conditional AIC.
        """
        return -2 * self.loglik + 2 * self._details.likelihood.df

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """A dictionary of further tables, which depend on the function that made the fit."""
        return {name: table.copy() for name, table in self._details.tables.items()}

    @property
    def traces(self) -> pd.DataFrame | None:
        """The path of iterated filtering (IF2) as a table, or None if the method has none.

        Its columns are `iteration`, the `loglik` of the filter with perturbed parameters, and each
        parameter's mean.
        """
        return None if self._details.traces is None else self._details.traces.copy()

    @checked_options
    def intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Return the estimated constants with their intervals.

        Args:
            level: The probability that each interval is meant to cover.

        Returns:
            A table indexed by parameter, with the columns `estimate`, `lower` and `upper`.
        """
        tails(level)
        bands = self._details.constants.values()
        rows = [np.concatenate(list(band.columns(level).values())) for band in bands]
        return pd.DataFrame(rows, self.params.index, ["estimate", "lower", "upper"], dtype=float)

    @checked_options
    def curve(self, name: str, level: float = 0.95) -> pd.DataFrame:
        """Return a parameter or a derived quantity over time, with a pointwise band.

        For a random walk, and whatever reads one, the estimate is the median of its paths given all
        the counts. A constant is repeated in every row.

        Args:
            name: The name of the parameter or derived quantity, such as `"beta"`.
            level: The probability that each interval is meant to cover.

        Returns:
            A table with a row for each row of the data, and the columns `time`, `estimate`,
            `lower`, `upper` and `informative`. The last is False where the counts say little or
            nothing, so that the curve is only extended from elsewhere.
        """
        bands = {**self._details.constants, **self._details.curves, **self._details.derived}
        if name in bands:
            return self._by_time(bands[name].columns(level))
        if self.model is not None and name in dict(dynamics_of(self.model).derived):
            raise OptionError(
                f"{name} reads a flow, which is a total over a period and has no curve. "
                f"{phrase('se.smooth(fit)', 'Smoothing')} gives it, with its band."
            )
        if self.model is None or name not in self.model.params:
            names = bands if self.model is None else {**self.model.params, **bands}
            raise OptionError(f"There is no parameter {name!r}. {suggest(name, names)}")
        known = known_values(self.model, self.data.times, self.data)[name]
        return self._by_time(dict.fromkeys(("estimate", "lower", "upper"), known))

    @checked_options
    def rt(self, level: float = 0.95) -> pd.DataFrame:
        """Return the effective reproduction number R(t), with a pointwise band.

        For the SIR model it is β(t) S(t) / (N (γ + μ)), where S(t) is estimated from the counts up
        to t. If it reads a random walk, it is estimated from all the counts.

        Args:
            level: The probability that each interval is meant to cover.

        Returns:
            A table with the columns `time`, `estimate`, `lower`, `upper` and `informative`, as from
            `curve`.

        Raises:
            ModelError: The model has no R(t). State one with its option `reproduction`.
        """
        if self._details.reproduction is None:
            kind = declaration_of(self.model).name if self.model else "Compartments"
            how = phrase(f"se.{kind}(..., reproduction='...')", "the key 'reproduction'")
            raise ModelError(
                f"No flow of this model is an infection, so it has no R(t). State one with {how}."
            )
        return self._by_time(self._details.reproduction.columns(level))

    @checked_options
    def now(self, level: float = 0.95) -> pd.Series:
        """Return R at the last row of the data, and the growth that it implies.

        Args:
            level: The probability that the interval is meant to cover.

        Returns:
            A Series with the last row of `rt`, and three more entries. `chance_above_1` is the
            probability that R exceeds 1, as the band implies. `growth_rate` is the rate r that this
            R would lead to if it lasted, or NaN if the fit cannot tell. `doubling_time` is
            log(2) / r, and when negative is a halving time.
        """
        row = self.rt(level).iloc[-1].to_dict()
        assert self._details.reproduction is not None
        rate = float(self._details.growth.at(row["estimate"])) if self._details.growth else math.nan
        row["chance_above_1"] = chance_above(self._details.reproduction, -1, 1.0)
        row["growth_rate"] = rate
        row["doubling_time"] = math.log(2) / rate if rate else math.inf
        return pd.Series(row, name="R")

    @checked_options
    def predicted(self, level: float = 0.95, *, stream: str | None = None) -> pd.DataFrame:
        """Return each count as predicted from the earlier ones, beside the one observed.

        The predictions use parameters that were fitted to all the data, so they check the model of
        the noise, not the skill of a forecast. A fit by `method="trajectory"` predicts from its
        deterministic path alone.

        Args:
            level: The probability that each prediction interval is meant to cover.
            stream: The one stream (column of the data) to give. By default, all of them.

        Returns:
            A table with the columns `time`, `observed`, `estimate` (the mean), `lower` and `upper`.
            Several streams are stacked, with a column `stream`.
        """
        low, high = tails(level)
        predictions, tables = self._details.predictions, {}
        for name in predictions if stream is None else [one_of("stream", stream, predictions)]:
            each = predictions[name]
            observed = column_of(self._details.reported or self.data, name)
            ends = {"lower": each.quantile(low), "upper": each.quantile(high)}
            columns = {"observed": observed, "estimate": each.mean, **ends}
            tables[name] = self.data.beside_times(columns)
        return stacked(tables)

    def diagnostics(self) -> pd.DataFrame:
        """Return the residual of each count, to check how well the model fits.

        These are randomised quantile residuals (Dunn and Smyth 1996), which are close to standard
        normal if the model is right.

        Returns:
            A table with the columns `time`, `residual` and, if particles were used, `ess`, the
            filter's effective sample size. Several streams are stacked, with a column `stream`.
        """
        ess = {} if self._details.ess is None else {"ess": self._details.ess}
        tables = {}
        for name, each in self._details.predictions.items():
            residuals = quantile_residuals(each, column_of(self.data, name))
            tables[name] = self.data.beside_times({"residual": residuals, **ess})
        return stacked(tables)

    @checked_options
    def summary(self, level: float = 0.95) -> str:
        """Return a text that describes the fit in plain words.

        Args:
            level: The probability that each interval is meant to cover.
        """
        from .display.summary import summarise

        return summarise(self, level)

    @checked_options
    def plot(self, level: float = 0.95, *, groups: Any = None) -> Figure:
        """Draw the counts with their predictions, the transmission rate, and R(t).

        Args:
            level: The probability that each band is meant to cover.
            groups: For a fit with groups only, the names of those to draw.

        Returns:
            A Matplotlib figure.
        """
        from .display.plots import plot_fit

        _refuse_groups(groups)
        return plot_fit(self, level)

    @checked_options
    def plot_diagnostics(self, *, groups: Any = None) -> Figure:
        """Draw the residuals, and any effective sample sizes and traces of iterated filtering.

        Args:
            groups: For a fit with groups only, the names of those to draw.

        Returns:
            A Matplotlib figure.
        """
        from .display.plots import plot_diagnostics

        _refuse_groups(groups)
        return plot_diagnostics(self)

    def plot_traces(self, names: Any = None) -> Figure:
        """Draw the path of every search of `method="if2"`, or of every chain of `posterior`.

        Args:
            names: The constants or coefficients to draw. By default, the constants and a few
                coefficients of each curve.

        Returns:
            A Matplotlib figure.
        """
        from .display.trace_plots import plot_traces

        return plot_traces(self, names)

    def plot_pairs(self, names: Any = None) -> Figure:
        """Draw the parameters against each other in pairs, to show how they trade off.

        The points are the draws of `bootstrap` or `posterior`, or else the starts and ends of the
        searches of `method="if2"`.

        Args:
            names: The constants or coefficients to draw, as in `plot_traces`.

        Returns:
            A Matplotlib figure.
        """
        from .display.trace_plots import plot_pairs

        return plot_pairs(self, names)

    def to_arviz(self) -> Any:
        """Return the chains of `posterior` as ArviZ data. It needs the extra `arviz`."""
        from .display.mcmc import to_arviz

        return to_arviz(self)

    @checked_options
    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fit to a file that `se.load` opens.

        The file is one zip archive of JSON and arrays. It is written whole or not at all.

        Args:
            path: The file to write, such as `"fit.zip"`. Its folder must exist.
            overwrite: True replaces any file silently. Otherwise an earlier saved fit is replaced
                with a warning, and any other file is refused.
        """
        from .storage.saving import save

        save(self, path, overwrite)

    @checked_options
    def report(
        self,
        path: str | os.PathLike[str],
        *,
        level: float = 0.95,
        forecast: pd.DataFrame | None = None,
        title: str | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write a report of the fit as one self-contained web page.

        The page holds the counts themselves, so share it only with those who may see them.

        Args:
            path: The file to write, such as `"report.html"`. Its folder must exist.
            level: The probability that each interval is meant to cover.
            forecast: A table from `se.forecast`, to show in the report.
            title: The title of the page.
            overwrite: Whether to replace a file that exists. Otherwise that is an error.
        """
        from .display.report import write_report

        write_report(self, path, level=level, forecast=forecast, title=title, overwrite=overwrite)

    def _repr_html_(self) -> str:
        from .display.report import short_html

        return short_html(self)

    def _by_time(self, columns: Mapping[str, Any]) -> pd.DataFrame:
        full = {name: np.broadcast_to(each, len(self.data)) for name, each in columns.items()}
        marks = self._details.informative
        marks = predicted_rows(self.data, self._details.predictions) if marks is None else marks
        return self.data.beside_times({**full, "informative": marks})


def _refuse_groups(groups: Any) -> None:
    if groups is not None:
        raise OptionError("groups is for a fit of data with groups, and these have none. Drop it.")


def details_of(fit: Fit) -> Details:
    """Return the parts of a fit that are the package's own."""
    return fit._details


def amended(fit: Fit, **changes: Any) -> Fit:
    """Return a fit with other values for some of its attributes or details."""
    details = {name: changes.pop(name) for name in Details._fields if name in changes}
    return replace(fit, **changes, _details=fit._details._replace(**details))


def stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Return one stream's table as it is, and several as one with a column `stream`."""
    if not tables:
        raise ModelError(
            "Predictions need draws of reports. Give the Markov model a report function."
        )
    if len(tables) == 1:
        return next(iter(tables.values()))
    return pd.concat([each.assign(stream=name) for name, each in tables.items()], ignore_index=True)
