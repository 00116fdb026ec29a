"""The end of a particle fit: which point is best, and where its intervals come from."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...errors import option_name, spell
from ...fitting.assembly import Outcome
from ...fitting.curves.model_average import CurveAverage, open_curve
from ...fitting.problem import problem_of
from ...fitting.search import profile_constants
from ...likelihoods.particle.blocks import MEASURE
from ...optimise.objective import Optimum
from ...optimise.profile_path import ProfilePath
from .loglik_correction import corrected_optimum
from .replicated_filter import LoglikEstimate, ReplicatedFilter

# Conventions, in log-likelihood units.
_TOO_NOISY = 2.0  # a standard error as large as the fall that bounds a 95% interval
_MISLEADING, _ASTRAY = 0.1, 0.5  # the leads that call for a correction, and that reject one
_UNCHECKED = 0.5  # one filter's variance
MOST_COEFFICIENTS = 100  # a swarm cannot select in more directions, nor a round of probes see them


class Candidates(NamedTuple):
    """The candidates' scores, and the optimum that gives the intervals."""

    scores: dict[str, LoglikEstimate]
    optimum: Optimum
    profiles: list[ProfilePath]
    filters: ReplicatedFilter  # as large as they had to be made
    notes: Sequence[str] = ()
    failures: Sequence[str] = ()

    @property
    def kept(self) -> str:
        """The best candidate. The corrected one rests on many filters, so luck does not oust it."""
        best = max(self.scores, key=lambda name: self.scores[name].penalised)
        own = self.scores.get("corrected")
        return best if own is None or clearly_above(self.scores[best], own, 0) else "corrected"


def clearly_above(first: LoglikEstimate, second: LoglikEstimate, margin: float) -> bool:
    """Tell whether one candidate beats another by a margin, and two standard errors besides."""
    if second.penalised == -math.inf:
        return first.penalised > -math.inf
    return first.penalised - second.penalised > margin + 2 * math.hypot(first.se, second.se)


