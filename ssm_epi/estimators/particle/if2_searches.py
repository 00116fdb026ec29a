"""IF2 searches as independent pieces, and what their ends say about convergence."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...errors import ModelError, listing, phrase
from ...fitting.problem import Context, problem_of
from ...likelihoods.particle.filter import Proposal
from ...models.layout import Layout
from ...models.observation.weekdays import Weekly
from ...optimise.objective import Optimum
from ...parallel.pieces import Failure, Result
from ...parallel.run import commonest_reason
from .block_if2 import iteration_for
from .if2_starts import labelled
from .iterated_filtering import Perturbations, from_curvature
from .replicated_filter import LoglikEstimate, ReplicatedFilter
from .select_estimate import clearly_above

_TRAVEL = 0.25  # on a link scale, in the first pass from a start that may be far off
# A score within this of the best, by convention, is at the top. Each coefficient adds some noise.
_MARGIN, _MARGIN_EACH = 0.5, 0.05
_MOST_DISCOUNT, _MOST_EXCUSE = 10, 1  # limits on the error that lowers a score, or keeps it on top


class If2Search(NamedTuple):
    """IF2 from one start, and replicated filters at its end."""

    optimum: Optimum
    steps: Mapping[bool, Perturbations]  # by whether the start may be far from the top
    schedule: Floats
    particles: int
    replicates: int
    proposal: Proposal  # of the filters that score its end

    def __call__(self, start: tuple[Floats, bool], rng: np.random.Generator) -> Result:
        """Run as a piece."""
        return self.run(*start, Context(rng))

    def run(self, theta: Floats, far: bool, context: Context) -> Result:
        """Return the `end`, its `score`, and the `trace`."""
        problem, penalty = problem_of(self.optimum), self.optimum.penalty
        end, trace = iteration_for(self.proposal)(
            problem, penalty, theta, self.steps[far], self.schedule, self.particles, context
        )
        sizes = self.particles, self.replicates
        score = ReplicatedFilter(self.optimum, context, *sizes, self.proposal).score(end)
        return {"end": end, "score": np.array(score[1:]), "trace": trace.to_numpy(dtype=float)}


class If2Results:
    """The ends of all searches. One that failed is left where it began."""

    def __init__(
        self,
        layout: Layout,
        begins: list[Floats],
        results: list[Result | Failure],
        earlier: pd.DataFrame | None,
    ) -> None:
        self.layout, self.results, self.earlier = layout, results, earlier
        self.failed = [i for i, each in enumerate(results, 1) if isinstance(each, Failure)]
        if len(self.failed) == len(results):
            raise ModelError(f"Every search failed. {commonest_reason(results)}")
        self.scores = [
            LoglikEstimate(begin, math.nan, math.nan, math.nan, math.nan)
            if isinstance(each, Failure)
            else LoglikEstimate(each["end"], *map(float, each["score"]))
            for begin, each in zip(begins, results, strict=True)
        ]
        # A wild estimate can be high by luck, so a score counts for less its error.
        sure = [each.penalised - min(each.se, _MOST_DISCOUNT) for each in self.scores]
        self.order = np.argsort(-np.array(sure), kind="stable")  # failures last
        self.best = self.scores[self.order[0]]
        self.margin = _MARGIN + _MARGIN_EACH * layout.size
        capped = [each._replace(se=min(each.se, _MOST_EXCUSE)) for each in self.scores]
        self.at_top = [
            math.isfinite(x.penalised) and not clearly_above(self.best, x, self.margin)
            for x in capped
        ]

    def failures(self) -> list[str]:
        """Say so if no second search confirms the best."""
        if len(self.scores) == 1 or sum(self.at_top) != 1:
            return []
        ends = phrase(" fit.tables['starts'] lists their ends.", "")
        return [
            f"IF2 did not converge: only one of {len(self.scores)} searches reached the best "
            "log-likelihood, so there may be a higher one. Go on with "
            f"{phrase('starts=this_fit', 'more --iterations')}, or use more starts.{ends}"
        ]

    def notes(self) -> list[str]:
        """Name the searches that failed."""
        if not self.failed:
            return []
        return [
            f"The search failed from start {listing(self.failed)} of {len(self.scores)}. "
            + commonest_reason(self.results)
        ]

    def ends(self) -> pd.DataFrame:
        """Return a row for each search, the best first."""
        table = {
            "start": np.arange(1, len(self.scores) + 1),
            "loglik": [each.loglik for each in self.scores],
            "loglik_se": [each.se for each in self.scores],
            "penalised": [each.penalised for each in self.scores],
            "at_top": self.at_top,
            **labelled(self.layout, np.column_stack([each.theta for each in self.scores])),
            "error": [each.reason if isinstance(each, Failure) else "" for each in self.results],
        }
        return pd.DataFrame(table).iloc[self.order].reset_index(drop=True)

    def traces(self) -> pd.DataFrame:
        """Return every search's path, after that of the fit that it goes on from."""
        columns = ["iteration", "loglik", *labelled(self.layout, self.best.theta[:, None])]
        parts: list[Any] = []
        for start, each in enumerate(self.results, 1):
            if isinstance(each, Failure):
                continue
            own = pd.DataFrame(each["trace"], columns=columns).astype({"iteration": int})
            own.insert(0, "start", start)
            if self.earlier is not None and (self.earlier["start"] == start).any():
                parts.append(self.earlier[self.earlier["start"] == start])
                own = own[1:].assign(iteration=own["iteration"][1:] + parts[-1]["iteration"].max())
            parts.append(own)
        return pd.concat(parts, ignore_index=True)

    def best_trace(self) -> pd.DataFrame:
        """Return the path of the best search."""
        traces = self.traces()
        own = traces[traces["start"] == self.order[0] + 1]
        return own.drop(columns="start").reset_index(drop=True)


def perturbations(
    optimum: Optimum,
    active: Floats,
    sizes: Mapping[str, float],
    *,
    far: bool,
    by_blocks: bool = False,
) -> Perturbations:
    """Return the first pass's steps: the `sizes` given, else long ones only for a `far` start."""
    opening, running = from_curvature(optimum, active, by_blocks=by_blocks)
    periods = active.sum(axis=0)
    alone = np.zeros(len(periods))  # opening steps of single coefficients
    layout = problem_of(optimum).layout
    levels = [np.zeros((len(periods), 0))]  # opening steps of whole curves
    if far:
        travel = _TRAVEL * optimum.penalty.scale
        for entry in layout.curves:
            # Long steps of single coefficients would leave a curve far rougher than its penalty
            # allows, so it travels as a whole.
            if getattr(entry.given, "penalty", 0) != 0:
                level = np.zeros((len(periods), 1))
                level[entry.place, 0], travel[entry.place] = travel[entry.place], 0
                if entry.name not in sizes and not isinstance(entry.given, Weekly):
                    levels.append(level)
        running = np.maximum(running, travel * active / np.sqrt(np.maximum(periods, 1)))
        alone = travel * (periods == 0)
        # With running steps only, a swarm can settle for following the counts by drifting.
        for entry in layout.constants:
            alone[entry.place] = 2 * travel[entry.place]
    for name, size in sizes.items():
        place = layout.entries[name].place
        opening[place], running[:, place] = 0, size * active[:, place]
        alone[place] = size * (periods[place] == 0)
    return Perturbations(np.hstack([opening, np.diag(alone), *levels]), running)
