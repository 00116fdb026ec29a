"""`method="moments"`: the maximum of the penalised moment likelihood."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..errors import whole_number
from .assembly import Outcome
from .problem import Problem
from .profiles import walk_profiles
from .progress import Progress
from .scoring import Summit
from .search import DEFAULT_STARTS, search
from .starts import given_starts

Starts: TypeAlias = int | Mapping[str, float] | pd.Series | None


class Context(NamedTuple):
    """What every method is handed beside its own options."""

    rng: np.random.Generator
    workers: int
    progress: Progress
    executor: Any = None  # where independent pieces run, if the user gave a cluster or pool


def fit_moments(problem: Problem, context: Context, *, starts: Starts = None) -> Outcome:
    """Fit without particles. Nothing in it is random."""
    summit, _ = find_summit(problem, starts, context.progress)
    summit, walks = walk_profiles(summit, context.progress)
    loglik = float(summit.surface.problem.engine.logliks(summit.theta[:, None])[0])
    description = "moment filter; approximate likelihood"
    return Outcome(
        summit.theta, summit, walks, loglik, 0.0, search_doubts(summit), [], {}, description
    )


def find_summit(
    problem: Problem, starts: Starts, progress: Progress
) -> tuple[Summit, dict[str, float]]:
    """Search from a number of starts, or around named ones; return those too."""
    named = isinstance(starts, Mapping | pd.Series)
    count = DEFAULT_STARTS if named or starts is None else whole_number("starts", starts)
    given = given_starts(problem, dict(starts) if named else {})  # type: ignore[arg-type]
    return search(problem, given, count, progress), given


def search_doubts(summit: Summit) -> list[str]:
    """Say so if the climb stopped short."""
    if summit.converged:
        return []
    return [
        "The fit did not converge: the search stopped where the likelihood was still rising. "
        "Try more starts (starts=32), fix a parameter, or give bounds."
    ]
