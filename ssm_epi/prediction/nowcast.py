"""`nowcast`: what the last counts will come to."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats
from ..data.groups import GroupedData
from ..data.table import Data
from ..data.times import from_axis
from ..errors import OptionError, spell, warn
from ..models.groups.grouped import ANY, naming
from ..models.late_reports import complete_after
from ..models.model import dynamics_of
from ..options import checked_options, whole_number
from ..parallel.progress import Progress
from ..parallel.seeds import generator
from ..results.bands import tails
from ..results.final_counts import REPEATS, final_counts, records_of
from ..results.fit import Fit, details_of
from ..simulation.timeline import typical_period
from ..uncertainty.fitted_objective import has_posterior_draws
from ..uncertainty.group_parts import about_groups, plain_fits
from .ancestral_paths import by_blocks, require_draws, sample_paths
from .draw_correction import corrected_draws
from .forecast_tables import hub_table, probabilities_of, stacked_groups


@checked_options
def nowcast(
    fit: Fit,
    window: int = 1,
    quantiles: bool | Sequence[float] = False,
    *,
    level: float = 0.95,
    draws: int = 400,
    particles: int = 128,
    seed: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Predict what the last counts will come to when all their reports are in.

    Take a row with y reports so far, whose completeness c is the share of its reports that is
    expected to have arrived. With λ its expected count so far, given y and the model::

        final count = y + Poisson(λ (1 − c) / c)

    If c > 1, as when counts are revised downwards, each report stays with the probability 1 / c.
    Both c and λ are drawn with the fit's parameters, so the errors of neighbouring rows are
    correlated. Blank last rows, as `incomplete=` leaves them, are drawn from the model by particle
    filters. Every other row keeps its count.

    Args:
        fit: The fit of a model. Its data were read with `reported=`, `as_of=` or `incomplete=`, or
            its model has a `reporting_delay`.
        window: Each row of the result is the sum of this many rows, ending with its own, such as 7
            for a week of daily counts.
        quantiles: True, or a list of probabilities, gives the forecast hubs' long layout, as in
            `forecast`. Its `horizon` is 0 at the last row, and negative before it.
        level: The probability between `lower` and `upper`.
        draws: The number of draws of the parameters.
        particles: The number of particles in each filter, if blank rows call for filters.
        seed: A whole number, or a NumPy generator, that makes the result repeatable.
        progress: Whether to show a progress bar. By default one is shown for long work at a
            terminal or in a notebook.

    Returns:
        A table with the columns `time`, `observed` (the count so far), `estimate` (the median),
        `lower` and `upper`, with `stream` and `group` if there are several. A sum is blank if its
        window reaches an earlier blank, or back beyond the first row.
    """
    low, high = tails(level)
    wanted, rng, window = (
        probabilities_of(quantiles),
        generator(seed),
        whole_number("window", window),
    )
    draws, particles = whole_number("draws", draws), whole_number("particles", particles)
    parts = plain_fits(fit)
    for part in parts.values():
        require_draws(part, "nowcast")
        _check_window(window, part)
    groups = fit.data.groups if isinstance(fit.data, GroupedData) else (ANY,)
    now, blocks = max(part.data.times[-1] for part in parts.values()), by_blocks(None, fit)
    tables, notes, uncertain = dict[str, dict[str, pd.DataFrame]](), {}, False
    with Progress(progress) as bar:
        bar.stage("Nowcasting", draws * len(parts))
        for owner, part in parts.items():
            with naming(owner):
                finals, notes[owner] = _final_counts(part, draws, particles, rng, bar, blocks)
            data, uncertain = details_of(part).reported or part.data, uncertain or bool(finals)
            # A joint model has the streams of each group in turn.
            names = itertools.product(groups if owner == ANY else [owner], fit.data.columns)
            for column, (group, stream) in enumerate(names):
                final = finals.get(data.columns[column], np.empty((0, 1)))
                found = _quantiles(data, column, final, window, wanted or [0.5, low, high])
                if wanted:
                    table = _for_hubs(data, stream, now, wanted, found)
                else:
                    so_far = _sums(_so_far(data, column)[:, None], data.carried[:, column], window)
                    band = dict(zip(("estimate", "lower", "upper"), found, strict=True))
                    table = data.beside_times({"observed": so_far[:, 0], **band})
                tables.setdefault(group, {})[stream] = table
    said = about_groups(notes) + ([] if uncertain else [_nothing_to_nowcast()])
    table = stacked_groups(tables, hubs=bool(wanted))
    table.attrs.update(level=level, warnings=warn(said))
    return table


