"""Maximising from many starts, and what their ends say of the best one."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats
from ..data.groups import split_name
from ..optimise.fisher_scoring import maximise
from ..optimise.multistart import leading_optima, screened
from ..optimise.objective import Informations, Objective, Optimum
from ..optimise.penalty import Penalty
from ..parallel.progress import Progress
from .curves.model_average import open_curve
from .penalties import WEAK_PRIOR_SD
from .problem import Agreement, Problem
from .starts import scatter

# Conventions, all of them. docs/benchmarks.md shows what the steps that they govern earn.
_STARTS, _STARTS_PER_CONSTANT = (8, 20), 1.5
_STARTS_WITH_OPEN_CURVE = 3
_FROM_LARGE_POOLS = 4  # starts, and as many that are first fitted to the early rows
_SCREENED_PER_START = 256  # for those: a vector costs little, since many share a run of the filter
_SCREENED_LATER = 16  # so that the others are less alike
_MOST_ROUNDS = 3  # of as many starts again
_AGREEING, _WANTED_AT_TOP = 1.0, 3  # ends within this of the best confirm it; so many are sought
_RIVALLING, _MOST_RIVALS = 10.0, 16  # how far below the best an end may be, for particles to judge
# The effort to rank starts: on all rows, on early ones, and under the first, narrow prior.
ROUGH: dict[str, Any] = {"iterations": 40, "tolerance": 0.01}
_EARLY: dict[str, Any] = {"iterations": 20, "tolerance": 0.05}
_FIRST: dict[str, Any] = {"iterations": 15, "tolerance": 0.2}
_FIRST_PRIOR_SD = 3.0
_EARLY_PRIOR_SD = 2.0  # a short stretch settles few parameters; the others stay near their start
_FIRST_ROWS, _NEARLY_ALL = 20, 0.8  # the shortest beginning, and the longest one's share of rows
_FEWEST_KEPT = 2  # starts, from one beginning to the next


class _FirstRows(NamedTuple):
    """The likelihood of the beginning of the series."""

    problem: Problem
    rows: int

    def logliks(self, thetas: Floats) -> Floats:
        return self.problem.engine.logliks(thetas, self.rows)

    def derivatives(self, thetas: Floats, steps: Floats) -> tuple[Floats, Floats, Informations]:
        return self.problem.engine.differentiate_many(thetas, steps, self.rows)


def usual_starts(problem: Problem) -> int:
    """Return how many starts a search sets out from by default."""
    # An open curve can follow the counts from any start, so only the constants make other hills.
    fewest = _STARTS_WITH_OPEN_CURVE if open_curve(problem) else _STARTS[0]
    kinds = {split_name(entry.name)[0] for entry in problem.layout.constants}
    return int(np.clip(_STARTS_PER_CONSTANT * len(kinds), fewest, _STARTS[1]))


def agreement_of(
    optimum: Optimum, ends: list[Optimum], more: list[Optimum], guided: bool
) -> Agreement:
    """Count the ends at the top, and find the optimum's rivals among those and `more` points."""
    return Agreement(len(ends), _at_top(ends), guided, _rivals(optimum, [*ends, *more]))


