"""Giving a model the completeness of the data that it is set against."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._typing import Floats
from ...data.table import Data
from ...errors import DataError, option_name, spell
from ...models.groups.grouped import ANY, naming
from ...models.late_reports import can_be_corrected, reporting_delays, with_completeness
from ...models.model import Model, completeness_of, declaration_of, dynamics_of
from ...models.observation.completeness import Completeness
from ...models.observation.reporting_delay import share_reported
from .chain_ladder import Estimate, chain_ladder
from .triangle import reports_per_unit, triangle_of

# Conventions, all of them.
_NEGLIGIBLE = 5e-4  # a row is complete if its log share and that one's sd are both smaller
_LEAST_SHARE = 1e-9  # which keeps a log finite
_MOST_FITTED, _LEAST_SIGNAL = 4, 0.5  # errors; and the variance of one, over the counts' own
_LEAST_NOISE = 0.05**2  # the relative variance of large counts, for that comparison


def for_data(model: Model, data: Data) -> Model:
    """Return the model of some data's counts as they stand. Its streams are their columns."""
    if dynamics_of(model).groups or declaration_of(model).name == "coupled":
        return model  # its groups were matched before they were joined
    return for_groups({ANY: model}, {ANY: data})[ANY]


def for_groups(models: Mapping[str, Model], series: Mapping[str, Data]) -> dict[str, Model]:
    """Do the same for each group. A model that was matched to these data is left as it is."""
    found: dict[str, dict[str, Completeness]] = {group: {} for group in models}
    unknown: dict[int, dict[str, Data]] = {}
    latest = max(map(_date_of, series.values()))
    for group, model in models.items():
        data, held = series[group], completeness_of(model)
        for column, (name, delay) in enumerate(_delays(model, data).items()):
            if delay is None:
                continue
            if name in held and held[name].digest == _digest(data, column):
                found[group][name] = held[name]
            elif isinstance(delay, str):
                unknown.setdefault(column, {})[group] = data
            else:
                with naming(group):
                    found[group][name] = _stated(delay, data, column, latest)
    for column, each in unknown.items():
        for group, estimated in _estimated(each, column).items():
            found[group][series[group].columns[column]] = estimated
    return {
        group: x if found[group] == completeness_of(x) else with_completeness(x, found[group])
        for group, x in models.items()
    }


def _delays(model: Model, data: Data) -> dict[str, Any]:
    """Return for each stream its stated delay, "auto" if it is to be estimated, or None."""
    delays = reporting_delays(model)
    for stream in dynamics_of(model).streams:
        unknown = isinstance(delays[stream.name], str) and not has_history(data)
        if (
            delays[stream.name] is False
            or unknown
            or not can_be_corrected(dynamics_of(model), stream)
        ):
            delays[stream.name] = None
    return delays


def has_history(data: Data) -> bool:
    """Tell whether some data hold what their counts were on an earlier date."""
    return data.releases is not None and len(data.releases.dates) > 1 and len(data) > 1


def _date_of(data: Data) -> float:
    """Return when the data were extracted: at their last release, or else at their last row."""
    return float(data.releases.dates[-1] if data.releases else data.times[-1])


def _digest(data: Data, column: int) -> int:
    if data.releases is None:
        return zlib.crc32(data.times[-1].tobytes())
    releases = data.releases
    parts = [releases.dates, releases.times, releases.known, releases.values[:, column]]
    return zlib.crc32(np.nan_to_num(np.concatenate(parts), nan=-1).tobytes())


def _stated(delay: Any, data: Data, column: int, date: float) -> Completeness:
    periods = np.diff(data.times, prepend=data.start)
    share = share_reported(delay, date - data.times, periods)
    for row in np.flatnonzero((share < _LEAST_SHARE) & (data.values[:, column] > 0))[:1]:
        raise DataError(
            f"{data.columns[column]!r} is {data.values[row, column]:g} at {data.label(row)}, but "
            f"by {option_name('reporting_delay')} none of that row can have been reported yet. If "
            f"the data were extracted after their last row, give that date with {spell('as_of')}."
        )
    log_share = np.log(np.maximum(share, _LEAST_SHARE))
    first = _first_incomplete(np.abs(log_share))
    edges, none = np.append(data.start, data.times)[first:], np.zeros((len(data) - first, 0))
    digest = _digest(data, column)
    return Completeness(edges, data.dated, log_share[first:], none, 0, date, 0, digest)


def _first_incomplete(sizes: Floats) -> int:
    return int(np.argmax(np.append(sizes, 1) > _NEGLIGIBLE))


def _estimated(series: Mapping[str, Data], column: int) -> dict[str, Completeness]:
    """Estimate together those groups whose rows end at one time, with one period and date."""
    alike: dict[tuple[float, ...], dict[str, Floats]] = {}
    for group, data in series.items():
        assert data.releases is not None
        published = ~np.isnan(data.releases.counts_on(data.times, _date_of(data))[:, column])
        times = data.times[: max(len(data) - int(np.argmax(published[::-1])), 2)]
        key = times[-1], float(np.median(np.diff(times))), _date_of(data)
        alike.setdefault(key, {})[group] = times
    found = {}
    for each in alike.values():
        times = max(each.values(), key=len)
        histories: list[Any] = [series[group] for group in each]
        triangles = [triangle_of(x.releases, column, times, x.dated) for x in histories]
        for group, estimate in zip(each, chain_ladder(triangles), strict=True):
            found[group] = _with_errors(estimate, series[group], column, len(each[group]))
    return found


def _with_errors(estimate: Estimate, data: Data, column: int, end: int) -> Completeness:
    """Split the covariance into independent errors, by how clearly they would show in the counts.

    With D the counts' own relative sds, the loadings are D V √Λ, where V Λ V' = D⁻¹ C D⁻¹.
    """
    assert data.releases is not None
    log_share, covariance = estimate
    sizes = np.maximum(np.abs(log_share), np.sqrt(np.diag(covariance).clip(0)))[:end]
    ages = np.arange(len(sizes) - _first_incomplete(sizes[::-1]))[::-1]
    rows = end - 1 - ages
    counts = data.releases.counts_on(data.times[rows], _date_of(data))[:, column]
    noise = np.sqrt(
        1 / (np.abs(np.nan_to_num(counts)) * reports_per_unit(counts) + 1) + _LEAST_NOISE
    )
    signals, vectors = np.linalg.eigh(covariance[np.ix_(ages, ages)] / np.outer(noise, noise))
    order = np.argsort(-signals)[: (signals > 1e-9).sum()]
    loadings = noise[:, None] * vectors[:, order] * np.sqrt(signals[order])
    return Completeness(
        np.append(data.start, data.times)[end - len(ages) : end + 1],
        data.dated,
        np.maximum(log_share[ages], np.log(_LEAST_SHARE)),
        loadings * np.where(loadings.sum(axis=0) < 0, -1, 1),
        min(int((signals > _LEAST_SIGNAL).sum()), _MOST_FITTED),
        _date_of(data),
        len(data.releases.dates),
        _digest(data, column),
    )
