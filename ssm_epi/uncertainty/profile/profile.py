"""`profile`: the likelihood of one constant, maximised over all else."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...errors import ModelError, OptionError, listing, option_name, warn
from ...likelihoods.particle.choice import better_proposal
from ...likelihoods.particle.filter import PROPOSALS
from ...methods import method_of
from ...models.groups.grouped import ANY, Grouped, pooled_names
from ...models.layout import Entry
from ...models.model import dynamics_of
from ...models.parameters.links import Link
from ...options import checked_options, is_number, whole_number
from ...parallel.pieces import Failure, Result
from ...parallel.run import commonest_reason
from ...parallel.seeds import named_generator
from ...results.bands import OPEN_BEYOND, tails
from ...results.fit import Fit, details_of
from ..fitted_objective import FittedObjective, particle_offset, require_fit, running
from ..group_parts import blocks_of, full_name, plain_fits, series_of, used_blocks
from .held_constant import held_constant
from .mcap import Smoothed, smooth
from .points import PanelPoint, ProfilePoint, trace_guide

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SWARM = 2048  # for IF2, whose particles no guide steers
_FEWEST = 5
_EXTENSIONS = 3
_HOPELESS = 25.0  # units below the best; filters fail out there, and would swamp the smoother


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """The profile likelihood of one constant, as `profile` returns it.

    Attributes:
        name: The name of the constant.
        level: The confidence level to which `lower`, `upper` and `open_sides` refer.
        warnings: The warnings about the interval and the points.
    """

    name: str
    level: float
    warnings: tuple[str, ...]
    _link: Link
    _curve: Smoothed
    _table: pd.DataFrame

    def __repr__(self) -> str:
        sides = f", open on the {listing(self.open_sides)} side" if self.open_sides else ""
        return (
            f"<Profile of {self.name}: {self.estimate:.4g}, {100 * self.level:g}% interval "
            f"{self.lower:.4g} to {self.upper:.4g}{sides}>"
        )

    @property
    def table(self) -> pd.DataFrame:
        """A table with a row for each point of the profile.

        It has the constant that was held and those that were maximised over, then `loglik`, its
        Monte Carlo error `loglik_se`, `penalised` (with any priors and roughness penalty), and
        `smoothed`, the curve through those values from which the interval is read.
        """
        return self._table.copy()

    @property
    def estimate(self) -> float:
        """The value at which the smoothed profile is highest."""
        return float(self._link.natural(self._curve.peak))

    @property
    def lower(self) -> float:
        """The lower end of the interval, or the parameter's own limit if that side is open."""
        return self.interval()[0]

    @property
    def upper(self) -> float:
        """The upper end of the interval, or the parameter's own limit if that side is open."""
        return self.interval()[1]

    @property
    def open_sides(self) -> tuple[str, ...]:
        """The sides (`"lower"`, `"upper"`) on which the profile never falls to the cut-off."""
        ends = zip(("lower", "upper"), self._curve.ends(self.level), strict=True)
        return tuple(side for side, end in ends if math.isinf(end))

    @checked_options
    def interval(self, level: float | None = None) -> tuple[float, float]:
        """Return the confidence interval at any level, as `(lower, upper)`.

        Args:
            level: The confidence level. By default, the one that `profile` was given.
        """
        ends = self._curve.ends(self.level if level is None else level)
        lower, upper = np.where(np.isinf(ends), self._link, [self._link.natural(x) for x in ends])
        return float(lower), float(upper)

    def plot(self) -> Figure:
        """Return a figure of the points, the smoothed profile, the cut-off and the interval."""
        import matplotlib.pyplot as plt

        from ...results.display.style import BLUE, INK, ORANGE, style_axes
        from ...results.display.trace_plots import spans_decades

        table, curve, name = self._table.dropna(subset="smoothed"), self._curve, self.name
        figure, axes = plt.subplots(figsize=(7, 4.2), layout="constrained")
        values, top = self._link.natural(curve.grid), curve.heights.max()
        errors = 2 * table["loglik_se"].replace(np.inf, np.nan)
        heights = table["penalised"] - top
        axes.errorbar(table[name], heights, errors, fmt="o", color=INK, ms=4, lw=0.8)
        axes.plot(values, curve.heights - top, color=BLUE)
        cutoff = curve.cutoff(self.level) - top
        axes.axhline(cutoff, color=ORANGE, ls="--", lw=1)
        lower, upper = np.clip(self.interval(), values[0], values[-1])
        axes.axvspan(lower, upper, color=BLUE, alpha=0.1, lw=0)
        axes.set(xlabel=name, ylabel="log-likelihood, from its maximum")
        axes.set_ylim(bottom=max(axes.get_ylim()[0], 5 * cutoff))
        if spans_decades(table[name]):
            axes.set_xscale("log")
        style_axes(axes, repr(self).strip("<>"))
        return figure