def from_scattered(
    objective: Objective, spread: Floats, count: int, given: bool, progress: Progress
) -> tuple[list[Optimum], list[Optimum]]:
    """Maximise from scattered starts, and from more while too few of their ends agree.

    Return the ends, and those under the narrow prior that they began with.
    """
    problem, penalty, ends = objective.likelihood, objective.penalty, list[Optimum]()
    assert isinstance(problem, Problem)
    on_the_way, large = list[Optimum](), min((count + 1) // 2, _FROM_LARGE_POOLS)

    def finish(theta: Floats) -> None:
        ends.append(maximise(objective, theta, **ROUGH))
        progress.reached(ends[-1].value - float(penalty.log_density(ends[-1].theta[:, None])[0]))
        progress.tick()

    pool = scatter(problem, penalty.centre, spread, _SCREENED_PER_START * large)
    early = _by_beginnings(problem, penalty, pool, large, progress)
    for theta in [penalty.centre] * given + early:
        finish(theta)
    # Until it is near a maximum, a search is kept from the flats where a parameter has no effect.
    held = objective.with_penalty(weak_sd=_narrowed(problem, penalty, _FIRST_PRIOR_SD))
    spare = scatter(problem, penalty.centre, spread, _SCREENED_LATER * count * _MOST_ROUNDS, seed=1)
    first = count - large * (len(early) > 1)
    groups = [pool[:, i::large] for i in range(large)]
    groups += [spare[:, i :: count * _MOST_ROUNDS] for i in range(count * _MOST_ROUNDS)]
    for place, group in enumerate(groups):
        if place >= first and _at_top(ends) >= min(_WANTED_AT_TOP, count):
            break
        for theta in screened(held, group, 1):
            on_the_way.append(maximise(held, theta, **_FIRST))
            finish(on_the_way[-1].theta)
    return ends, on_the_way


def _rivals(optimum: Optimum, ends: list[Optimum]) -> tuple[Floats, ...]:
    """Return the distinct points that fit nearly as well as the optimum."""
    values = optimum.objective.values(np.column_stack([each.theta for each in ends]))
    near = [
        end._replace(derivatives=end.derivatives._replace(value=min(value, optimum.value)))
        for end, value in zip(ends, values, strict=True)
        if value > optimum.value - _RIVALLING
    ]
    return tuple(each.theta for each in leading_optima([optimum, *near])[1 : _MOST_RIVALS + 1])


def _at_top(ends: list[Optimum]) -> int:
    values = np.array([-np.inf, *(each.value for each in ends)])
    return int((values > values.max() - _AGREEING).sum())


def _narrowed(problem: Problem, penalty: Penalty, sd: float) -> Floats:
    """Return the weak prior's widths with `sd` in place of its own, on every known scale."""
    widths = penalty.weak_sd * sd / WEAK_PRIOR_SD
    for entry in problem.layout.constants:
        if entry.unit and entry.link.is_identity:
            widths[entry.place] = sd * entry.unit
    return widths


def _by_beginnings(
    problem: Problem, penalty: Penalty, pool: Floats, count: int, progress: Progress
) -> list[Floats]:
    """Return the guess and the best of the pool, after fits to doubling beginnings of the rows."""
    first = int(np.argmax(np.nan_to_num(problem.data.values).any(axis=1)))
    lengths = first + _FIRST_ROWS * 2 ** np.arange(20)
    beginnings = [
        _FirstRows(problem, int(x)) for x in lengths if x < _NEARLY_ALL * len(problem.data)
    ]
    thetas, narrow = [penalty.centre], _narrowed(problem, penalty, _EARLY_PRIOR_SD)
    thetas += screened(Objective(beginnings[0], penalty), pool, count) if beginnings else []
    for stage, beginning in enumerate(beginnings):
        ends = []
        for theta in thetas:
            own = replace(penalty, centre=levels(problem, theta), weak_sd=narrow)
            ends.append(maximise(Objective(beginning, own), theta, **_EARLY))
            progress.tick()
        thetas = [x.theta for x in leading_optima(ends)[: max(len(thetas) - stage, _FEWEST_KEPT)]]
    return thetas


def levels(problem: Problem, theta: Floats) -> Floats:
    """Return a vector with each curve flat, at its mean, and with pooled groups all alike."""
    flat, layout = theta.copy(), problem.layout
    for place in (*(x.place for x in layout.curves), *map(layout.span_of, layout.pooled)):
        flat[place] = theta[place].mean()
    return flat


def agreement_notes(problem: Problem) -> list[str]:
    """Say so if only the user's own start reached the maximum. That is what it was given for."""
    found = problem.agreement
    return (
        [f"With the given starts, {x}" for x in unconfirmed(found)]
        if found and found.guided
        else []
    )


def unconfirmed(found: Agreement) -> list[str]:
    """Say so if no second start reached the best end, though there were enough to expect it."""
    if found.at_top > 1 or found.starts < _STARTS[0]:
        return []
    return [
        f"only one of {found.starts} starts reached this maximum, so there may be a higher one."
    ]
