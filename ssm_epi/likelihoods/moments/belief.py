"""The mean and covariance of the state, and how a step and a report move them."""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from itertools import combinations_with_replacement, product
from typing import NamedTuple

from ...compiler import graph
from ...compiler.calculus import gradients
from ...compiler.draws import without_draws
from ...compiler.graph import ZERO, Node, maximum, minimum, total, where
from ...compiler.statements import Assign, Statement
from ...kernels.solvers.covariance import KNEE
from ...models.dynamics import group_of

_TINY = 1e-100


class Update(NamedTuple):
    """With h the `slopes` and c = C h: x ← x + surprise · c, and C ← C − shrink · c c'."""

    slopes: Mapping[Node, Node]
    surprise: Node
    shrink: Node
    kept: Node  # the share of itself that the report's mean keeps, which x may fall to unbent


class Linearised:
    """A step in which each draw is its mean plus a noise, and so a smooth function."""

    def __init__(self, means: Sequence[Node], updates: Mapping[Node, Node], *, first: bool) -> None:
        new, self._variances = [updates.get(each, each) for each in means], dict[Node, Node]()
        rewritten = without_draws(new, None if first else set(means), self._with_noise)
        self.noisy = [rewritten[each] for each in new]
        self.quiet = graph.substitution(dict.fromkeys(self._variances, ZERO))
        self.means = dict(zip(means, map(self.quiet, self.noisy), strict=True))

    def _with_noise(self, mean: Node, variance: Node) -> Node:
        noise = graph.variable(("noise", len(self._variances)))
        self._variances[noise] = variance
        return mean + noise

    def noise(self) -> dict[tuple[Node, Node], Node]:
        """Return the cells of Σ variance · g g' that are not zero, with g the effect of a draw."""
        moved: dict[Node, list[tuple[Node, Node]]] = defaultdict(list)
        for target, slopes in zip(
            self.means, gradients(self.noisy, list(self._variances)), strict=True
        ):
            for noise, slope in slopes.items():
                moved[noise].append((target, self.quiet(slope)))
        cells: dict[tuple[Node, Node], Node] = {}
        for noise, effects in moved.items():
            for (a, x), (b, y) in combinations_with_replacement(effects, 2):
                added = self.quiet(self._variances[noise]) * (x * y)
                cells[a, b] = cells[b, a] = cells.get((a, b), ZERO) + added
        return cells


