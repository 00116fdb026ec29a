"""One replicate of the bootstrap: new data from a fit, and the estimates from those."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats
from ...data.groups import GroupedData, grouped, in_group
from ...data.table import Data
from ...errors import ModelError
from ...estimators.fit import fit as fit_model
from ...fitting.panel.objective import Panel
from ...fitting.problem import Problem
from ...fitting.quantities import read_from_paths
from ...methods import Regression
from ...models.groups.grouped import ANY, Grouped, members_of, naming, on_groups, with_groups
from ...models.late_reports import share_formulas
from ...models.model import Model, declaration_of, dynamics_of
from ...optimise.fisher_scoring import maximise
from ...optimise.objective import Likelihood
from ...options import is_number
from ...parallel.pieces import Result
from ...results.fit import Fit, details_of
from ...results.provenance import Call
from ...results.storage.declarations import restated
from ..fitted_objective import REPRODUCTION, FittedObjective, rebuild_objective
from ..group_parts import flat_fit, plain_fits, used_blocks
from .pooling import Departures, drawn_centre
from .simulate_data import DiedOutError, draw_like

_NOT_CONVERGED = "The refit did not converge."
_TOLERANCE = 1e-3  # a twentieth of a standard error, which the spread of the refits hides
_INSIDE = 0.05  # of a curve's size: at 0, one event makes the gradient enormous


class QuickRefit(NamedTuple):
    """Maximise from the estimate, with the step, the knots and the smoothness held."""

    rebuilt: FittedObjective
    redraws: int
    pooled: tuple[Departures, ...] = ()

    def __call__(self, _: Any, rng: np.random.Generator) -> Result:
        """Return the coefficients."""
        optimum, panel, problems, died = self.rebuilt.optimum, self.rebuilt.panel, {}, 0
        theta = optimum.theta
        for group, (problem, own) in self.rebuilt.series(theta).items():
            try:
                with naming(group):
                    data, more = draw_like(problem.filled(own), problem.data, rng, self.redraws)
            except DiedOutError as error:
                return {"died_out": died + self.redraws + 1, "error": str(error)}
            problems[group], died = replace(problem, data=data), died + more
        likelihood: Likelihood = problems.get(ANY) or _with_problems(panel, problems)
        objective = replace(optimum.objective, likelihood=likelihood)
        if self.pooled:
            objective = objective.with_penalty(centre=drawn_centre(self.rebuilt, self.pooled, rng))
        optimum = maximise(objective, theta, tolerance=_TOLERANCE * len(problems))
        if not (optimum.converged or panel) and len(bounds := _rates_at_least_zero(problem, theta)):
            inside = np.linalg.lstsq(bounds, np.full(len(bounds), _INSIDE), rcond=None)[0]
            optimum = maximise(objective, theta + inside, tolerance=_TOLERANCE, bounds=bounds)
        found = {"theta": optimum.theta} if optimum.converged else {"error": _NOT_CONVERGED}
        return {"died_out": died, **found}


def _with_problems(panel: Panel | None, problems: Mapping[str, Problem]) -> Panel:
    assert panel is not None
    groups = {group: replace(x, likelihood=problems[group]) for group, x in panel.groups.items()}
    return Panel(panel.linking, groups)


def _rates_at_least_zero(problem: Problem, theta: Floats) -> Floats:
    """Return A [time, coefficient], such that Aθ ≥ 0 keeps rates on the identity scale above 0.

    Such a curve may have its maximum where it touches 0. Each is in units of its largest value.
    """
    layout, data = problem.layout, problem.data
    edges = np.append(data.start, data.times)
    times = np.union1d(edges, (edges[1:] + edges[:-1]) / 2)
    bounds = [np.empty((0, layout.size))]
    for entry in layout.curves:
        if entry.link.is_identity and entry.basis is not None:
            rows = np.zeros((len(times), layout.size))
            rows[:, entry.place] = entry.basis.matrix(times)
            rows /= np.abs(rows @ theta).max() or 1.0
            allowed = rows @ theta > -1e-6
            if allowed[np.isin(times, data.times[:-1])].all():  # else it is no rate
                bounds.append(rows[allowed])
    return np.vstack(bounds)


class FullRefit(NamedTuple):
    """Repeat the whole call, with all that it chooses."""

    fit: Fit
    call: Call
    redraws: int

    def __call__(self, _: Any, rng: np.random.Generator) -> Result:
        """Return each quantity on the natural scale. A panel's groups' are under their names."""
        parts, series, died = plain_fits(self.fit), {}, 0
        for group, part in parts.items():
            assert part.model is not None
            try:
                with naming(group):
                    series[group], more = draw_like(part.model, part.data, rng, self.redraws)
            except DiedOutError as error:
                return {"died_out": died + self.redraws + 1, "error": str(error)}
            died += more
        call, data = self.call, _like(self.fit.data, series)
        assert call.model is not None
        options = {name: value for name, value in call.options.items() if name != "folder"}
        options["outliers"] = "keep"  # the model draws none
        if used_blocks(self.fit):
            options["blocks"] = True
        fit = fit_model(call.model, data, method=call.method, seed=rng, progress=False, **options)
        if not fit.converged:
            return {"died_out": died, "error": _NOT_CONVERGED}
        found = _marked(estimates_of(flat_fit(fit)))
        for group, part in plain_fits(fit).items():
            values = estimates_of(part)
            if REPRODUCTION in values or details_of(part).derived:
                values |= _quantities_given(part, parts[group].data)
            found |= _marked(values, group)
        return {"died_out": died, **found}


def _like(data: Data, series: Mapping[str, Data]) -> Data:
    """Return the data of each of the `plain_fits` as the fit itself takes them."""
    if not isinstance(data, GroupedData):
        return series[ANY]
    if ANY in series:  # side by side
        pairs = zip(
            data.members.items(), np.hsplit(series[ANY].values, len(data.groups)), strict=True
        )
        series = {group: replace(own, values=x.copy(), warnings=()) for (group, own), x in pairs}
    return grouped(series)


def with_same_mechanisms(fit: Fit) -> Call:
    """Return a fit's call with the imports, scale and jumps that the fit gave its model."""
    call, fitted = details_of(fit).call, fit.model
    if call.model is None or fitted is None:
        return call
    if not isinstance(fitted, Grouped):
        return call._replace(model=_with_mechanisms(call.model, fitted))
    stated = on_groups(call.model, fitted.groups)
    members = {x: _with_mechanisms(y, members_of(fitted)[x]) for x, y in members_of(stated).items()}
    return call._replace(model=with_groups(stated, members))


