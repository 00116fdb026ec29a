"""The end of a particle fit: which point is best, and where its intervals come from."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..kernels.registers import Floats
from ..results.predictions import Drawn, astray_rows
from .assembly import Outcome
from .correction import correction_for
from .judge import Judge, Score
from .problem import Problem
from .profiles import Walk, walk_profiles
from .scoring import Summit, climb
from .shapes.lifting import Shapes

_TOO_NOISY = 2.0  # standard error of the pooled log-likelihood


class Contest(NamedTuple):
    """The candidates' scores, and the surface that gives the intervals."""

    scores: dict[str, Score]
    summit: Summit
    walks: list[Walk]
    notes: list[str]


def clearly_above(first: Score, second: Score, margin: float) -> bool:
    """Tell whether one candidate beats another by a margin, and by more than their noise."""
    if second.penalised == -math.inf:
        return first.penalised > -math.inf
    return first.penalised - second.penalised > margin + 2 * math.hypot(first.se, second.se)


def contest(summit: Summit, refined: Floats, judge: Judge) -> Contest:
    """Score the moment fit and IF2's, and correct the moment likelihood if it misleads."""
    progress = judge.context.progress
    summit, walks = walk_profiles(summit, progress)
    progress.stage("Scoring", 2 * judge.replicates)
    scores = {"moments": judge.score(summit.theta), "if2": judge.score(refined)}
    best = max(scores.values(), key=lambda each: each.penalised)
    if not best.se < _TOO_NOISY:
        return Contest(scores, summit, walks, [])
    misled = clearly_above(scores["if2"], scores["moments"], 0.1)
    misled |= not summit.surface.problem.model._dynamics.has_moments  # a quadratic has no skew
    probed = walks
    for _ in range(2):
        correction = correction_for(summit, probed, best, judge, needed=misled)
        if correction is None:
            return Contest(scores, summit, walks, [])
        corrected = climb(replace(summit.surface, correction=correction), best.theta)
        corrected, corrected_walks = walk_profiles(corrected, progress)
        progress.stage("Scoring", judge.replicates)
        scores["corrected"] = judge.score(corrected.theta)
        if not clearly_above(best, scores["corrected"], 0.5):
            return Contest(scores, corrected, corrected_walks, [])
        # It led to where it had not been measured, so measure there too.
        probed, misled = walks + corrected_walks, True
    note = (
        "The particle likelihood is too far from the moment likelihood for one to be corrected "
        "into the other, as happens near fade-outs. The intervals are only a rough guide."
    )
    return Contest(scores, summit, walks, [note])


def _first_lost_row(drawn: Mapping[str, Drawn], problem: Problem, theta: Floats) -> int | None:
    """Return where the particles leave counts that the moment filter goes on following."""
    if not problem.model._dynamics.has_moments:
        return None
    counts = dict(zip(problem.data.columns, problem.data.values.T, strict=True))
    for name, prediction in drawn.items():
        astray = astray_rows(prediction, counts[name])
        if not astray.any():
            continue
        by_moments = problem.engine.predictions(theta)[name]
        if not astray_rows(by_moments, counts[name]).any():
            return int(np.argmax(astray))
    return None


def conclude(
    result: Contest,
    theta: Floats,
    judge: Judge,
    traces: pd.DataFrame,
    settings: Mapping[str, Any],
    doubts: list[str],
    shapes: Shapes | None = None,
) -> Outcome:
    """Score the estimate afresh and collect what the fit reports."""
    score, predictions, shown, failures = judge.report(theta, shapes)
    notes = list(result.notes)
    lost = _first_lost_row(predictions, *(shapes[:2] if shapes else (judge.problem, theta)))
    if score.loglik == -math.inf:
        doubts = [*doubts, "The fit did not converge: the particle likelihood is zero.", *failures]
    elif score.failed > 0.5:  # and so would most of those that smooth or forecast
        doubts = [
            *doubts,
            "The fit did not converge: at the estimate, most particle filters cannot produce the "
            "counts. Use more particles, or a model with imports or more noise.",
            *failures,
        ]
    elif lost is not None:
        notes.append(
            f"The particle filter loses the counts at {judge.problem.data.label(lost)}, which move "
            "faster than the model can. The log-likelihood is too low to compare, the predictions "
            "are the moment filter's, and forecasts may fail. Leave out the rows before that."
        )
    elif not score.se < _TOO_NOISY:
        notes.append(
            f"With {judge.particles:,} particles the log-likelihood is too noisy "
            f"(± {score.se:.1f}) to check the moment filter's intervals; the filter is thinnest at "
            f"{judge.problem.data.label(int(shown.ess.argmin()))}. Use more particles, or a model "
            "with more noise."
        )
    source = "moments" if result.summit.surface.correction is None else "particles"
    chosen = {
        "particles": judge.particles,
        "replicates": judge.replicates,
        "intervals_from": source,
    }
    return Outcome(
        theta,
        result.summit,
        result.walks,
        score.loglik,
        score.se,
        doubts,
        notes,
        {**chosen, **settings},
        "iterated filtering; particle likelihood",
        predictions if lost is None and min(score.loglik, shown.loglik) > -math.inf else None,
        traces,
        shown.ess,
        shapes=shapes,
    )
