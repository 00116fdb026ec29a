"""`compare`: several fits side by side."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._typing import Floats
from ..data.table import column_of
from ..errors import OptionError, listing, warn
from ..models.model import dynamics_of, role_of
from ..options import checked_options, one_of
from ..results.bands import tails
from ..results.fit import Fit, details_of
from ..uncertainty.fitted_objective import require_fit
from ..uncertainty.group_parts import series_of, used_blocks

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Several fits side by side, as `compare` returns them.

    Attributes:
        criterion: The criterion by which they are ranked, `"aic"` or `"bic"`.
        warnings: Why some fits could not be ranked against others, or a ranking is in doubt.
    """

    criterion: str
    warnings: tuple[str, ...]
    _fits: Mapping[str, Fit]
    _table: pd.DataFrame

    def __repr__(self) -> str:
        return str(self._table.to_string(float_format="{:.5g}".format))

    @property
    def table(self) -> pd.DataFrame:
        """A table with a row for each fit, indexed by its name.

        Its columns are `method`, `loglik`, `loglik_se`, `df`, `aic`, `bic`, `group`, `delta`,
        `rank`, `converged`, `seconds` and the estimated constants. Fits with the same number in
        `group` can be compared. Among those, `delta` is how far the criterion lies above the best,
        and `rank` is 1 for the best. Both are blank for a fit without a rival.
        """
        return self._table.copy()

    @checked_options
    def intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Return the estimated constants of every fit, with their intervals.

        Args:
            level: The probability that each interval is meant to cover.

        Returns:
            A table with the columns `fit`, `parameter`, `estimate`, `lower` and `upper`.
        """
        tables = {name: fit.intervals(level) for name, fit in self._fits.items()}
        return pd.concat(tables, names=["fit"]).reset_index()

    @checked_options
    def plot(self, level: float = 0.95) -> Figure:
        """Draw the fits' curves, R(t), constants, criteria and run times.

        Args:
            level: The probability that each interval is meant to cover.

        Returns:
            A Matplotlib figure.
        """
        from .figures import plot_comparison

        tails(level)
        return plot_comparison(self._fits, self._table, self.criterion, level)


@checked_options
def compare(fits: Mapping[str, Fit] | Iterable[Fit], *, criterion: str = "aic") -> Comparison:
    """Set fits side by side, and rank those whose likelihoods can be compared.

    With df the effective number of parameters, and n the number of rows that the likelihood
    scores::

        AIC = −2 loglik + 2 df
        BIC = −2 loglik + df log n

    Fits are ranked against each other only if they score the same observations in the same measure.
    A probability cannot be set against a density, nor a block filter's approximation against an
    exact value. Where the data have groups, n counts the rows of all of them, and their order does
    not matter.

    A random walk's likelihood is integrated over its paths, and its df counts only constants. A
    spline's likelihood is conditional on the fitted curve, whose df is effective. The two kinds are
    ranked together, with a warning, and a column `curves` tells them apart.

    Args:
        fits: A mapping from names to fits, or a list of fits, which are then named by their
            methods.
        criterion: What to rank by, `"aic"` or `"bic"`. Lower is better.

    Returns:
        A `Comparison`.
    """
    criterion, named = one_of("criterion", criterion, ("aic", "bic")), _named(fits)
    table = pd.DataFrame([_row(fit) for fit in named.values()], pd.Index(named, name="fit"))
    scored = np.isfinite(table["aic"])
    leaders: list[Fit] = []
    groups = []
    for fit, usable in zip(named.values(), scored, strict=True):
        if usable and all(_difference(fit, each) for each in leaders):
            leaders.append(fit)
        places = (i for i, each in enumerate(leaders, 1) if not _difference(fit, each))
        groups.append(next(places) if usable else None)
    # Rivals need one n, though one may have as groups what the other has as streams of a row.
    rows = pd.Series(map(_scored_rows, named.values()), table.index).clip(lower=1)
    rows = rows.groupby(np.array([x or -i for i, x in enumerate(groups)])).transform("max")
    table["bic"] = -2 * table["loglik"] + table["df"] * np.log(rows)
    table["group"] = pd.array(groups, dtype="Int64")
    scores = table[criterion].groupby(table["group"])
    rivalled = scores.transform("size") > 1
    table["delta"] = (table[criterion] - scores.transform("min")).where(rivalled)
    table["rank"] = scores.rank(method="min").where(rivalled).astype("Int64")
    treatments = [_treatment(fit) for fit in named.values()]
    if any("integrated" in each for each in treatments):
        table["curves"] = treatments
    table["converged"] = [fit.converged for fit in named.values()]
    table["seconds"] = [details_of(fit).call.seconds for fit in named.values()]
    estimates = pd.DataFrame([fit.params.to_dict() for fit in named.values()], table.index)
    table = table.join(estimates.rename(columns={name: f"{name}_estimate" for name in table}))
    return Comparison(criterion, warn(_notes(table, leaders)), named, table)


def _named(fits: Any) -> dict[str, Fit]:
    if not isinstance(fits, Iterable) or isinstance(fits, str):
        raise OptionError("compare needs a list of fits, or a dictionary of them by name.")
    if isinstance(fits, Mapping):
        named = {str(name): require_fit(fit, "compare") for name, fit in fits.items()}
    else:
        listed, named = [require_fit(fit, "compare") for fit in fits], {}
        total, seen = Counter(fit.method for fit in listed), Counter[str]()
        for fit in listed:
            seen[fit.method] += 1
            named[fit.method + f" {seen[fit.method]}" * (total[fit.method] > 1)] = fit
    if not named:
        raise OptionError("compare was given no fits.")
    return named


def _row(fit: Fit) -> dict[str, Any]:
    df = details_of(fit).likelihood.df
    return {
        "method": fit.method,
        "loglik": fit.loglik,
        "loglik_se": fit.loglik_se,
        "df": df,
        "aic": fit.aic,
    }


def _scored_rows(fit: Fit) -> int:
    return sum(int((~np.isnan(_scored(x))).any(axis=1).sum()) for x in series_of(fit))


def _observations(fit: Fit) -> list[bytes]:
    """Return the times and values that are scored in each stream of each group, in one order."""
    return sorted(
        (np.column_stack([each.data.times, values])[~np.isnan(values)] + 0.0).tobytes()
        for each in series_of(fit)
        for values in _scored(each).T
        if not np.isnan(values).all()
    )


def _treatment(fit: Fit) -> str:
    """Say what a fit's likelihood does with the parameters that vary in time."""
    walking = fitted = False
    for each in series_of(fit):
        walks = set(dynamics_of(each.model).walk_names) if each.model else set()
        curves = (x for x in details_of(each).curves if role_of(each.model, x) != "weekday")
        walking |= bool(walks)
        fitted |= each.model is None or not walks.issuperset(curves)
    return " and ".join(["integrated"] * walking + ["conditional"] * fitted) or "none"


