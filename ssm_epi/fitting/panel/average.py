"""The average over shapes in a panel, so that a jump is followed as it is in a single series.

A shared open curve, or the one that pooled curves depart from, is averaged under the likelihood of
the common part, in which all groups' own coefficients are integrated out. Departures stay splines.
A curve that is wholly a group's own is averaged with the common part held.
"""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats
from ...data.table import Data
from ...likelihoods.engine import Engine
from ...models.layout import Layout
from ...models.model import Model
from ...optimise.curvature import covariance_root
from ...optimise.objective import STEP, Objective, Optimum
from ...optimise.penalty import Penalty
from ...parallel.progress import Progress
from ..curves.model_average import CurveAverage, average_curve, open_curve
from ..intervals import DRAWS
from ..problem import Problem, problem_of
from .linking import Indices, Part, indices
from .marginals import Marginals
from .objective import common_optimum, panel_of
from .search import ForEach


class FineGroup(NamedTuple):
    """A group whose vector is Ac + Bu, with a coefficient for each row in the curve of c."""

    problem: Problem
    linked: Indices  # A puts the elements `common` of c in these places
    common: Indices
    lift: Floats  # from its vector with the spline to this one
    own: Indices  # the columns of that which are B
    first: Floats  # its vector with the spline, at the panel's maximum
    held: Penalty  # on that, given c
    u: Floats

    def vector(self, common: Floats, u: Floats) -> Floats:
        """Return Ac + Bu, for one of each or for columns."""
        found = self.lift[:, self.own] @ u
        found[self.linked] += common[self.common]
        return found

    def spline(self, u: Floats) -> Floats:
        """Return the vector with the spline that has this u, which is where its penalty is read."""
        theta = self.first.copy()
        theta[self.own] += u - self.u
        return theta


class _Near(NamedTuple):
    """A group near (c, u). A step d of its elements of c moves u by m + Fd + Lz."""

    slope: Floats  # in those elements, with u integrated out
    information: Floats
    mode: Floats  # m
    follows: Floats  # F
    root: Floats  # L


def _near(group: FineGroup, common: Floats, u: Floats) -> tuple[_Near, Floats]:
    """Integrate u out. Also return the information in the group's whole vector."""
    steps, own = STEP * group.lift @ group.held.scale, group.own
    steps = np.where(steps > 0, steps, STEP)  # a basis need not sum to 1
    _, gradient, whole = group.problem.engine.differentiate(group.vector(common, u), steps)
    pull, precision = group.held.gradient_and_curvature(group.spline(u))
    design, linked = group.lift[:, own], group.linked
    seen = design.T @ whole
    curvature = np.nan_to_num(seen @ design) + precision[np.ix_(own, own)]
    root = covariance_root(curvature, group.held.scale[own])
    across, along = root.T @ seen[:, linked], root.T @ (gradient @ design + pull[own])
    information = whole[np.ix_(linked, linked)] - across.T @ across
    slope = gradient[linked] - across.T @ along
    return _Near(slope, information, root @ along, -root @ across, root), whole


def _near_piece(item: tuple[FineGroup, Floats, Floats], _: Any) -> _Near:
    return _near(*item)[0]


class _CommonEngine(Engine):
    """The likelihood of c, with each group's u following it by the latest quadratic."""

    def __init__(
        self,
        optimum: Optimum,
        held: Mapping[str, Penalty],
        each: ForEach,
        model: Model,
        data: Data,
        layout: Layout,
    ) -> None:
        self.groups = {x: _fine_group(optimum, x, y, layout) for x, y in held.items()}
        self._each, self._at, self._moves = each, np.zeros(layout.size), dict[str, Any]()

    def own_parts(self, common: Floats) -> dict[str, Floats]:
        """Return each group's u."""
        found, step = {group: x.u for group, x in self.groups.items()}, common - self._at
        for group, (u, follows) in self._moves.items():
            found[group] = u + follows @ step[self.groups[group].common]
        return found

    def logliks(self, thetas: Floats, rows: int | None = None) -> Floats:
        totals = np.zeros(thetas.shape[1])
        for column, common in enumerate(thetas.T):
            for group, u in zip(self.groups.values(), self.own_parts(common).values(), strict=True):
                totals[column] += group.problem.loglik(group.vector(common, u))
                totals[column] += group.held.log_density(group.spline(u)[:, None])[0]
        return totals

    def differentiate(
        self, theta: Floats, steps: Floats, rows: int | None = None
    ) -> tuple[float, Floats, Floats]:
        own = self.own_parts(theta)
        items = {group: (x, theta, own[group]) for group, x in self.groups.items()}
        gradient, information = np.zeros(len(theta)), np.zeros((len(theta),) * 2)
        for group, near in self._each("Averaging over shapes", _near_piece, items).items():
            places = self.groups[group].common
            gradient[places] += near.slope
            information[np.ix_(places, places)] += near.information
            self._moves[group] = own[group] + near.mode, near.follows
        self._at = theta
        return np.nan, gradient, information

    def states(self, thetas: Floats) -> Mapping[Any, Floats]:
        return {}

    def predictions(self, theta: Floats) -> Mapping[str, Any]:
        return {}

    def explain(self, theta: Floats) -> None:
        return


