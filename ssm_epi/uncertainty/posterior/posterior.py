"""`posterior`: particle marginal Metropolis–Hastings from a fit."""

import math
import time
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...compiler.runner import require_room
from ...errors import OptionError, listing, phrase, spell, warn
from ...estimators.particle.if2_starts import labelled
from ...estimators.particle.replicated_filter import ReplicatedFilter
from ...fitting.intervals import DRAWS
from ...fitting.penalties import has_prior
from ...fitting.problem import Context
from ...fitting.walks.bands import with_walk_bands
from ...methods import method_of
from ...models.groups.grouped import ANY, naming
from ...models.layout import MOST_COEFFICIENTS
from ...options import checked_options, is_number, whole_number
from ...parallel.seeds import named_generator
from ...results.display.mcmc import diagnose
from ...results.fit import Fit, amended, details_of
from ...results.provenance import Draws
from ...results.sampled_bands import Sampled
from ..fitted_objective import (
    FittedObjective,
    common_curves,
    described,
    rebuild_objective,
    require_fit,
    running,
    state_noise,
    with_bands,
)
from ..group_parts import (
    about_groups,
    blocks_of,
    full_name,
    linked_names,
    plain_fits,
    used_blocks,
    with_parts,
)
from .warmup import SampleSizes, run_chains

_R_HAT, _ESS = 1.05, 100
_BY_BLOCKS = "The chains used block filters, as the fit did, so the posterior is approximate."