@checked_options
def profile(
    fit: Fit,
    name: str,
    *,
    values: Any = None,
    points: int = 21,
    level: float = 0.95,
    particles: int | None = None,
    iterations: int | None = None,
    replicates: int | None = None,
    seed: Any = None,
    workers: Any = 1,
    folder: Any = None,
    progress: bool | None = None,
) -> Profile:
    """Find a constant's confidence interval from its profile likelihood.

    The constant is held at each of several values, and the likelihood is maximised over the other
    parameters. The interval is where the smoothed profile lies within this distance of its maximum
    (Ionides, Bretó, Park, Smith and King 2017)::

        χ² (1/2 + a se²)

    Here χ² is the quantile at `level` of the chi-squared distribution with one degree of freedom,
    and −a is the profile's quadratic coefficient near the maximum. se is the Monte Carlo error of
    the maximum's position, which is 0 for a likelihood without noise. Priors and the fit's
    roughness penalty stay in the profile.

    Args:
        fit: The fit of a model. The likelihood that it used is the one profiled.
        name: The name of an estimated constant. A group's own is named as in `rho[north]`.
        values: The values at which to hold it, five or more. By default they span the 99% interval,
            and more are added on a side where the profile has not yet fallen.
        points: The number of values to begin with, if `values` is not given.
        level: The confidence level of the interval.
        particles: For a fit that used particles, the number in each filter. By default, the fit's.
        iterations: For a fit that used particles, the passes of iterated filtering at each point,
            by default 20. A panel that shares or pools estimates makes none.
        replicates: For a fit that used particles, the number of filters that estimate the
            likelihood at each point, by default 5.
        seed: A whole number, or a NumPy generator, that makes the result repeatable.
        workers: Where the work runs: a number of processes, an executor, a Dask `Client`, or the
            address of a Dask scheduler.
        folder: A folder that keeps each finished point. A later call resumes from those.
        progress: Whether to show a progress bar. By default one is shown for long work at a
            terminal or in a notebook.

    Returns:
        A `Profile`.
    """
    tails(level)
    rebuilt, entry, owner = held_constant(require_fit(fit, "profile"), name)
    points, parts = whole_number("points", points, _FEWEST), plain_fits(fit)
    places = None if values is None else _given_places(entry, values)
    own = parts.get(owner, fit)  # whose likelihood is profiled
    noisy, given = method_of(fit.method).particles, particles is not None
    if not noisy and (particles, iterations, replicates) != (None, None, None):
        raise OptionError(
            f"particles, iterations and replicates are for particle fits, not {fit.method!r}."
        )
    if rebuilt.panel and iterations:
        raise OptionError(
            "The profile of a panel that shares or pools has no passes of IF2: its filters score "
            f"the points of the smooth likelihood. Leave out {option_name('iterations')}."
        )
    if given or (noisy and not rebuilt.panel):
        particles = whole_number("particles", particles if given else own.settings["particles"], 2)
    iterations = whole_number("iterations", 20 if iterations is None else iterations, 0)
    replicates = whole_number("replicates", 5 if replicates is None else replicates, 2)
    sizes, found = (particles, iterations, replicates), dict[float, Result | Failure]()
    with running(fit, f"profile of {name}", sizes, seed, workers, folder, progress) as (run, bar):
        job: Any = ProfilePoint(rebuilt, entry.first, *sizes)
        if noisy and rebuilt.panel:
            each = {group: x.settings for group, x in parts.items()}
            filters = {
                group: (particles or x["particles"], replicates, PROPOSALS[x["proposal"]])
                for group, x in each.items()
            }
            job = PanelPoint(rebuilt, entry.first, particle_offset(rebuilt), filters)
        elif particles is not None:
            (plan,), rng = (
                rebuilt.plans(rebuilt.optimum.theta),
                named_generator(run.key, "proposal"),
            )
            swarm = _SWARM if not given and own.settings.get("proposal") == "guided" else 0
            chosen = blocks_of(fit) or better_proposal(plan, rng, particles)
            job = job._replace(proposal=chosen, swarm=swarm)
        guide = trace_guide(rebuilt, entry, bar)
        places = guide.places(points) if places is None else places
        for _ in range(1 + _EXTENSIONS * (values is None)):
            bar.stage(f"Profiling {name}", len(places))
            items = {f"point {x:.10g}": guide.start(x) for x in places}
            found |= zip(places, run.map(job, items, bar.tick), strict=True)
            result = _collected(entry, level, dict(sorted(found.items())))
            places = _further(result, sorted(found), rebuilt.optimum.theta[entry.first])
            if not len(places):
                break
    done = [each for _, each in sorted(found.items())]
    notes = [
        *_notes(result, fit if owner == ANY else own, done, given=values is not None),
        *run.notes,
    ]
    table = _with_constants(result._table, done, rebuilt, fit, owner)
    if owner != ANY:  # the other groups stay at their maxima
        table[["loglik", "penalised", "smoothed"]] += (rest := fit.loglik - own.loglik)
        result = replace(
            result, _curve=result._curve._replace(heights=result._curve.heights + rest)
        )
    return replace(result, warnings=warn(notes), _table=table)