def _with_mechanisms(stated: Model, fitted: Model) -> Model:
    if fitted.params.keys() <= stated.params.keys():
        return stated
    model = restated(stated, declaration_of(fitted).options)
    fixed = [name for name, value in model.params.items() if is_number(value)]
    return model.with_params(**{x: fitted.params[x] for x in fixed if x in fitted.params})


class RegressionRefit(NamedTuple):
    """Repeat an estimator that works without a model."""

    method: Regression
    fit: Fit

    def __call__(self, _: Any, rng: np.random.Generator) -> Result:
        """Return each quantity on the natural scale."""
        fit = self.method.refit(self.fit, self.method.redraw(self.fit, rng))
        if not fit.converged:
            raise ModelError(_NOT_CONVERGED)
        return _marked(estimates_of(fit))


def quantities_of(fit: Fit) -> dict[str, Any]:
    """Return the `Intervals` of the constants, the curves, R(t) and what is derived."""
    details = details_of(fit)
    reproduction = {} if details.reproduction is None else {REPRODUCTION: details.reproduction}
    return {**details.constants, **details.curves, **details.derived, **reproduction}


def named_quantities(fit: Fit) -> dict[str, tuple[Fit, str]]:
    """Map each quantity of a fit with or without groups to a plain fit, and to its name there."""
    whole = flat_fit(fit)
    found = {name: (whole, name) for name in quantities_of(whole)}
    for group, part in plain_fits(fit).items():
        found |= {in_group(x, group): (part, x) for x in quantities_of(part) if x not in found}
    return found


def resampled_quantities(fit: Fit) -> dict[str, Any]:
    """Return those that a refit estimates anew. Its walks and its completeness were drawn."""
    dynamics = fit.model and dynamics_of(fit.model)
    drawn = [*read_from_paths(dynamics), *share_formulas(dynamics)] if dynamics else []
    return {name: band for name, band in quantities_of(fit).items() if name not in drawn}


def estimates_of(fit: Fit) -> dict[str, Floats]:
    """Return the estimates of those, on the natural scale."""
    return {
        name: np.atleast_1d(band.columns(0.95)["estimate"]).astype(float)
        for name, band in resampled_quantities(fit).items()
    }


def _quantities_given(fit: Fit, data: Data) -> dict[str, Floats]:
    """Return a refit's quantities for the real epidemic, whose state took another course."""
    rebuilt = rebuild_objective(replace(fit, data=data), "bootstrap")
    quantities = rebuilt.quantities(fit)
    values = quantities.at(rebuilt.optimum.theta[:, None])
    return {name: link.natural(values[name][:, 0]) for name, link in quantities.links.items()}


def _marked(values: Mapping[str, Floats], group: str = ANY) -> Result:
    return {f"{group}= {name}": each for name, each in values.items()}


def refitted(results: list[Result], name: str, size: int, group: str = ANY) -> Floats:
    """Return a quantity from full refits, as [element, refit]."""
    # Only weekday factors can be absent, from a refit that saw no need for them.
    return np.column_stack([each.get(f"{group}= {name}", np.ones(size)) for each in results])