@checked_options
def posterior(
    fit: Fit,
    *,
    draws: int = 1000,
    warmup: int = 500,
    chains: int = 4,
    particles: int | None = None,
    seed: Any = None,
    workers: Any = 1,
    folder: Any = None,
    progress: bool | None = None,
) -> Fit:
    """Return the fit with posterior medians and central credible intervals.

    The sampler is particle marginal Metropolis–Hastings, in which one particle filter's unbiased
    estimate stands in for the likelihood (Andrieu, Doucet and Holenstein 2010). A fit of a
    deterministic trajectory or of exact states is sampled with its own likelihood. The proposals
    start from the fit's curvature.

    A constant has the prior of its `Free`. Without one, its prior is uniform if it has two bounds,
    and otherwise normal with standard deviation 10 on its log scale; a random walk's sd is
    half-Cauchy. A curve's prior is the roughness penalty at the fitted smoothness, and pooled
    values keep the fitted spread. Groups that share, pool or mix are sampled together, and others
    apart.

    Args:
        fit: The fit of a model.
        draws: The number of steps that are kept from each chain.
        warmup: The number of steps before those, during which the proposals are tuned.
        chains: The number of chains. They start apart, and can run side by side on `workers`.
        particles: The number of particles in each filter. By default there are enough for the
            log-likelihood to have a variance near 1.
        seed: A whole number, or a NumPy generator, that makes the result repeatable.
        workers: Where the work runs: a number of processes, an executor, a Dask `Client`, or the
            address of a Dask scheduler.
        folder: A folder that keeps the chains as they grow. A later call resumes them, or adds more
            draws.
        progress: Whether to show a progress bar. By default one is shown for long work at a
            terminal or in a notebook.

    Returns:
        A `Fit` whose estimates and intervals come from the posterior. Its `tables["draws"]` has
        `chain`, `draw`, `loglik` and the parameters. Its `tables["convergence"]` has `r_hat`,
        `ess_bulk` and `ess_tail` for each parameter (Vehtari et al. 2021), and `converged` says
        whether those are good enough. See also its `plot_traces`, `plot_pairs` and `to_arviz`.
    """
    began, details = time.perf_counter(), details_of(require_fit(fit, "posterior"))
    parts, linked = dict(plain_fits(fit)), linked_names(fit)
    objectives = {x: rebuild_objective(y, "posterior") for x, y in parts.items()}
    draws, warmup = whole_number("draws", draws, 8), whole_number("warmup", warmup, 0)
    chains, noisy = whole_number("chains", chains), method_of(fit.method).approximate
    if particles is not None and not noisy:
        raise OptionError(f"particles does not apply: a fit by {fit.method!r} needs no filter.")
    particles = None if particles is None else whole_number("particles", particles, 2)
    require_room(chains * draws, sum(len(x.data) for x in parts.values()), "draws in all chains")
    sizes = SampleSizes(draws, warmup, chains, particles)
    sampled = {ANY: _panel_objective(fit)} if linked else objectives
    with running(fit, "posterior", sizes[1:], seed, workers, folder, progress) as (run, bar):
        samples, vectors, columns, notes = {}, dict[str, Floats](), dict[str, Floats](), {}
        for owner, rebuilt in sampled.items():
            with naming(owner), run.about(owner):
                samples[owner] = run_chains(rebuilt, sizes, noisy, run, bar, blocks_of(fit), owner)
            series = rebuilt.series(samples[owner].thetas)
            vectors |= {group or owner: own for group, (_, own) in series.items()}
        for group, rebuilt in objectives.items():
            # A column of all groups' draws is one step of the chains, so each has the same numbers.
            layout, rng = rebuilt.layout, named_generator(run.key, "set-up")
            thetas = np.concatenate([x.own(vectors[group]) for x in layout.entries.values()])
            own = _at_draws(parts[group], rebuilt, thetas.reshape(len(thetas), -1), rng)
            with naming(group):
                parts[group] = with_walk_bands(own, bar)
            named = (
                x._replace(name=full_name(x.name, group, fit)) for x in layout.entries.values()
            )
            columns |= labelled(layout.with_entries(named), thetas)
            notes[group] = _prior_notes(rebuilt, thetas)

    checks = pd.DataFrame(map(diagnose, columns.values()), pd.Index(columns, name="parameter"))
    places = {"chain": np.arange(1, chains + 1)[:, None], "draw": np.arange(1, draws + 1)}
    table = {**places, "loglik": sum(x.logliks for x in samples.values()), **columns}
    flat = {name: np.broadcast_to(each, (chains, draws)).ravel() for name, each in table.items()}
    noisiest = max(samples.values(), key=lambda x: x.settings.get("loglik_variance", 0))
    settings = {"draws": draws, "warmup": warmup, "chains": chains, **noisiest.settings}
    failures = _convergence_warnings(checks, settings, list(details.constants))
    settings["seed"] = int(seed) if is_number(seed) else None
    r_hat, effective = checks["r_hat"].max(), checks["ess_bulk"].min()
    source = f"the posterior: R-hat ≤ {r_hat:.3f}, effective draws ≥ {effective:.0f}"
    said = [*failures, *about_groups(notes), *[_BY_BLOCKS] * used_blocks(fit), *run.notes]

    result = with_parts(fit, {x: _recorded(y, settings, source) for x, y in parts.items()})
    if ANY not in parts:
        each = parts.values()
        loglik, se = sum(x.loglik for x in each), math.hypot(*(x.loglik_se for x in each))
        result = amended(_recorded(result, settings, source), loglik=loglik, loglik_se=se)
    if linked:
        result = _common_at_draws(result, sampled[ANY], samples[ANY].thetas)
    return amended(
        result,
        converged=not failures,
        warnings=result.warnings + warn(said),
        tables={**details_of(result).tables, "draws": pd.DataFrame(flat), "convergence": checks},
        call=details.call._replace(seconds=details.call.seconds + time.perf_counter() - began),
    )


def _recorded(fit: Fit, own: dict[str, Any], source: str) -> Fit:
    settings = {name: each for name, each in fit.settings.items() if name != "bootstrap"}
    return amended(
        fit,
        settings={**settings, "intervals_from": "posterior", "posterior": own},
        tables={name: each for name, each in details_of(fit).tables.items() if name != "bias"},
        likelihood=described(fit, source),
    )


def _panel_objective(fit: Fit) -> FittedObjective:
    """Return that of a panel that shares or pools, if one chain can move through all of it."""
    rebuilt = rebuild_objective(fit, "posterior")
    theta = rebuilt.optimum.theta
    if any(problem.dynamics.walks for problem, _ in rebuilt.series(theta).values()):
        reason = "random walks"
    elif len(theta) > MOST_COEFFICIENTS:
        reason = f"{len(theta):,} coefficients, where the limit is {MOST_COEFFICIENTS:,}"
    else:
        return rebuilt
    raise OptionError(
        f"posterior cannot sample a panel that shares or pools an estimate and has {reason}. Use "
        f"{phrase('se.bootstrap', '--bootstrap')}, or estimate each group's values apart."
    )


