"""The origins of a backtest, and the data and the model as they were known at each."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from .._typing import Floats
from ..data.groups import GroupedData, split_name
from ..data.table import Data
from ..data.times import from_axis, label, to_axis, try_axis
from ..errors import DataError, ModelError, OptionError, option_name, spell, suggest
from ..models.events import Event, amount_of
from ..models.groups.grouped import ANY, Grouped, as_grouped, members_of, with_groups
from ..models.model import Model, declaration_of, stated_params, with_values
from ..models.observation.jumps import jump_time
from ..models.parameters.basis import Periods
from ..models.parameters.values import Curve, Spline
from ..options import is_number, whole_number
from ..results.storage.declarations import restated

_SAME_TIME = 1e-6
_FIRST_SHARE = 1 / 3  # of the data's span, that the first of evenly spaced origins has to fit


def series_in(data: Data) -> Mapping[str, Data]:
    """Return each group's series. One without groups has a blank name."""
    return data.members if isinstance(data, GroupedData) else {ANY: data}


def chosen_origins(given: Any, data: Data, horizon: float, settled: float) -> Floats:
    """Return the origins on the data's axis, in order. Counts are final up to `settled`."""
    each = series_in(data).values()
    dates = np.unique(np.concatenate([x.releases.dates if x.releases else x.times for x in each]))
    if is_number(given):
        return _evenly_spaced(whole_number("origins", given), dates, data, horizon, settled)
    listed = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    origins, dated = try_axis(listed) if listed else (np.array([np.nan]), data.dated)
    if dated != data.dated or not np.isfinite(origins).all() or isinstance(given, bool):
        kind = "dates, written as 2021-03-04" if data.dated else "numbers, as the data's times are"
        raise OptionError(
            f"{option_name('origins')} must be a count, or a list of {kind}, not {given!r}."
        )
    origins = np.sort(origins)
    for twice in origins[1:][np.diff(origins) < _SAME_TIME][:1]:
        raise OptionError(f"{option_name('origins')} has {label(twice, dated)} twice.")
    for outside in origins[(origins < dates[0] - _SAME_TIME) | (origins > dates[-1] + _SAME_TIME)]:
        raise OptionError(
            f"{option_name('origins')} has {label(outside, dated)}, but the data tell what was "
            f"known only from {label(dates[0], dated)} to {label(dates[-1], dated)}."
        )
    return origins


def _evenly_spaced(count: int, dates: Floats, data: Data, horizon: float, settled: float) -> Floats:
    last_row = min(data.times[~np.isnan(data.values).all(axis=1)].max(), settled)
    first = data.start + _FIRST_SHARE * (last_row - data.start)
    dates = dates[(dates > first - _SAME_TIME) & (dates < last_row - horizon + _SAME_TIME)]
    if len(dates) < count:
        raise OptionError(
            f"{spell(origins=count)} asks for that many evenly spaced origins, but only "
            f"{len(dates):,} lie after the first third of the data and a whole horizon before "
            "their last complete row. Ask for fewer, shorten the horizon, or list their times."
        )
    return dates[np.round(np.linspace(len(dates) - 1, 0, count)).astype(int)][::-1]


def dated_inputs(model: Model) -> list[str]:
    """List the known curves and the events of a model that a backtest cuts at each origin."""
    members = members_of(as_grouped(model)).values()
    names = [x for member in members for x, y in member.params.items() if _is_series(y)]
    names += [x for member in members for x, y in _events(member).items() if y.every is None]
    return list(dict.fromkeys(names))


