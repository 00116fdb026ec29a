"""Running a bootstrap's refits, and turning them into draws of each quantity."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...data.groups import GroupedData, split_name
from ...errors import ModelError, warn
from ...methods import Regression, method_of, record_of
from ...models.groups.grouped import ANY, naming
from ...models.model import dynamics_of
from ...models.parameters import links
from ...optimise.fisher_scoring import maximise
from ...parallel.pieces import Failure, Result
from ...parallel.run import Run, commonest_reason
from ...parallel.seeds import named_generator
from ...results.fit import Fit, amended, details_of
from ...results.sampled_bands import Sampled
from ..fitted_objective import (
    FittedObjective,
    described,
    has_posterior_draws,
    rebuild_objective,
    state_noise,
    with_bands,
)
from ..group_parts import about_groups, plain_fits, with_parts
from .refits import (
    FullRefit,
    QuickRefit,
    RegressionRefit,
    estimates_of,
    quantities_of,
    refitted,
    with_same_mechanisms,
)

_MANY_FAILED = 0.1
_LONGEST_OFFSET = 0.5  # on a link


def resampled(
    fit: Fit, count: int, run: Run, tick: Callable[[], None], redraws: int, *, full: bool
) -> Fit:
    """Return the fit with `Sampled` refits in place of its bands."""
    parts, outcomes = dict(plain_fits(fit)), {}
    for group, part in parts.items():
        with naming(group), run.about(group):
            rebuilt = None if part.model is None else rebuild_objective(part, "bootstrap")
            job = _job(fit if group == ANY else part, part, rebuilt, redraws, full=full)
            outcomes[group] = refits = _refits(job, count, run, tick)
            bands = _bands(part, rebuilt, refits.done, run.key)
        parts[group] = _recorded(with_bands(part, bands), {ANY: refits})
    result = with_parts(fit, parts)
    result = result if ANY in parts else _recorded(result, outcomes)
    notes = about_groups({group: _notes(each) for group, each in outcomes.items()})
    return amended(result, warnings=fit.warnings + warn([*notes, *run.notes]))


class _Refits(NamedTuple):
    """What became of each replicate."""

    results: list[Result | Failure]
    died: list[int]  # the epidemics that were drawn again
    quick: bool

    @property
    def done(self) -> list[Result]:
        return [each for each in self.results if not isinstance(each, Failure)]

    @property
    def errors(self) -> list[str]:
        return [each.reason if isinstance(each, Failure) else "" for each in self.results]


def _refits(job: Any, count: int, run: Run, tick: Callable[[], None]) -> _Refits:
    results = run.map(job, {f"replicate {i}": None for i in range(1, count + 1)}, tick)
    died = [0 if isinstance(each, Failure) else int(each.get("died_out", 0)) for each in results]
    results = [
        Failure(str(x["error"])) if isinstance(x, dict) and "error" in x else x for x in results
    ]
    refits = _Refits(results, died, not isinstance(job, FullRefit | RegressionRefit))
    if (done := len(refits.done)) < 2:
        raise ModelError(f"{count - done} of {count} refits failed. {commonest_reason(results)}")
    return refits


def _bands(
    fit: Fit, rebuilt: FittedObjective | None, done: list[Result], key: int
) -> dict[str, Sampled]:
    if rebuilt is None:
        return _from_values(fit, done)
    quick = "theta" in done[0]
    bands = _from_coefficients(fit, rebuilt, done) if quick else _from_values(fit, done)
    noises = state_noise(rebuilt.quantities(fit), len(done), named_generator(key, "states"))
    return bands | {x: bands[x]._replace(draws=bands[x].draws + y) for x, y in noises.items()}


def _recorded(fit: Fit, outcomes: Mapping[str, _Refits]) -> Fit:
    """Give a fit with `Sampled` bands the record of its refits, which may be each group's own."""
    details, first = details_of(fit), next(iter(outcomes.values()))
    count = len(first.results)
    columns: dict[str, Any] = {"replicate": np.arange(1, count + 1)}
    bands: Any = details.constants
    for name, band in bands.items():
        own = outcomes.get(split_name(name)[1] or ANY, first)
        columns[name] = np.full(count, np.nan)
        columns[name][np.array(own.errors) == ""] = band.link.natural(band.draws[0])
    columns["died_out"] = np.sum([each.died for each in outcomes.values()], axis=0)
    columns["error"] = [
        " ".join(about_groups({x: [y] * bool(y) for x, y in zip(outcomes, errors, strict=True)}))
        for errors in zip(*(each.errors for each in outcomes.values()), strict=True)
    ]
    failed = count - min(len(each.done) for each in outcomes.values())
    counts = {"replicates": count, "failed": failed, "died_out": int(columns["died_out"].sum())}
    settings = {name: each for name, each in fit.settings.items() if name != "posterior"}
    if has_posterior_draws(fit):  # refits follow other data, so forecasts keep the draws they had
        settings["draws_from"] = "posterior"
    settings["bootstrap"] = {**counts, "refit": "quick" if first.quick else "full"}
    tables = {name: each for name, each in details.tables.items() if name != "convergence"}
    return amended(
        fit,
        settings={**settings, "intervals_from": "bootstrap"},
        tables={**tables, "draws": pd.DataFrame(columns)},
        likelihood=described(fit, f"{count - failed:,} bootstrap refits"),
    )


