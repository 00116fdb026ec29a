"""`pfilter`: one run of the particle filter, with all that it has to tell."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...compiler.runner import require_room
from ...data.groups import by_group, long_table
from ...data.times import from_axis
from ...errors import negbin_option, option_name, spell, warn
from ...models.groups.grouped import mixing_of
from ...models.model import Model, dynamics_of
from ...options import checked_options, true_or_false, whole_number
from ...parallel.seeds import generator
from ...simulation.inputs import Plan
from ..match_data import known_plan
from ..match_groups import as_one, match_groups
from ..panel import each_alone, require_one_worker
from .blocks import APPROXIMATE
from .choice import asked_proposal, better_proposal
from .filter import (
    BLOCKS,
    BOOTSTRAP,
    GUIDED,
    FilterRun,
    FilterStep,
    Proposal,
    run_filter,
    trace_back,
)

DEFAULT_PARTICLES = 10_000
_THIN, _BEHIND = 0.05, 3.0  # a share of the particles, and log-likelihood units


@dataclass(frozen=True, eq=False, repr=False)
class FilterResult:
    """One run of the particle filter, as `pfilter` returns it.

    With groups, the tables are by `group` too. The exception is a joint filter of groups that mix,
    whose `terms` and `ess` belong to all groups together.

    Attributes:
        loglik: The log of the filter's estimate of the likelihood. That estimate is unbiased,
            unless it comes from the block filter of groups that mix.
        terms: A Series by time of log p(count given the earlier counts). They add up to `loglik`.
        ess: A Series by time of the effective sample size, (Σw)² / Σw², of the weights w by which
            the particles are resampled.
        states: A table of `time` and the mean of each compartment and random walk, given the counts
            up to that time.
        paths: With `paths=True`, a table of the ancestry of each final particle, with `particle`,
            `time` and the compartments. Otherwise None.
        warnings: The warnings about the data and the run.
        proposal: The name of the proposal that was used.
    """

    loglik: float
    terms: pd.Series
    ess: pd.Series
    states: pd.DataFrame
    paths: pd.DataFrame | None
    warnings: tuple[str, ...]
    proposal: str = "bootstrap"

    def __repr__(self) -> str:
        kind = "approximate loglik" if self.proposal == BLOCKS.name else "loglik"
        return f"<FilterResult: {kind} {self.loglik:.2f}, least ESS {self.ess.min():.0f}>"

    def to_frame(self) -> pd.DataFrame:
        """Return one table of `time`, `loglik` (the terms), `ess` and the filtered states."""
        table = pd.concat([self.terms, self.ess], axis=1).reset_index()
        shared = self.terms.index.names  # a joint filter's terms are the same in every group's row
        merged = self.states.merge(table, on=shared)
        return merged[
            list(dict.fromkeys([*merged.columns.intersection(["group"]), *table, *merged]))
        ]


@checked_options
def pfilter(
    model: Model,
    data: Any,
    *,
    particles: int = DEFAULT_PARTICLES,
    seed: Any = None,
    threads: int = 1,
    paths: bool = False,
    proposal: str = "bootstrap",
    blocks: bool = False,
    workers: Any = 1,
) -> FilterResult:
    """Run the particle filter once, for the likelihood and the hidden states.

    The filter simulates many copies of the epidemic, called particles. At each row it weights them
    by how well they explain the count, and resamples them systematically. The likelihood is the
    product over the rows of the mean weight (Park 2019, section 2.3).

    Args:
        model: A model with nothing left to estimate, such as the `model` of a fit.
        data: The counts, as `Data` or as anything that `read` takes.
        particles: The number of particles. The Monte Carlo variance falls in inverse proportion.
        seed: A whole number, or a NumPy generator, that makes the result repeatable.
        threads: How many threads share the particles. The result does not depend on it.
        paths: Whether to keep every particle's history. The memory needed grows with particles
            times rows.
        proposal: How the particles move. `"bootstrap"` moves them as the model does, and weights
            them by the probability of the count given the state. `"guided"` tilts each draw towards
            all the counts to come, and corrects for that in the weight (Guarniero, Johansen and Lee
            2017). `"auto"` tries both, and takes the one with less variance for the time spent. All
            three estimate the likelihood without bias.
        blocks: For groups that mix, True uses the block filter, which resamples each group by
            itself (Rebeschini and van Handel 2015). It stays stable however many groups there are,
            but its likelihood is only an approximation. A panel, whose groups do not mix, has a
            filter for each group anyway, with no approximation.
        workers: For a panel, where the groups' filters run. It is a number of processes, an
            executor, a Dask `Client` or the address of a Dask scheduler. The result does not depend
            on it.

    Returns:
        A `FilterResult`.
    """
    if (matched := match_groups(model, data)) and mixing_of(model) is None:

        def alone(member: Model, series: Any, rng: np.random.Generator) -> FilterResult:
            options: Any = {"threads": threads, "paths": paths, "proposal": proposal}
            return pfilter(member, series, particles=particles, seed=rng, **options)

        return _stacked(*each_alone(alone, *matched, generator(seed), workers))
    require_one_worker(workers)
    if matched:
        model, data = as_one(*matched)
    plan, notes = known_plan(model, data, "pfilter")
    particles, threads = whole_number("particles", particles), whole_number("threads", threads)
    names, table, rng = dynamics_of(model).visible, plan.data, generator(seed)
    history: list[FilterStep] = []

    def keep(now: FilterStep) -> None:
        state = now.state[: len(names)].copy()
        history.append(now._replace(state=state, parents=now.parents.copy()))

    watch = keep if true_or_false("paths", paths) else None
    require_room(particles, len(table) * (len(names) + 1) if paths else 1)
    chosen = asked_proposal(proposal, blocks, plan.dynamics)
    chosen = chosen or better_proposal(plan, rng, particles)
    options: dict[str, Any] = {"threads": threads, "states": True, "strict": True}
    result = run_filter(plan, particles, rng, proposal=chosen, watch=watch, **options)
    if chosen is GUIDED and result.loglik > -np.inf and result.means_ess.min() < _THIN * particles:
        result = _with_rows_of(run_filter(plan, particles, rng, **options), result)
    index = pd.Index(from_axis(table.times, table.dated), name="time")
    terms, ess, groups = result.terms, result.ess, plan.dynamics.groups
    states = table.beside_times(dict(zip(names, result.means.T, strict=True)))
    ancestry = _paths(history, names, index) if paths else None
    if result.by_group is not None:
        terms, ess = (each.T.ravel() for each in result.by_group)
        index = pd.MultiIndex.from_product([groups, index], names=["group", "time"])
    said = warn(notes + failure_warnings(plan, result, particles, rng, chosen))
    return FilterResult(
        result.loglik,
        pd.Series(terms, index, name="loglik"),
        pd.Series(ess, index, name="ess"),
        long_table(states, groups),
        None if ancestry is None else long_table(ancestry, groups),
        table.warnings + said + (APPROXIMATE,) * chosen.by_blocks,
        chosen.name,
    )


def _stacked(found: dict[str, FilterResult], warnings: tuple[str, ...]) -> FilterResult:
    """Return the groups' filters as one."""
    paths = {group: x.paths for group, x in found.items() if x.paths is not None}
    return FilterResult(
        math.fsum(x.loglik for x in found.values()),
        pd.concat({group: x.terms for group, x in found.items()}, names=["group"]),
        pd.concat({group: x.ess for group, x in found.items()}, names=["group"]),
        by_group({group: x.states for group, x in found.items()}),
        by_group(paths) if paths else None,
        warnings,
        " and ".join(sorted({x.proposal for x in found.values()})),
    )


