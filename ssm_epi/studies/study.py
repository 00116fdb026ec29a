"""`study`: how methods perform on epidemics whose truth is known."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..errors import OptionError, warn
from ..options import checked_options, one_of, whole_number
from ..parallel.progress import Progress
from ..parallel.run import Run
from ..parallel.seeds import generator
from ..results.bands import tails
from .scores import collect, score
from .trials import Trial, Trials, checked_method, checked_scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The results of a simulation study, as `study` returns them.

    Attributes:
        level: The nominal coverage of the intervals that were scored.
        scale: The scale on which errors and widths are measured, `"natural"` or `"log"`.
        warnings: Which methods failed, and why.
    """

    level: float
    scale: str
    warnings: tuple[str, ...]
    _table: pd.DataFrame
    _estimates: pd.DataFrame
    _runs: pd.DataFrame

    def __repr__(self) -> str:
        shown = self._table[[name for name in self._table if not name.endswith("_se")]]
        return str(shown.to_string(index=False, float_format="{:.3g}".format))

    @property
    def table(self) -> pd.DataFrame:
        """A table of scores, with a row for each `scenario`, `method` and `quantity`.

        It has the number of `replicates` scored, the scores `bias`, `rmse`, `ise`, `coverage` and
        `width` that `study` defines, the mean `seconds` of a fit, and the numbers of fits that were
        `failures` or `unconverged`. A column such as `bias_se` is the Monte Carlo standard error of
        its score.
        """
        return self._table.copy()

    @property
    def estimates(self) -> pd.DataFrame:
        """A table of every estimate beside the truth.

        Its columns are `scenario`, `method`, `replicate`, `quantity`, `time` (blank for a
        constant), `truth`, `estimate`, `lower` and `upper`.
        """
        return self._estimates.copy()

    @property
    def runs(self) -> pd.DataFrame:
        """A table with a row for each fit.

        Its columns are `scenario`, `method`, `replicate`, `seconds`, `converged`, and the `error`
        if it failed.
        """
        return self._runs.copy()

    def plot(self) -> Figure:
        """Return a figure of each quantity's bias, RMSE, coverage and width, by method."""
        from .figures import plot_scores

        return plot_scores(self._table, self.level, self.scale)

    def plot_curves(self, quantity: str | None = None) -> Figure:
        """Draw the estimates of a curve around the truth, and their coverage, over time.

        Args:
            quantity: The name of the curve, such as `"beta"` or `"R(t)"`. By default, the first.

        Returns:
            A Matplotlib figure.
        """
        from .figures import plot_curves

        curves = self._estimates.dropna(subset="time")
        if curves.empty:
            raise OptionError("No method of this study estimated a curve. Use plot().")
        names = curves["quantity"].unique()
        chosen = names[0] if quantity is None else one_of("quantity", quantity, names)
        return plot_curves(curves[curves["quantity"] == chosen], self.level)


@checked_options
def study(
    scenarios: Any,
    methods: Any,
    *,
    times: Any = None,
    replicates: int = 100,
    keep: Callable[[pd.DataFrame], bool] | None = None,
    level: float = 0.95,
    scale: str = "natural",
    seed: Any = None,
    workers: Any = 1,
    folder: Any = None,
    progress: bool | None = None,
) -> Study:
    """Simulate each scenario many times, fit every data set by every method, and score the fits.

    Whatever a fit estimates and the scenario knows is scored, R(t) included. With e the estimate
    less the truth::

        bias      the mean of e
        rmse      the square root of the mean of e²
        ise       the mean of ∫ e² dt, for curves
        coverage  the share of intervals that hold the truth
        width     the mean length of the intervals

    A curve's scores are first averaged over its rows. Standard errors come from the spread among
    the replicates. A group's own quantities are named as in `rho[north]` and `R(t)[north]`.

    Args:
        scenarios: A mapping from names to the truths to simulate. Each is a model with nothing left
            to estimate, or a function of a NumPy generator that returns the data and the truth.
            That truth is a mapping from parameters, or `"R(t)"`, to a number or a value for each
            row.
        methods: A mapping from names to the ways to fit. Each is a model, or a mapping with the
            `model` and any of `method`, `outliers` and the method's own options in `fit`. It can
            also be a function of the data and a seed that returns a `Fit`, or fits by name.
        times: The times at which the scenarios that are models report, as in `simulate`.
        replicates: The number of data sets of each scenario. All methods get the same ones.
        keep: A function that is given a table simulated from a model, and returns True to use it or
            False to draw again, as when the outbreak died out.
        level: The nominal coverage of the intervals that are scored.
        scale: `"natural"` scores the values as they are. `"log"` scores the logarithms of the
            estimates, bounds and truths.
        seed: A whole number, or a NumPy generator, that makes the result repeatable.
        workers: Where the work runs: a number of processes, an executor, a Dask `Client`, or the
            address of a Dask scheduler.
        folder: A folder that keeps each finished fit. A later call resumes from those, and can add
            replicates, scenarios and methods.
        progress: Whether to show a progress bar. By default one is shown for long work at a
            terminal or in a notebook.

    Returns:
        A `Study`.
    """
    tails(level)
    replicates = whole_number("replicates", replicates)
    scale = one_of("scale", scale, ("natural", "log"))
    if keep is not None and not callable(keep):
        raise OptionError(
            "keep must be a function of a simulated table that returns True or False."
        )
    drawn = {x: checked_scenario(x, each, times, keep) for x, each in _named("scenario", scenarios)}
    fitted = {name: checked_method(name, each) for name, each in _named("method", methods)}
    identity = {
        "the kind of run": "study",
        "the level": level,
        **{f"the scenario {name!r}": each for name, each in drawn.items()},
        **{f"the method {name!r}": each for name, each in fitted.items()},
    }
    trials = [Trial(s, m, i) for i in range(1, replicates + 1) for s in drawn for m in fitted]
    with Run(workers, generator(seed), folder, identity) as run, Progress(progress) as bar:
        bar.stage("Fitting", len(trials))
        job = Trials(drawn, fitted, level, run.key)
        results = run.map(job, {repr(tuple(each)): each for each in trials}, bar.tick)
    estimates, runs = collect(trials, results)
    table, notes = score(estimates, runs, log=scale == "log")
    return Study(level, scale, warn([*notes, *run.notes]), table, estimates, runs)


def _named(kind: str, given: Any) -> list[tuple[str, Any]]:
    if not isinstance(given, Mapping) or not given or not all(isinstance(x, str) for x in given):
        raise OptionError(
            f"{kind}s must be a dictionary by name, such as {{'my {kind}': se.sir(...)}}."
        )
    return list(given.items())