def _common_at_draws(fit: Fit, rebuilt: FittedObjective, thetas: Floats) -> Fit:
    """Return a panel with its common part from draws [coefficient, chain, draw]."""
    thetas, found = (
        thetas[: rebuilt.layout.size].reshape(rebuilt.layout.size, -1),
        details_of(fit).coefficients,
    )
    assert found is not None
    curves = common_curves(fit, rebuilt, thetas)
    spread = np.atleast_2d(np.cov(thetas)) + 1e-9 * found.covariance
    return amended(
        fit,
        curves={name: Sampled(link, np.median(x, axis=1), x) for name, (link, x) in curves.items()},
        coefficients=found._replace(theta=np.median(thetas, axis=1), covariance=spread),
    )


def _at_draws(fit: Fit, rebuilt: FittedObjective, thetas: Floats, rng: np.random.Generator) -> Fit:
    """Return the fit with bands from draws [coefficient, draw], and its model at their median."""
    problem, theta = rebuilt.problem, np.median(thetas, axis=1)
    values = problem.layout.unconstrained(thetas, fit.data.times)
    scales = {name: entry.link for name, entry in problem.layout.entries.items()}
    quantities, some = rebuilt.quantities(fit), thetas[:, :: -(-thetas.shape[1] // 4000)]
    noise = state_noise(quantities, some.shape[1], rng)
    values |= {name: each + noise[name] for name, each in quantities.at(some).items()}
    scales |= quantities.links
    for name, (link, common) in common_curves(fit, rebuilt, thetas).items():
        scales[name], values[name] = link, common
    bands = {x: Sampled(scales[x], np.median(own, axis=1), own) for x, own in values.items()}
    found = details_of(fit).coefficients
    assert found is not None
    spread = np.atleast_2d(np.cov(thetas)) + 1e-9 * found.covariance
    fit = amended(
        with_bands(fit, bands),
        model=problem.filled(theta),
        draws=Draws(problem.layout, theta, thetas[:, rng.integers(thetas.shape[1], size=DRAWS)]),
        coefficients=found._replace(theta=theta, covariance=spread),
    )
    if not method_of(fit.method).particles:
        loglik = problem.loglik(theta)
        return amended(fit, loglik=loglik, predictions=problem.engine.predictions(theta))
    filters = ReplicatedFilter(
        rebuilt.optimum, Context(rng), fit.settings["particles"], 5, blocks_of(fit)
    )
    score, predictions, shown, _ = filters.report(theta, None)
    fit = amended(fit, loglik=score.loglik, loglik_se=score.se, ess=shown.ess)
    predicted = predictions or problem.engine.predictions(theta)
    return amended(fit, predictions=predicted) if shown.loglik > -math.inf else fit


def _convergence_warnings(
    checks: pd.DataFrame, settings: dict[str, Any], constants: list[str]
) -> list[str]:
    # Among a curve's many coefficients, some tail's estimated size is always low by chance.
    tail = checks["ess_tail"].where(checks.index.isin(constants), np.inf)
    sizes, faults = np.minimum(checks["ess_bulk"], tail), []
    if len(apart := checks.index[~(checks["r_hat"] < _R_HAT)]):
        faults.append(f"R-hat is above {_R_HAT} for {listing(apart, 4)}")
    if len(short := checks.index[sizes < _ESS]):
        faults.append(f"there are under {_ESS} effective draws of {listing(short, 4)}")
    advice = (
        f"Use more draws{phrase(' and warmup', '')}; with {spell('folder')}, more draws add to the "
        "same chains."
    )
    if not (variance := settings.get("loglik_variance", 0)) < 3:
        advice = f"The log-likelihood's variance is {variance:.1f}, so use more particles."
    return [f"The chains did not converge: {', and '.join(faults)}. {advice}"] if faults else []


def _prior_notes(rebuilt: FittedObjective, thetas: Floats) -> list[str]:
    """Name the constants that the weak default prior holds, and not the data."""
    loose = [
        entry.name
        for entry in rebuilt.problem.layout.constants
        if not has_prior(entry) and not entry.link.is_identity and thetas[entry.first].std() > 1.5
    ]
    if not loose:
        return []
    return [
        f"The posterior of {listing(loose)} depends on the very wide default prior. State one with "
        f"{phrase('se.Free(prior=)', 'a prior in a model file')}."
    ]