class Belief:
    """The state's mean and covariance, with a variable for each cell."""

    def __init__(self, means: Sequence[Node], signed: Callable[[Node], bool]) -> None:
        self.means, self.signed = means, signed
        self.places = {node: place for place, node in enumerate(means)}
        self.cells: dict[Node, tuple[Node, Node]] = {}  # that formulas have read

    def covariance(self, a: Node, b: Node) -> Node:
        """Return the variable that holds one cell."""
        a, b = (a, b) if self.places[a] <= self.places[b] else (b, a)
        self.cells[cell := graph.variable(("covariance", a.detail, b.detail))] = a, b
        return cell

    def with_state(self, slopes: Mapping[Node, Node], state: Node) -> Node:
        """Return the covariance of a variable with a linear function of the state."""
        return total(self.covariance(state, by) * x for by, x in slopes.items())

    def slopes(self, formula: Node) -> dict[Node, Node]:
        """Return a formula's derivatives by the state."""
        return gradients([formula], self.means)[0]

    def covariance_of(self, a: Node, b: Node) -> Node:
        """Return the covariance of two formulas, from their slopes."""
        slopes = self.slopes(b)
        return total(x * self.with_state(slopes, by) for by, x in self.slopes(a).items())

    def variance_of(self, formula: Node) -> Node:
        """Return a formula's variance, from its slopes."""
        return maximum(self.covariance_of(formula, formula), 0)

    def curvature_of(self, formula: Node) -> Node:
        """Return what a formula's curvature adds to its mean."""
        return 0.5 * total(self.covariance_of(x, by) for by, x in self.slopes(formula).items())

    def about(self, stream: str) -> "Belief":
        """Return the part of it that a stream's reports move."""
        return self

    def recorded(self, names: Sequence[Node]) -> dict[Hashable, Node]:
        """Return the cells of some states as outputs."""
        own = product([x for x in names if x in self.places], repeat=2)
        return {("covariance", a.detail, b.detail): self.covariance(a, b) for a, b in own}

    def fetching(self, statements: Sequence[Statement]) -> list[Statement]:
        """Return statements that read cells, after whatever makes those ready."""
        return list(statements)

    def predicted(self, updates: Mapping[Node, Node], moment: str) -> list[Statement]:
        """Return the "start", the "opening" of a period, or a "step", given its new states."""
        return [Assign(self.after(updates, first=moment == "start"))]

    def after(self, updates: Mapping[Node, Node], *, first: bool) -> dict[Node, Node]:
        """Return mean ← f(mean) and C ← J C J' + Q, with J the slopes of f and Q the noise."""
        step = Linearised(self.means, updates, first=first)
        jacobian = {
            target: {by: step.quiet(x) for by, x in slopes.items()}
            for target, slopes in zip(self.means, gradients(step.noisy, self.means), strict=True)
        }
        # A flow and its counter have most slopes in common. Those come first, and are summed once.
        rows_with = Counter(pair for slopes in jacobian.values() for pair in slopes.items())
        across = {}
        for target, slopes in jacobian.items():
            ordered = dict(sorted(slopes.items(), key=lambda x: -rows_with[x]))
            across[target] = {state: self.with_state(ordered, state) for state in self.means}
        new, noise = dict(step.means), step.noise()
        for a, b in combinations_with_replacement(self.means, 2):
            # C J' is shared between cells, so the sum runs over the sparser of the two rows.
            sparse, dense = sorted((a, b), key=lambda each: len(jacobian[each]))
            carried = total(slope * across[dense][by] for by, slope in jacobian[sparse].items())
            new[self.covariance(a, b)] = carried + noise.get((a, b), ZERO)
        return new

    def updated(self, update: Update, also: Assign) -> list[Statement]:
        """Return an update, made at once with another assignment. Means are kept positive."""
        across = {x: self.with_state(update.slopes, x) for x in self.means}
        new = {x: x + across[x] * update.surprise for x in self.means}
        for x in (x for x in new if not self.signed(x)):
            new[x] = _stay_positive(new[x], KNEE * update.kept * x)
        lost = {x: each * -update.shrink for x, each in across.items()}
        for a, b in combinations_with_replacement(self.means, 2):
            cell = self.covariance(a, b)
            new[cell] = cell + lost[a] * across[b]
        return [also._replace(values={**also.values, **new})]


class BlockBelief(Belief):
    """A belief for each group, to which the other groups' states are known at their means."""

    def __init__(self, means: Sequence[Node], signed: Callable[[Node], bool]) -> None:
        super().__init__(means, signed)
        own = defaultdict(list)
        for node in means:
            own[group_of(node.detail)].append(node)
        self._blocks = {group: Belief(each, signed) for group, each in own.items()}

    def about(self, stream: str) -> Belief:
        """Return the belief of a stream's group."""
        return self._blocks.get(group_of(stream)) or Belief((), self.signed)

    def recorded(self, names: Sequence[Node]) -> dict[Hashable, Node]:
        """Return the cells within each group."""
        return {x: y for each in self._blocks.values() for x, y in each.recorded(names).items()}

    def after(self, updates: Mapping[Node, Node], *, first: bool) -> dict[Node, Node]:
        """Move every block at once."""
        blocks = (each.after(updates, first=first) for each in self._blocks.values())
        return {target: value for each in blocks for target, value in each.items()}


def _stay_positive(moved: Node, knee: Node) -> Node:
    """Return a value that is bent smoothly away from zero once it falls below a positive knee."""
    return where(minimum(knee - moved, knee + _TINY), knee * knee / (2 * knee - moved), moved)
