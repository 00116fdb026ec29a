"""A finished fit's likelihood, rebuilt to be maximised, profiled or sampled again."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from .._typing import Floats
from ..data.groups import GroupedData
from ..data.table import Data
from ..errors import OptionError, phrase
from ..fitting.panel.objective import Panel
from ..fitting.panel.rebuild import rebuild_panel
from ..fitting.penalties import penalty_for
from ..fitting.pooling import common_name, pooled_means
from ..fitting.problem import Problem, problem_of
from ..fitting.quantities import REPRODUCTION as REPRODUCTION
from ..fitting.quantities import Quantities
from ..methods import method_of
from ..models.groups.grouped import ANY, first_member
from ..models.layout import Layout
from ..models.model import dynamics_of, with_values
from ..models.parameters.links import Link
from ..optimise.fisher_scoring import maximise
from ..optimise.objective import Derivatives, Objective, Optimum
from ..parallel.progress import Progress
from ..parallel.run import Run
from ..parallel.seeds import generator
from ..results.fit import Fit, amended, details_of
from ..results.grouped_fit import GroupedFit
from ..results.provenance import Likelihood
from ..results.sampled_bands import Sampled
from ..simulation.inputs import Plan, make_plan
from .group_parts import flat_fit

_LONGEST_OFFSET = 0.5  # on a link


class FittedObjective(NamedTuple):
    """A fit with its step, knots and smoothness held as they were chosen."""

    optimum: Optimum  # at the estimate, with the fit's curvature; its value is not filled in
    smooth: bool  # False for a model that has only the particle likelihood

    @property
    def problem(self) -> Problem:
        """The model with its parameters free again, and the data."""
        return problem_of(self.optimum)

    @property
    def panel(self) -> Panel | None:
        """The groups, if this is of a panel that shares or pools. It then has no `problem`."""
        likelihood = self.optimum.objective.likelihood
        return likelihood if isinstance(likelihood, Panel) else None

    @property
    def layout(self) -> Layout:
        """That of the vector, or of a panel's common part, with which its vector begins."""
        return self.panel.linking.common if self.panel else self.problem.layout

    def series(self, thetas: Floats) -> dict[str, tuple[Problem, Floats]]:
        """Return each group's problem and part of some vectors, or the only ones under `ANY`."""
        if (panel := self.panel) is None:
            return {ANY: (self.problem, thetas)}
        return {group: (panel.problem(group), x) for group, x in panel.local(thetas).items()}

    def loglik(self, theta: Floats) -> float:
        """Return the engine's log-likelihood, without any penalty."""
        return sum(problem.loglik(own) for problem, own in self.series(theta).values())

    def plans(self, theta: Floats) -> list[Plan]:
        """Return the model of each of the `series` at a vector, set against its data."""
        return [make_plan(x.filled(own), x.data) for x, own in self.series(theta).values()]

    def quantities(self, fit: Fit) -> Quantities:
        """Return R(t) and the derived quantities, with the states given the fitted counts."""
        return Quantities(self.problem, self.optimum.theta[:, None], details_of(fit).derived)


def state_noise(quantities: Quantities, count: int, rng: np.random.Generator) -> dict[str, Floats]:
    """Return each quantity's errors [row, draw], which come from not knowing the state."""
    noise, variances = rng.standard_normal(count), quantities.state_variances()
    return {x: np.outer(np.sqrt(y.clip(0)), noise - noise.mean()) for x, y in variances.items()}


def particle_offset(rebuilt: FittedObjective) -> Floats:
    """Return how far a particle fit's estimate lies from the smooth likelihood's maximum.

    Far along a flat ridge the two differ by chance, so that is no offset. A panel's common part and
    each group's own are judged apart.
    """
    optimum, panel = rebuilt.optimum, rebuilt.panel
    gap = optimum.theta - maximise(optimum.objective, optimum.theta).theta
    places = (
        [slice(rebuilt.layout.size), *(x.place for x in panel.linking.parts.values())]
        if panel
        else [slice(None)]
    )
    for place in places:
        gap[place] *= np.abs(gap / optimum.penalty.scale)[place].max(initial=0) < _LONGEST_OFFSET
    return gap