def best_rival(optimum: Optimum, filters: ReplicatedFilter) -> Optimum:
    """Return the end of the search that the particle filter prefers, by successive halving.

    At small counts the moment likelihood can be flat between points that differ widely, since it
    sees neither fade-outs nor the skew of a large noise.
    """
    problem, objective = problem_of(optimum), optimum.objective
    if not (problem.agreement and problem.agreement.rivals) or open_curve(problem):
        return optimum
    thetas = np.column_stack([optimum.theta, *problem.agreement.rivals])
    filters.context.progress.stage("Comparing the search's ends", 2 * thetas.shape[1])
    runs, left = np.full((0, thetas.shape[1]), -np.inf), np.arange(thetas.shape[1])
    while len(left) > 1:
        runs = np.vstack([runs, np.full(thetas.shape[1], -np.inf)])
        runs[-1, left] = filters.logliks(thetas[:, left])
        scores = np.logaddexp.reduce(runs) + objective.penalty.log_density(thetas)
        left = left[np.argsort(-scores[left], kind="stable")[: (len(left) + 1) // 2]]
    best = thetas[:, left[0]]
    return optimum._replace(derivatives=objective.derivatives(best)) if left[0] else optimum


def compare_candidates(
    optimum: Optimum, refined: Floats | None, filters: ReplicatedFilter, rival: Floats | None = None
) -> Candidates:
    """Score the moment fit and IF2's, and correct the moment likelihood if it misleads."""
    progress, problem = filters.context.progress, problem_of(optimum)
    optimum, profiles = profile_constants(optimum, progress)
    found = {"moments": optimum.theta, "if2": refined, "rival": rival}
    thetas = {name: theta for name, theta in found.items() if theta is not None}
    progress.stage("Scoring", len(thetas) * filters.replicates)
    scores = {name: filters.score(theta) for name, theta in thetas.items()}
    best = max(scores.values(), key=lambda each: each.penalised)
    # Probes of many groups are dear, and too few to see an open curve or so many coefficients.
    if problem.dynamics.groups and (open_curve(problem) or len(best.theta) > MOST_COEFFICIENTS):
        return Candidates(scores, optimum, profiles, filters)
    misled = clearly_above(best, scores["moments"], _MISLEADING)
    misled |= not problem.dynamics.has_moments  # a quadratic has no skew
    variance, steady = float(np.median([each.variance for each in scores.values()])), filters
    if variance > _UNCHECKED and math.isfinite(best.loglik) and not open_curve(problem):
        # Filters so noisy cannot tell whether the likelihoods agree, nor which candidate leads.
        searched = scores.get("rival", scores["moments"])
        best = best if clearly_above(best, searched, 0) else searched
        misled, steady = True, filters.steadier(variance)
    elif not best.se < _TOO_NOISY or (open_curve(problem) and len(best.theta) > MOST_COEFFICIENTS):
        return Candidates(scores, optimum, profiles, filters)
    climbed = corrected_optimum(optimum, best, steady, needed=misled)
    if climbed is None:
        return Candidates(scores, optimum, profiles, steady)
    corrected, corrected_profiles = profile_constants(climbed.optimum, progress)
    progress.stage("Scoring", filters.replicates)
    scores["corrected"] = filters.score(corrected.theta)
    if clearly_above(best, scores["corrected"], _ASTRAY):
        note = (
            "The particle likelihood is too far from the moment likelihood for one to be corrected "
            "into the other, as happens near fade-outs. The intervals are only a rough guide."
        )
        return Candidates(scores, optimum, profiles, steady, [note])
    failures = []
    if climbed.is_short and not open_curve(problem):
        failures = [
            f"The fit did not converge: after {climbed.probes:,} particle filters the estimate may "
            f"still be about {climbed.shortfall:.0f} log-likelihood units below the maximum. Fix a "
            f"parameter, allow more noise, or go on with {spell(method='if2')}."
        ]
    return Candidates(scores, corrected, corrected_profiles, steady, failures=failures)


def conclude(
    result: Candidates,
    theta: Floats,
    traces: pd.DataFrame,
    settings: Mapping[str, Any],
    failures: list[str],
    average: CurveAverage | None = None,
) -> Outcome:
    """Score the estimate afresh and collect what the fit reports."""
    filters, failures = result.filters, [*failures, *result.failures]
    score, predictions, shown, zeros = filters.report(theta, average)
    notes = [*filters.notes, *result.notes]
    if score.loglik == -math.inf:
        failures = [*failures, "The fit did not converge: the particle likelihood is zero.", *zeros]
    elif score.failed > 0.5:  # and so would most of those that smooth or forecast
        failures = [
            *failures,
            "The fit did not converge: at the estimate, most particle filters cannot produce the "
            f"counts. Use more particles, or a model with {option_name('imports')} or more noise.",
            *zeros,
        ]
    elif not score.se < _TOO_NOISY:
        notes.append(
            f"With {filters.particles:,} particles the log-likelihood is too noisy "
            f"(± {score.se:.1f}) to check the moment filter's intervals; the filter is thinnest at "
            f"{filters.problem.data.label(int(shown.ess.argmin()))}. Use more particles, or a "
            "model with more noise."
        )
    source = "moments" if result.optimum.objective.correction is None else "particles"
    chosen = {
        "particles": filters.particles,
        "replicates": filters.replicates,
        "proposal": filters.proposal.name,
    }
    by_blocks = filters.proposal.by_blocks
    scored = "block particle filter, approximate" if by_blocks else "particle"
    searched = "iterated filtering" if len(traces) > 1 else "moment search"
    return Outcome(
        theta,
        result.optimum,
        result.profiles,
        f"{searched}; {scored} likelihood",
        score.loglik,
        score.se,
        failures,
        notes,
        {**chosen, "intervals_from": source, **settings},
        predictions if min(score.loglik, shown.loglik) > -math.inf else None,
        traces,
        shown.ess,
        MEASURE if by_blocks else None,
        average=average,
    )