def _job(called: Fit, fit: Fit, rebuilt: FittedObjective | None, redraws: int, *, full: bool) -> Any:
    """Return the refit of a plain fit, which is the one that was `called` for or its joint one."""
    if isinstance(method := record_of(fit.method), Regression):
        return RegressionRefit(method, fit)
    assert rebuilt is not None
    assert fit.model is not None
    if not dynamics_of(fit.model).draws_reports:
        raise ModelError("bootstrap needs draws of reports. Give the model a report function.")
    if full or not rebuilt.smooth:
        groups = called.data if isinstance(called.data, GroupedData) else None
        return FullRefit(fit.model, fit.data, with_same_mechanisms(called), redraws, groups)
    return QuickRefit(rebuilt, redraws)


def _from_coefficients(
    fit: Fit, rebuilt: FittedObjective, done: list[Result]
) -> dict[str, Sampled]:
    """Return the bands of quick refits."""
    thetas, theta = np.column_stack([each["theta"] for each in done]), rebuilt.optimum.theta
    if method_of(fit.method).particles:
        # The refits' own estimator is off the particle one by about as much as on the real data.
        # Far along a flat ridge the two maxima differ by chance, so that is no offset.
        gap = theta - maximise(rebuilt.optimum.objective, theta).theta
        if np.abs(gap / rebuilt.optimum.penalty.scale).max() < _LONGEST_OFFSET:
            thetas = thetas + gap[:, None]
    layout, thetas = rebuilt.problem.layout, np.column_stack([theta, thetas])
    quantities, bands = rebuilt.quantities(fit), {}
    values = layout.unconstrained(thetas, fit.data.times) | quantities.at(thetas)
    for name, estimate in estimates_of(fit).items():
        link = layout.entries[name].link if name in layout.entries else quantities.links[name]
        centre = _on_link(link, estimate)
        # A fit that averages over shapes is not quite the spline that was refitted.
        draws = centre[:, None] + values[name][:, 1:] - values[name][:, :1]
        bands[name] = Sampled(link, centre, draws)
    return bands


def _from_values(fit: Fit, done: list[Result]) -> dict[str, Sampled]:
    """Return the bands of full refits."""
    bands = {}
    for name, estimate in estimates_of(fit).items():
        draws = refitted(done, name, len(estimate))
        guess = links.IDENTITY if (np.append(draws, estimate) <= 0).any() else links.LOG
        link = getattr(quantities_of(fit)[name], "link", guess)
        bands[name] = Sampled(link, _on_link(link, estimate), _on_link(link, draws))
    return bands


def _on_link(link: links.Link, values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        scaled = link.unconstrained(np.clip(values, *link))
    return np.asarray(scaled if link.is_identity else np.clip(scaled, -200, 200))


def _notes(refits: _Refits) -> list[str]:
    notes, results, count, died = [], refits.results, len(refits.results), sum(refits.died)
    if failed := count - len(refits.done):
        doubt = " The intervals may be too narrow." if failed > _MANY_FAILED * count else ""
        notes.append(
            f"{failed} of {count} bootstrap refits failed and are left out.{doubt} The commonest "
            f"reason: {commonest_reason(results)}"
        )
    if died > 9 * count:
        notes.append(
            f"{died:,} simulated epidemics died out early and were drawn again, for {count} "
            "replicates. Under the fitted model, one that lasts as long as the real one is rare."
        )
    return notes