def _nothing_to_nowcast() -> str:
    return (
        "The fit takes every count as complete, so the nowcast is the counts themselves. If the "
        f"last ones are not, read the data with {spell('reported')}, {spell('as_of')} or "
        f"{spell('incomplete')}, or give the model a {spell('reporting_delay')}."
    )


def _check_window(window: int, fit: Fit) -> None:
    assert fit.model is not None
    dynamics = dynamics_of(fit.model)
    if window > len(fit.data):
        raise OptionError(
            f"{spell(window=window)} is longer than the series, which has {len(fit.data):,} rows."
        )
    for stream in (x for x in dynamics.streams if window > 1 and dynamics.observes_level(x)):
        raise OptionError(
            f"{stream.name!r} is a level or a sample, so its rows do not add up. Leave out "
            f"{spell('window')}."
        )


def _final_counts(
    fit: Fit, draws: int, particles: int, rng: np.random.Generator, bar: Progress, blocks: bool
) -> tuple[dict[str, Floats], list[str]]:
    """Return [row, sample] the last rows of each stream in which any is uncertain, and warnings."""
    model, drawn, data = fit.model, require_draws(fit, "nowcast"), details_of(fit).reported
    assert model is not None
    data = data or fit.data
    blank = np.argmax(~np.isnan(data.values[::-1]), axis=0)  # how many last rows, by stream
    if not (blank.any() or records_of(model)):
        return {}, []
    thetas = drawn.thetas[:, rng.permutation(drawn.thetas.shape[1])[:draws]]
    if not has_posterior_draws(fit):
        thetas = corrected_draws(model, fit.data, drawn._replace(thetas=thetas))
    if not blank.any():
        return final_counts(fit, thetas, rng), []

    complete = complete_after(model, data.times[len(data) - 1 - blank])
    models = [drawn.layout.fill(complete, theta) for theta in thetas.T]
    first, particles = len(data) - int(blank.max()), max(particles, REPEATS)
    paths = sample_paths(
        models, fit.data, particles, rng, bar, reports=True, first_row=first, blocks=blocks
    )
    finals = final_counts(fit, thetas[:, paths.filters], rng)
    for column, values in enumerate(paths.values.values()):
        if not (count := blank[column]):
            continue
        name = data.columns[column]
        values = values[-count:].reshape(count, len(paths.filters), -1)[..., :REPEATS]
        values = values.reshape(count, -1)
        finals[name] = np.vstack([finals.get(name, values)[:-count], values])
    return finals, paths.notes


def _so_far(data: Data, column: int) -> Floats:
    """Return the counts, with those that were left out if the releases hold them."""
    counts = data.values[:, column].copy()
    if data.releases is not None and (blank := np.argmax(~np.isnan(counts[::-1]))):
        held = data.releases.counts_on(data.times[-blank:], data.releases.dates[-1])
        counts[-blank:] = held[:, column]
    return counts


def _sums(values: Floats, carried: Any, window: int) -> Floats:
    """Return sums over a window of [row, sample]. A later count covers a row that is `carried`."""
    if window == 1:
        return values
    values = np.where(carried[:, None] & np.isnan(values), 0, values)
    padded = np.pad(values, ((window - 1, 0), (0, 0)), constant_values=np.nan)
    return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, window, axis=0).sum(axis=2))


def _quantiles(
    data: Data, column: int, final: Floats, window: int, probabilities: list[float]
) -> Floats:
    """Return [probability, row], given samples of the last rows."""
    counts, carried = data.values[:, column, None], data.carried[:, column]
    found = np.repeat(_sums(counts, carried, window).T, len(probabilities), axis=0)
    if first_known := len(data) - len(final):
        before = counts[max(first_known - window + 1, 0) : first_known]
        samples = np.vstack([np.repeat(before, final.shape[1], axis=1), final])
    else:
        samples = final
    if len(final):
        sums = _sums(samples, carried[-len(samples) :], window)[-len(final) :]
        found[:, first_known:] = np.quantile(sums, probabilities, axis=1, method="inverted_cdf")
    return found


def _for_hubs(
    data: Data, stream: str, now: float, probabilities: list[float], values: Floats
) -> pd.DataFrame:
    ago = np.arange(len(data))[::-1] + round((now - data.times[-1]) / typical_period(data))
    reference, ends = from_axis(np.array([now]), data.dated)[0], from_axis(data.times, data.dated)
    return hub_table(reference, stream, -ago, ends, probabilities, values).dropna(ignore_index=True)