def _with_rows_of(bootstrap: FilterRun, guided: FilterRun) -> FilterRun:
    """Take the means and terms of the rows in which a bootstrap run has more effective particles.

    Guided particles lie where all the counts put the state, which may be a small part of where the
    earlier ones do. A bootstrap run that has lost the counts shows it by its low likelihood.
    """
    following = np.cumsum(bootstrap.terms) > np.cumsum(guided.terms) - _BEHIND
    rows = following & (bootstrap.ess > guided.means_ess)
    spans = rows | np.append(False, rows[:-1]) & following  # a term joins two rows
    terms = np.where(spans, bootstrap.terms, guided.terms)
    terms += spans * (guided.loglik - terms.sum()) / max(spans.sum(), 1)
    return guided._replace(
        terms=terms, means=np.where(rows[:, None], bootstrap.means, guided.means)
    )


def failure_warnings(
    plan: Plan,
    result: FilterRun,
    particles: int,
    rng: np.random.Generator,
    used: Proposal = BOOTSTRAP,
) -> list[str]:
    """Name the first row that no particle could produce, and what the model predicts there."""
    failed = np.flatnonzero(np.isneginf(result.terms))
    if not len(failed):
        return []
    row, data, seen = failed[0], plan.data, []

    def look(now: FilterStep) -> None:
        if now.period == row:
            seen.append(now.reports.copy())

    if not plan.dynamics.draws_reports:
        return [f"No particle can produce the values at {data.label(row)} (row {row + 1})."]
    plain = used if used.by_blocks else BOOTSTRAP
    run_filter(plan, particles, rng, proposal=plain, reports=True, watch=look)
    streams = zip(plan.dynamics.streams, data.values[row], seen[0], strict=True)
    observed = [each for each in streams if not np.isnan(each[1])]
    if plan.dynamics.groups:  # of their many streams, those that are out of reach
        observed = [x for x in observed if not x[2].min() <= x[1] <= x[2].max()][:3] or observed[:3]
    counts = " and ".join(f"{count:,.0f} {stream.name}" for stream, count, _ in observed)
    ranges = " and ".join(f"{draws.min():,.0f} to {draws.max():,.0f}" for *_, draws in observed)
    remedy = f"Check {option_name('N')} and {option_name('rho')}, or use {negbin_option()}."
    if not all(stream.counts for stream, *_ in observed):
        remedy = "Use more particles."
    elif not any("trials" in stream.named for stream, *_ in observed):
        remedy = (
            "The epidemic has died out in the model: use more particles, a larger I0, or imports."
        )
    if plan.dynamics.has_blocks and not used.by_blocks:
        remedy = f"One particle must suit all groups at once: use more, or {spell(blocks=True)}."
    more = f" In all, {len(failed)} rows fail." if len(failed) > 1 else ""
    return [
        f"No particle can produce {counts} at {data.label(row)} (row {row + 1}): the model "
        f"predicts {ranges}. {remedy}{more}"
    ]


def _paths(history: list[FilterStep], names: tuple[str, ...], times: pd.Index) -> pd.DataFrame:
    count = history[0].parents.shape[-1]
    states = trace_back(history, "state", np.arange(count)).swapaxes(1, 2)
    columns = {
        "particle": np.repeat(np.arange(1, count + 1), len(times)),
        "time": np.tile(times, count),
    }
    return pd.DataFrame(columns | {name: x.ravel() for name, x in zip(names, states, strict=True)})