def common_curves(
    fit: Fit, rebuilt: FittedObjective, thetas: Floats
) -> dict[str, tuple[Link, Floats]]:
    """Return the curves that no one group has: each one's link, and its values [time, vector].

    They are what pooled curves depart from, and a panel's shared ones.
    """
    layout, panel, times = rebuilt.layout, rebuilt.panel, flat_fit(fit).data.times
    if panel is not None:
        values, pooled = layout.unconstrained(thetas, times), panel.linking.pooled
        return {common_name(x.name, pooled): (x.link, values[x.name]) for x in layout.curves}
    means = pooled_means(layout, thetas, times)
    return {common_name(name, means): (x.link, y) for name, (x, y) in means.items() if x.basis}


def require_fit(fit: Any, verb: str) -> Fit:
    """Return `fit` if it is one."""
    if not isinstance(fit, Fit):
        raise OptionError(f"{verb} needs a fit, as se.fit returns, not {type(fit).__name__}.")
    return fit


def rebuild_objective(fit: Fit, verb: str) -> FittedObjective:
    """Rebuild what a plain fit of a model maximised, or a panel that shares or pools."""
    found = details_of(fit).coefficients
    if isinstance(fit, GroupedFit):
        if not dynamics_of(first_member(fit.model)).has_moments:
            raise OptionError(
                f"{verb} needs a smooth likelihood where groups share or pool an estimate, and "
                "this model has only the particle one. State it with "
                f"{phrase('se.Equations', 'equations')}, or estimate each group's values apart."
            )
        return FittedObjective(rebuild_panel(fit), True)
    if found is None or fit.model is None:
        raise OptionError(
            f"{verb} needs the likelihood of a model, and a fit by {fit.method!r} has none. Use "
            f"{phrase('se.bootstrap', '--bootstrap')}, or fit a model{phrase(' with se.fit', '')}."
        )
    free = {name: entry.given for name, entry in found.layout.entries.items()}
    model = with_values(fit.model, free)
    problem = Problem(model, fit.data, found.layout, method_of(fit.method).engine_of(fit))
    penalty = replace(penalty_for(found.layout, found.penalty_centre), weights=found.weights)
    curvature: Any = np.linalg.inv(found.covariance)
    derivatives = Derivatives(found.theta, np.nan, np.zeros_like(found.theta), curvature)
    optimum = Optimum(Objective(problem, penalty), derivatives, fit.converged)
    return FittedObjective(optimum, dynamics_of(model).has_moments)


@contextmanager
def running(
    fit: Fit, verb: str, options: Any, seed: Any, workers: Any, folder: Any, progress: bool | None
) -> Iterator[tuple[Run, Progress]]:
    """Open a run from a fit, and its progress bar. `options` are what its pieces depend on."""
    details = details_of(fit)
    estimates = details.coefficients and details.coefficients[1:]
    identity = {
        "the kind of run": verb,
        "the model": details.call.model,
        "the data": _without_warnings(fit.data),
        "the fit": (fit.method, estimates or fit.loglik),
        "the options": options,
    }
    with (
        threadpool_limits(1, "blas"),
        Run(workers, generator(seed), folder, identity) as run,
        Progress(progress) as bar,
    ):
        yield run, bar


def _without_warnings(data: Data) -> Any:
    if isinstance(data, GroupedData):
        return {group: _without_warnings(each) for group, each in data.members.items()}
    return replace(data, warnings=())


def with_bands(fit: Fit, bands: dict[str, Sampled]) -> Fit:
    """Return a fit with other intervals for its constants, its curves and its quantities.

    Those that are read from the paths of a random walk stay as they are.
    """
    details = details_of(fit)
    return amended(
        fit,
        constants={name: bands[name] for name in details.constants},
        curves={name: bands.get(name, band) for name, band in details.curves.items()},
        reproduction=bands.get(REPRODUCTION, details.reproduction),
        derived={name: bands.get(name, band) for name, band in details.derived.items()},
    )


def has_posterior_draws(fit: Fit) -> bool:
    """Tell whether the draws behind a fit's forecasts are a posterior's, and no approximation."""
    return "posterior" in (fit.settings.get(key) for key in ("intervals_from", "draws_from"))


def described(fit: Fit, source: str) -> Likelihood:
    """Return a fit's `Likelihood`, saying where the intervals now come from."""
    details = details_of(fit)
    own = details.likelihood.description.partition("; intervals from")[0]
    return details.likelihood._replace(description=f"{own}; intervals from {source}")
