"""Running a bootstrap's refits, and turning them into draws of each quantity."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...errors import ModelError, warn
from ...methods import Regression, method_of, record_of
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
    details = details_of(fit)
    rebuilt = None if fit.model is None else rebuild_objective(fit, "bootstrap")
    job = _job(fit, rebuilt, redraws, full=full)
    results = run.map(job, {f"replicate {i}": None for i in range(1, count + 1)}, tick)
    died = [0 if isinstance(each, Failure) else int(each.get("died_out", 0)) for each in results]
    results = [
        Failure(str(x["error"])) if isinstance(x, dict) and "error" in x else x for x in results
    ]
    done = [each for each in results if not isinstance(each, Failure)]
    failed = count - len(done)
    if len(done) < 2:
        raise ModelError(f"{failed} of {count} refits failed. {commonest_reason(results)}")

    quick = isinstance(job, QuickRefit)
    bands = _from_coefficients(fit, job.rebuilt, done) if quick else _from_values(fit, done)
    if rebuilt is not None:
        noises = state_noise(rebuilt.quantities(fit), len(done), named_generator(run.key, "states"))
        bands |= {x: bands[x]._replace(draws=bands[x].draws + y) for x, y in noises.items()}

    errors = [each.reason if isinstance(each, Failure) else "" for each in results]
    table = pd.DataFrame({"replicate": np.arange(1, count + 1)})
    for name in details.constants:
        table.loc[np.array(errors) == "", name] = bands[name].link.natural(bands[name].draws[0])
    counts = {"replicates": count, "failed": failed, "died_out": sum(died)}
    own = {**counts, "refit": "quick" if quick else "full"}
    settings = {name: each for name, each in fit.settings.items() if name != "posterior"}
    if has_posterior_draws(fit):  # refits follow other data, so forecasts keep the draws they had
        settings["draws_from"] = "posterior"
    tables = {name: each for name, each in details.tables.items() if name != "convergence"}
    return amended(
        with_bands(fit, bands),
        warnings=fit.warnings + warn([*_notes(results, failed, sum(died)), *run.notes]),
        settings={**settings, "intervals_from": "bootstrap", "bootstrap": own},
        tables={**tables, "draws": table.assign(died_out=died, error=errors)},
        likelihood=described(fit, f"{len(done):,} bootstrap refits"),
    )


def _job(fit: Fit, rebuilt: FittedObjective | None, redraws: int, *, full: bool) -> Any:
    if isinstance(method := record_of(fit.method), Regression):
        return RegressionRefit(method, fit)
    assert rebuilt is not None
    assert fit.model is not None
    if not dynamics_of(fit.model).draws_reports:
        raise ModelError("bootstrap needs draws of reports. Give the model a report function.")
    if full or not rebuilt.smooth:
        return FullRefit(fit.model, fit.data, with_same_mechanisms(fit), redraws)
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


def _notes(results: list[Result | Failure], failed: int, died: int) -> list[str]:
    notes, count = [], len(results)
    if failed:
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