def _fine_group(optimum: Optimum, group: str, held: Penalty, common: Layout) -> FineGroup:
    panel = panel_of(optimum)
    problem, part = panel.problem(group), panel.linking.parts[group]
    linked = [name for name in problem.layout.entries if name in common.entries]
    layout = problem.layout
    for name in linked:
        if basis := common.entries[name].basis:
            layout = layout.with_basis(name, basis)
    places, lift = (indices(layout, linked), indices(common, linked)), _lift(problem.layout, layout)
    first, u = part.local(optimum.theta), optimum.theta[part.place]
    return FineGroup(replace(problem, layout=layout), *places, lift, part.own, first, held, u)


def _lift(coarse: Layout, fine: Layout) -> Floats:
    """Return the matrix that reads a vector's splines at the rows, where `fine` has them so."""
    lift = np.zeros((fine.size, coarse.size))
    for before, after in zip(coarse.entries.values(), fine.entries.values(), strict=True):
        block = np.eye(before.place.stop - before.first)
        if before.basis and after.basis and before.basis is not after.basis:
            block = before.basis.matrix(after.basis.breaks[: after.basis.size])
        lift[after.place, before.place] = block
    return lift


def averages_common(optimum: Optimum) -> bool:
    """Tell whether the curve that is averaged belongs to the common part."""
    panel = panel_of(optimum)
    entries = (open_curve(panel.problem(group)) for group in panel.groups)
    return any(x.name in panel.linking.common.entries for x in entries if x)


class Share(NamedTuple):
    """What one group needs of the common part's average."""

    group: FineGroup
    u: Floats
    theta: Floats  # c
    pointwise: Floats
    joined: Floats


def average_common(
    optimum: Optimum, marginals: Marginals, span: Data, each: ForEach
) -> tuple[CurveAverage | None, dict[str, Share]]:
    """Average the common part over the `span` of all groups. None if that fails."""
    panel = panel_of(optimum)
    layout, first = panel.linking.common, next(iter(panel.groups))
    held = {x: marginals.held(x).added_to(y).penalty for x, y in panel.groups.items()}
    engine = functools.partial(_CommonEngine, optimum, held, each)
    common = common_optimum(optimum, Problem(panel.problem(first).model, span, layout, engine))
    if (average := average_curve(common, common.theta, Progress(False))) is None:
        return None, {}
    found = average.problem.engine
    assert isinstance(found, _CommonEngine)
    own = found.own_parts(average.theta)
    return average, {x: Share(y, own[x], *average[1:4]) for x, y in found.groups.items()}


def group_average(share: Share, rng: np.random.Generator) -> CurveAverage:
    """Return a group's estimate, and its vector for each draw of the common part."""
    group, theta = share.group, share.theta
    near, information = _near(group, theta, share.u)
    estimate = group.vector(theta, share.u)
    z = rng.standard_normal((len(share.u), share.joined.shape[1]))
    pointwise, joined = (
        group.vector(
            x, share.u[:, None] + near.follows @ (x.T - theta).T[group.common] + near.root @ z
        )
        for x in (share.pointwise, share.joined)
    )
    away = joined - estimate[:, None]
    df = (away * (information @ away)).mean(axis=1)  # diag(VJ), which adds up over the groups
    by_name = {name: float(df[x.place].sum()) for name, x in group.problem.layout.entries.items()}
    return CurveAverage(group.problem, estimate, pointwise, joined, by_name)


def own_average(
    optimum: Optimum, held: Objective, part: Part, moves: Floats, rng: np.random.Generator
) -> CurveAverage | None:
    """Average a group's own curve under `held`, and add its `moves` with each draw of c."""
    theta, coarse = optimum.theta, problem_of(optimum).layout
    shared, linked = part.shared, part.linked
    average = average_curve(optimum._replace(objective=held), theta, Progress(False))
    if average is None:
        return None
    lift = _lift(coarse, average.problem.layout)
    known, moves = np.flatnonzero(lift[:, shared].any(axis=1)), lift @ moves
    count = average.joined.shape[1]
    estimate, pointwise = average.theta.copy(), average.pointwise.copy()
    joined = average.joined[:, rng.permutation(count)[:DRAWS]]  # or all groups would err alike
    estimate[known] = theta[shared]
    pointwise[known] = joined[known] = theta[shared, None]
    freedom = 1 - np.diag(np.linalg.solve(optimum.curvature, optimum.penalty.precision))
    df = {x: float(freedom[y.place].sum()) for x, y in coarse.entries.items() if y.first in linked}
    pointwise += moves[:, np.arange(count) % DRAWS]
    return CurveAverage(average.problem, estimate, pointwise, joined + moves, average.df | df)
