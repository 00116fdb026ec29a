"""Running a bootstrap's refits, and turning them into draws of each quantity."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...data.groups import split_name
from ...errors import ModelError, OptionError, listing, spell, warn
from ...methods import Regression, method_of, record_of
from ...models.groups.grouped import ANY, Grouped, naming, pooled_names
from ...models.parameters import links
from ...parallel.pieces import Failure, Result
from ...parallel.run import Run, commonest_reason
from ...parallel.seeds import named_generator
from ...results.fit import Fit, amended, details_of
from ...results.sampled_bands import Sampled
from ..fitted_objective import (
    FittedObjective,
    common_curves,
    described,
    has_posterior_draws,
    particle_offset,
    rebuild_objective,
    state_noise,
    with_bands,
)
from ..group_parts import about_groups, flat_fit, linked_names, plain_fits, used_blocks, with_parts
from .pooling import departures_of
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


def resampled(
    fit: Fit, count: int, run: Run, tick: Callable[[], None], redraws: int, *, full: bool
) -> Fit:
    """Return the fit with `Sampled` refits in place of its bands."""
    if linked_names(fit):
        rebuilt = rebuild_objective(fit, "bootstrap")
        outcomes = {ANY: _refits(_job(fit, rebuilt, redraws, full=full), count, run, tick)}
        result = _recorded(_panel_with_bands(fit, rebuilt, outcomes[ANY], run.key), outcomes)
    else:
        parts, outcomes = dict(plain_fits(fit)), {}
        for group, part in parts.items():
            with naming(group), run.about(group):
                own = None if part.model is None else rebuild_objective(part, "bootstrap")
                job = _job(fit if group == ANY else part, own, redraws, full=full)
                outcomes[group] = refits = _refits(job, count, run, tick)
            if own is not None and refits.quick:
                bands = _from_coefficients(part, own, _coefficients(part, own, refits.done))
            else:
                bands = _from_values(part, refits.done)
            parts[group] = _finished(part, own, bands, refits, run.key)
        result = with_parts(fit, parts)
        result = result if ANY in parts else _recorded(result, outcomes)
    notes = about_groups({group: _notes(each, fit) for group, each in outcomes.items()})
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


def _finished(
    fit: Fit, rebuilt: FittedObjective | None, bands: dict[str, Sampled], refits: _Refits, key: int
) -> Fit:
    """Return a plain fit with these bands, to which the doubt about its state is added."""
    if rebuilt is not None:
        rng = named_generator(key, "states")
        noises = state_noise(rebuilt.quantities(fit), len(refits.done), rng)
        bands |= {x: y._replace(draws=y.draws + noises[x]) for x, y in bands.items() if x in noises}
    return _recorded(with_bands(fit, bands), {ANY: refits})


def _panel_with_bands(fit: Fit, rebuilt: FittedObjective, refits: _Refits, key: int) -> Fit:
    """Return a panel that shares or pools, with the bands of its joint refits."""
    parts, done = dict(plain_fits(fit)), refits.done
    thetas = _coefficients(fit, rebuilt, done) if refits.quick else rebuilt.optimum.theta[:, None]
    for group, (_, local) in rebuilt.series(thetas).items():
        own = rebuild_objective(part := parts[group], "bootstrap")
        if refits.quick:
            bands = _from_coefficients(part, own, local)
        else:
            bands = _from_values(part, done, group)
        parts[group] = _finished(part, own, bands, refits, key)
    if refits.quick:
        estimates, found = estimates_of(flat_fit(fit)), common_curves(fit, rebuilt, thetas)
        curves = {name: _about(estimates[name], *each) for name, each in found.items()}
    else:
        curves = _from_values(amended(fit, constants={}, model=None), done)
    return with_parts(amended(fit, curves=curves), parts)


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


def _job(fit: Fit, rebuilt: FittedObjective | None, redraws: int, *, full: bool) -> Any:
    """Return what refits a plain fit, groups that mix, or a panel that shares or pools."""
    if isinstance(method := record_of(fit.method), Regression):
        return RegressionRefit(method, fit)
    assert rebuilt is not None
    problems = {x: y for x, (y, _) in rebuilt.series(rebuilt.optimum.theta).items()}
    if not all(each.dynamics.draws_reports for each in problems.values()):
        raise ModelError("bootstrap needs draws of reports. Give the model a report function.")
    pooled = tuple(departures_of(rebuilt))
    if rebuilt.smooth and not full:
        return QuickRefit(rebuilt, redraws, pooled)
    if pooled:
        assert isinstance(fit.model, Grouped)
        names = sorted(pooled_names(fit.model) & {split_name(x)[0] for x in rebuilt.layout.entries})
        raise OptionError(
            f"A full refit would pool {listing(names)} a second time, and its intervals would be "
            f"too narrow. Use {spell(refit='quick')}, or estimate them with Each and no pooling."
        )
    return FullRefit(fit, with_same_mechanisms(fit), redraws)


def _coefficients(fit: Fit, rebuilt: FittedObjective, done: list[Result]) -> Floats:
    """Return the estimate and then the quick refits, as [coefficient, vector]."""
    thetas, theta = np.column_stack([each["theta"] for each in done]), rebuilt.optimum.theta
    if method_of(fit.method).particles:
        # The refits' own estimator is off the particle one by about as much as on the real data.
        thetas = thetas + particle_offset(rebuilt)[:, None]
    return np.column_stack([theta, thetas])


def _from_coefficients(fit: Fit, rebuilt: FittedObjective, thetas: Floats) -> dict[str, Sampled]:
    """Return the bands of quick refits."""
    layout, quantities = rebuilt.layout, rebuilt.quantities(fit)
    values = layout.unconstrained(thetas, fit.data.times) | quantities.at(thetas)
    scales = quantities.links | {name: entry.link for name, entry in layout.entries.items()}
    found = {x: (scales[x], y) for x, y in values.items()} | common_curves(fit, rebuilt, thetas)
    return {name: _about(estimate, *found[name]) for name, estimate in estimates_of(fit).items()}


def _about(estimate: Floats, link: links.Link, values: Floats) -> Sampled:
    """Set refits about a fit's estimate, as they lie about the first of the `values`.

    A fit that averages over shapes is not quite the spline that was refitted.
    """
    centre = _on_link(link, estimate)
    return Sampled(link, centre, centre[:, None] + values[:, 1:] - values[:, :1])


def _from_values(fit: Fit, done: list[Result], group: str = ANY) -> dict[str, Sampled]:
    """Return the bands of full refits."""
    bands = {}
    for name, estimate in estimates_of(fit).items():
        draws = refitted(done, name, len(estimate), group)
        guess = links.IDENTITY if (np.append(draws, estimate) <= 0).any() else links.LOG
        link = getattr(quantities_of(fit)[name], "link", guess)
        bands[name] = Sampled(link, _on_link(link, estimate), _on_link(link, draws))
    return bands


def _on_link(link: links.Link, values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        scaled = link.unconstrained(np.clip(values, *link))
    return np.asarray(scaled if link.is_identity else np.clip(scaled, -200, 200))


def _notes(refits: _Refits, fit: Fit) -> list[str]:
    notes, results, count, died = [], refits.results, len(refits.results), sum(refits.died)
    if failed := count - len(refits.done):
        doubt = " The intervals may be too narrow." if failed > _MANY_FAILED * count else ""
        notes.append(
            f"{failed} of {count} bootstrap refits failed and are left out.{doubt} The commonest "
            f"reason: {commonest_reason(results)}"
        )
    if died > 9 * count * (len(plain_fits(fit)) if linked_names(fit) else 1):
        notes.append(
            f"{died:,} simulated epidemics died out early and were drawn again, for {count} "
            "replicates. Under the fitted model, one that lasts as long as the real one is rare."
        )
    if used_blocks(fit) and not refits.quick:
        notes.append("The refits ran block filters, so they share that approximation's bias.")
    return notes