def _with_constants(
    table: pd.DataFrame, done: list[Any], rebuilt: FittedObjective, fit: Fit, owner: str
) -> pd.DataFrame:
    """Put the constants that were maximised over after the one that was held."""
    lost = np.full(len(rebuilt.optimum.theta), np.nan)
    thetas = np.column_stack([lost if isinstance(x, Failure) else x["theta"] for x in done])
    others = {
        full_name(x.name, group or owner, fit): x.link.natural(own[x.first])
        for group, (problem, own) in rebuilt.series(thetas).items()
        for x in problem.layout.constants
    }
    held, *rest = table
    return pd.DataFrame({held: None} | others | {x: table[x] for x in (held, *rest)})


def _given_places(entry: Entry, values: Any) -> Floats:
    numbers, (lower, upper) = np.ravel(values).tolist(), entry.link
    for value in numbers:
        if not is_number(value) or not lower < value < upper:
            raise OptionError(
                f"values: {entry.name} must be between {lower:g} and {upper:g}, not {value!r}."
            )
    if len(set(numbers)) < _FEWEST:
        raise OptionError(f"values needs {_FEWEST} different values or more.")
    return np.asarray(entry.link.unconstrained(np.unique(numbers).astype(float)))


def _collected(entry: Entry, level: float, found: dict[float, Result | Failure]) -> Profile:
    places = np.array(list(found))
    done = [{} if isinstance(each, Failure) else each for each in found.values()]
    loglik, se, heights, guide = (
        np.array([each.get(x, np.nan) for each in done], dtype=float)
        for x in ("loglik", "loglik_se", "height", "guide")
    )
    best = np.max(heights, where=np.isfinite(heights), initial=-np.inf)
    low = ~np.isnan(heights) & ~(heights > best - _HOPELESS)
    usable = ~np.isnan(heights) & ~low
    if usable.sum() < _FEWEST:
        reason = "Give values= closer to the estimate, or use more particles."
        reason = commonest_reason(list(found.values())) if np.isnan(heights).any() else reason
        raise ModelError(f"Only {usable.sum()} points of the profile can be used. {reason}")
    guide = guide if np.isfinite(guide[usable]).all() else np.zeros_like(guide)
    curve = smooth(places[usable], heights[usable], guide[usable])
    # A point far down, or impossible, still closes its side.
    below = np.flatnonzero(low & (places < curve.grid[0]))[-1:]
    above = np.flatnonzero(low & (places > curve.grid[-1]))[:1]
    floored = np.maximum(heights, best - _HOPELESS)
    curve = curve._replace(
        grid=np.concatenate([places[below], curve.grid, places[above]]),
        heights=np.concatenate([floored[below], curve.heights, floored[above]]),
    )
    table = {entry.name: entry.link.natural(places)}
    table |= {"loglik": loglik, "loglik_se": se, "penalised": heights}
    table["smoothed"] = np.where(usable, np.interp(places, curve.grid, curve.heights), np.nan)
    return Profile(entry.name, level, (), entry.link, curve, pd.DataFrame(table))


def _further(result: Profile, places: list[float], estimate: float) -> Floats:
    """Return three more places beyond each end at which the interval is still open."""
    more, reach = [], np.inf if result._link.is_identity else OPEN_BEYOND
    for side in result.open_sides:
        end, sign = (places[0], -1) if side == "lower" else (places[-1], 1)
        stride = min((places[-1] - places[0]) / 2, reach - sign * (end - estimate))
        if stride > 0.05 * (places[-1] - places[0]):
            more += [end + sign * stride * share for share in (0.25, 0.55, 1)]
    return np.array(more)


def _notes(result: Profile, fit: Fit, points: list[Result | Failure], *, given: bool) -> list[str]:
    name, table, notes = result.name, result._table, []
    for side in result.open_sides:
        last = table[name].iloc[0 if side == "lower" else -1]
        advice = "Try values= further out." if given else f"The data set no {side} limit to it."
        notes.append(
            f"The interval of {name} is open on its {side} side: the profile is still above the "
            f"cut-off at {last:.4g}. {advice}"
        )
    if failed := sum(isinstance(each, Failure) for each in points):
        notes.append(f"{failed} of {len(points)} points failed. {commonest_reason(points)}")
    if stuck := sum(isinstance(each, dict) and not each["converged"] for each in points):
        notes.append(f"The search stopped short at {stuck} points, so the interval may be narrow.")
    best = table.loc[table["smoothed"].idxmax()]
    # A penalty gives up some likelihood, so only without one is a gain a fault.
    penalised = isinstance(fit.model, Grouped) and pooled_names(fit.model)
    curves = penalised or any(
        details_of(x).curves.keys() - set(dynamics_of(x.model).walk_names if x.model else ())
        for x in series_of(fit)
    )
    gain, noise = best["loglik"] - fit.loglik, math.hypot(best["loglik_se"], fit.loglik_se)
    if gain > 1 + 3 * noise and not curves:
        notes.append(
            f"At {name} = {best[name]:.4g} the log-likelihood is {gain:.1f} above the fit's. Fit "
            "again from there, with starts=."
        )
    if (typical := table["loglik_se"].median()) > 1:
        notes.append(f"The points are noisy (± {typical:.1f}). Use more particles.")
    if used_blocks(fit):
        notes.append(f"This profiles the block filter's likelihood, so {name}'s is approximate.")
    return notes