def check_model(model: Model, data: Data, origin: float, known_ahead: Collection[str]) -> None:
    """Refuse a model that cannot be told what it would have been at the first origin."""
    members = members_of(as_grouped(model)).values()
    curves = [(x, y) for member in members for x, y in member.params.items() if _is_fitted(y)]
    valid = [*dated_inputs(model), *dict(curves)]
    for name in (x for x in known_ahead if x not in valid):
        raise OptionError(
            f"{option_name('known_ahead')} names {name!r}, which is not among the model's known "
            f"curves and events that do not repeat. {suggest(name, valid)}"
        )
    for name, curve in curves:
        if name not in known_ahead and (curve.basis.cyclic or curve.basis.breaks[-1] > origin):
            raise ModelError(
                f"The curve {name} comes from a fit, which may have seen counts after "
                f"{label(origin, data.dated)}. Give the model as it was stated, or, if that fit "
                f"saw only earlier counts, name the curve in {spell('known_ahead')}."
            )
    stated = any(_states_a_delay(declaration_of(x).options.get("reporting_delay")) for x in members)
    if stated and not all(x.releases for x in series_in(data).values()):
        raise DataError(
            f"With {spell('reporting_delay')} the last counts are taken to be incomplete, but the "
            "data do not say what the counts were at an earlier origin. Read their history with "
            f"{spell('reported')} or {spell('as_of')}, or leave out {spell('reporting_delay')} "
            f"and read them with {spell('incomplete')}."
        )


def check_changes(model: Model, options: Mapping[str, Any]) -> None:
    """Refuse `future` or `factors` for a name that a model lacks, before any fit is spent on it."""
    members = members_of(as_grouped(model)).values()
    known = dict.fromkeys(x for each in members for x in (*stated_params(each), *each.params))
    for option in ("future", "factors"):
        given = options.get(option)
        for name in given if isinstance(given, Mapping) else ():
            if (own := split_name(str(name))[0]) not in known:
                raise OptionError(
                    f"{option_name(option)} names {own!r}, which is not a parameter of the model "
                    f"as it is stated. {suggest(own, known)}"
                )


def model_at(model: Model, origin: float, last_row: float, known_ahead: Collection[str]) -> Model:
    """Return a model without what only became known after an origin.

    A known curve keeps its last value, and later events, jumps in reporting and knots are dropped.
    """
    if isinstance(model, Grouped):
        each = members_of(model).items()
        return with_groups(model, {x: model_at(y, origin, last_row, known_ahead) for x, y in each})
    changes: dict[str, Any] = {}
    for name, value in model.params.items():
        if _is_series(value) and name not in known_ahead:
            changes[name] = _held(value, origin)
        elif (time := jump_time(value)) is not None and time > last_row:
            changes[name.removeprefix("since_")] = 1.0
        elif isinstance(value, Spline) and isinstance(value.knots, tuple) and not value.period:
            kept = np.array(value.knots, object)[to_axis(value.knots, "knots")[0] < last_row]
            changes[name] = replace(value, knots=tuple(kept))
    model, events = with_values(model, changes), _events(model)
    cut = {
        name: _until(event, origin)
        for name, event in events.items()
        if event.every is None and name not in known_ahead
    }
    return restated(model, {"events": {**events, **cut}}) if cut else model


def _states_a_delay(given: Any) -> bool:
    if isinstance(given, Mapping) and all(isinstance(each, str) for each in given):
        return any(map(_states_a_delay, given.values()))
    return not isinstance(given, str | bool | None)


def _is_series(value: Any) -> TypeGuard[Curve]:
    known = isinstance(value, Curve) and not (value.fitted or value.basis.cyclic)
    return known and jump_time(value) is None


def _is_fitted(value: Any) -> TypeGuard[Curve]:
    return isinstance(value, Curve) and value.fitted


def _events(model: Model) -> Mapping[str, Event]:
    return declaration_of(model).options.get("events") or {}


def _held(curve: Curve, origin: float) -> Curve:
    """Give a curve's later times its last known value, so that none is read between the two."""
    times = curve.basis.breaks[1:] if isinstance(curve.basis, Periods) else curve.basis.breaks
    last = max(int(np.searchsorted(times, origin + _SAME_TIME)) - 1, 0)
    return replace(curve, coefficients=curve.coefficients[np.minimum(np.arange(len(times)), last)])


def _until(event: Event, origin: float) -> Event:
    kind, amount = amount_of(event)
    if isinstance(amount, pd.Series):
        known = to_axis(amount.index, "An event")[0] <= origin + _SAME_TIME
        return replace(event, **{kind: amount.where(known, 0)})
    times, dated = to_axis(event.at if isinstance(event.at, list) else [event.at], "An event")
    known = times <= origin + _SAME_TIME
    # An event needs a time, and an expression may observe it, so it is put off for good.
    kept = times[known] if known.any() else np.array([1e5 if dated else 1e12])
    return replace(event, at=list(from_axis(kept, dated)))