def _scored(fit: Fit) -> Floats:
    """Return the values [row, stream] that a likelihood is of, and NaN for all others."""
    details = details_of(fit)
    names = sorted(details.predictions or fit.data.columns)
    values = np.column_stack([column_of(fit.data, name) for name in names])
    if fit.model is None:  # it makes no prediction where it only conditions
        values[np.isnan(np.column_stack([details.predictions[x].mean for x in names]))] = np.nan
    elif dynamics_of(fit.model).observes_state:
        values[0] = np.nan
    return values


def _difference(first: Fit, second: Fit) -> str:
    """Return why two likelihoods cannot be compared, or nothing if they can."""
    if _observations(first) != _observations(second):
        return "they score different observations"
    measures = details_of(first).likelihood.measure, details_of(second).likelihood.measure
    if used_blocks(first) != used_blocks(second):
        return (
            "a block filter's likelihood is approximate, by an amount that is not known. Fit both "
            "with the same kind of filter"
        )
    if measures[0] != measures[1]:
        return "their measures differ: {!r} and {!r}".format(*measures)
    return ""


def _notes(table: pd.DataFrame, leaders: list[Fit]) -> list[str]:
    def members(group: int) -> str:
        return listing(map(repr, table.index[table["group"].eq(group).fillna(False)]))

    notes = [
        f"{members(group)} cannot be ranked against {members(1)}, because "
        f"{_difference(leader, leaders[0])}. Ranks hold only within a group."
        for group, leader in enumerate(leaders[1:], 2)
    ]
    notes += [
        f"{members(group)} are ranked by block filters' likelihoods. Those are approximate, and "
        "more so for a model whose groups mix more, so a small difference means little."
        for group, leader in enumerate(leaders, 1)
        if used_blocks(leader) and table["group"].eq(group).sum() > 1
    ]
    if len(unscored := table.index[table["group"].isna()]):
        notes.append(f"{listing(map(repr, unscored))} cannot be ranked: no finite likelihood.")
    if len(stuck := table.index[~table["converged"] & table["rank"].notna()]):
        notes.append(f"{listing(map(repr, stuck))} did not converge, so may be ranked too low.")
    for _, own in table.dropna(subset="rank").sort_values("delta").groupby("group"):
        kinds = own["curves"] if "curves" in own else pd.Series(dtype=str)
        walking, fitted = (
            kinds.index[kinds.str.contains(x)] for x in ("integrated", "conditional")
        )
        if len(walking) and len(fitted) and len({*kinds} - {"none"}) > 1:
            notes.append(
                f"The likelihood of {listing(map(repr, walking))} is integrated over the paths of "
                f"a random walk, while that of {listing(map(repr, fitted))} is conditional on a "
                "curve fitted to the same counts, which flatters it. The criterion allows for that "
                "only in part, and leans to the fitted curve. Compare their bands and forecasts."
            )
        gap, error = own["delta"].iloc[1], 2 * math.hypot(*own["loglik_se"].iloc[:2])
        if gap < 2 * error and error > 0.5:
            notes.append(
                f"{listing(map(repr, own.index[:2]))} differ by {gap:.1f}, which is within the "
                f"Monte Carlo error (± {error:.1f}). Fit with more particles to tell them apart."
            )
    return notes
