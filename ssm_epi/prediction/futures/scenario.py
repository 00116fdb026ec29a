"""What a user says of the parameters' future: `future=` and `factors=`."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...data.groups import GroupedData, group_label, in_group, known_group, split_name
from ...data.times import label
from ...errors import ModelError, OptionError, option_name, phrase, suggest
from ...models.groups.grouped import ANY
from ...models.model import Model, dynamics_of, own_link, role_of
from ...models.parameters import links
from ...models.parameters.basis import Periods
from ...models.parameters.each import Each
from ...models.parameters.links import Link
from ...models.parameters.values import Curve, Steps, as_parameter
from ...options import is_number
from ...results.fit import Fit
from ...simulation.timeline import typical_period
from ...uncertainty.group_parts import plain_fits

HELD = "held"
_SAMPLES = 8  # at which a Series is read within an interval


class Change(NamedTuple):
    """One parameter's stated future, or a factor on it."""

    value: float | str | Curve
    begins: float

    def between(self, edges: Floats, at_ends: bool) -> Floats:
        """Return the value [interval, sample] in each interval, or NaN before it begins."""
        shares = np.ones(1) if at_ends else (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        times = edges[:-1, None] + np.diff(edges)[:, None] * shares
        value: Any = self.value
        if isinstance(value, Curve):
            value = value.link.natural(value.unconstrained(times.ravel())).reshape(times.shape)
        return np.where(times > self.begins + 1e-6 * np.diff(edges).min(), value, np.nan)


class Scenario:
    """The changes, checked against a fit: by plain fit, and by the name that they have there."""

    def __init__(self, fit: Fit, future: Any, factors: Any, span: tuple[float, float]) -> None:
        self._fit, self._parts, self._span = fit, plain_fits(fit), span
        self.assumptions: list[str] = []
        self.replaced: set[str] = set()  # in every group, from the first row on
        self.future, self.factors = self._read("future", future), self._read("factors", factors)

    def _read(self, option: str, given: Any) -> dict[str, dict[str, Change]]:
        if not isinstance(given, Mapping | None):
            example = phrase(", as in {'R': 0.8}", "")
            raise OptionError(f"{option_name(option)} must map parameters to values{example}.")
        found: dict[str, dict[str, Change]] = {owner: {} for owner in self._parts}
        # A group's own entry comes later, and so prevails.
        for name, group, value in sorted(self._entries(given or {}), key=lambda x: bool(x[1])):
            title = name if group is None else in_group(name, group)
            change = self._change(option, title, value)
            for owner, own, model in self._targets(option, name, group):
                _require_changeable(option, own, model, change)
                found[owner][own] = change
            self.assumptions.append(self._described(option, title, change))
            if option == "future" and group is None and change.begins <= self._span[0]:
                self.replaced.add(name)
        return found

    def _entries(self, given: Mapping[Any, Any]) -> Iterator[tuple[str, str | None, Any]]:
        groups = self._fit.data.groups if isinstance(self._fit.data, GroupedData) else ()
        for key, value in given.items():
            name, group = split_name(str(key))
            own = {group: value}
            if isinstance(value, Each):
                own = dict(value.values) if value.groups else {group: value.values}
            for each, stated in own.items():
                if each is not None and not groups:
                    raise OptionError(f"{name} is given for {each!r}, but the data have no groups.")
                yield name, each and known_group(group_label(each), groups), stated

    def _targets(self, option: str, name: str, group: str | None) -> list[tuple[str, str, Model]]:
        found, known = [], set[str]()
        for owner, part in self._parts.items():
            assert part.model is not None
            dynamics = dynamics_of(part.model)
            if name in {split_name(x)[0] for x, _ in dynamics.derived}:
                raise OptionError(
                    f"{option_name(option)} names {name}, which is derived from other parameters. "
                    "Name one of those."
                )
            for own in (*part.model.params, *dynamics.walk_names):
                plain, whose = split_name(own)
                known.add(plain)
                if plain == name and group in (None, whose if owner == ANY else owner):
                    found.append((owner, own, part.model))
        if name not in known:
            raise OptionError(
                f"{option_name(option)} names no parameter with {name!r}. {suggest(name, known)}"
            )
        if not found:
            raise OptionError(
                f"{option_name(option)} names {name} in {group!r}, which has none of its own. "
                f"Change it for all groups, or fit it by group, with {phrase('se.Each', 'each')}."
            )
        return found

    def _change(self, option: str, name: str, value: Any) -> Change:
        now, data = self._span[0], next(iter(self._parts.values())).data
        if option == "future" and isinstance(value, str) and value == HELD:
            return Change(HELD, now)
        if is_number(value) and np.isfinite(value):
            return Change(float(value), now)
        if not isinstance(value, pd.Series | Steps):
            kinds = f"a number, {phrase('a Series indexed by time', 'a file')}"
            kinds = f"{kinds} or {HELD!r}" if option == "future" else kinds.replace(",", " or")
            raise OptionError(f"{option_name(option)}: {name} must be {kinds}, not {value!r}.")
        curve: Any = as_parameter(name, value)
        first, last = curve.basis.breaks[[0, -1]]
        if curve.dated != data.dated:
            kinds = "dates" if data.dated else "numbers"
            raise OptionError(f"{option_name(option)}: the times of {name} must be {kinds}.")
        if not isinstance(curve.basis, Periods):  # a value belongs to the row that it dates
            first -= min(typical_period(data), curve.basis.breaks[1] - first)
        if last <= now or first >= self._span[1]:
            times = [label(x, data.dated) for x in (*curve.basis.breaks[[0, -1]], *self._span)]
            raise OptionError(
                f"{option_name(option)}: {name} runs from {times[0]} to {times[1]}, and the "
                f"forecast from {times[2]} to {times[3]}. Give values within the forecast."
            )
        return Change(curve, max(first, now))

    def _described(self, option: str, name: str, change: Change) -> str:
        value, dated = change.value, self._fit.data.dated
        if value == HELD:
            return f"{name} is held at its value in the last row."
        verb = "is" if option == "future" else "is multiplied by"
        if not isinstance(value, Curve):
            return f"{name} {verb} {value:g} from the last row on."
        said = f"{name} {verb} the given values after {label(change.begins, dated)}"
        if (last := value.basis.breaks[-1]) < self._span[1]:
            said += f", and the last, {value.coefficients[-1]:g}, after {label(last, dated)}"
        return f"{said}."

    def applied(
        self, owner: str, name: str, usual: Floats, held: Floats, edges: Floats, at_ends: bool
    ) -> Floats:
        """Return a parameter [interval, path], given its `usual` future and its `held` value."""
        if (change := self.future[owner].get(name)) and change.value == HELD:
            usual = np.broadcast_to(held, usual.shape)
        elif change:
            stated = change.between(edges, at_ends)
            before = np.isnan(stated).mean(axis=1, keepdims=True)
            usual = before * usual + np.nan_to_num(stated).mean(axis=1, keepdims=True)
        if change := self.factors[owner].get(name):
            factors = np.nan_to_num(change.between(edges, at_ends), nan=1.0)
            usual = usual * factors.mean(axis=1, keepdims=True)
        return usual


def range_of(model: Model, name: str) -> Link:
    """Return the values that a parameter may take."""
    dynamics, value = dynamics_of(model), model.params.get(name)
    if walk := next((x for x in dynamics.walks if x.name == name), None):
        return walk.link
    # One of the user's own may have either sign, and the model's formulas are checked as they run.
    return own_link(dynamics, name, value) if role_of(model, name) else links.IDENTITY  # type: ignore[arg-type]


def _require_changeable(option: str, name: str, model: Model, change: Change) -> None:
    dynamics, reason = dynamics_of(model), ""
    walk = next((x for x in dynamics.walks if x.name == name), None)
    if any(name in lags.names for lags in dynamics.intervals()):
        reason = "which shapes a delay that has already begun"
    elif role_of(model, name) in ("weekday", "completeness"):
        reason = "which is a pattern of the reports. Change the share that is reported"
    elif role_of(model, name) == "N":
        reason = "since no one would join or leave the compartments. State an event, or births"
    elif not walk and name not in dynamics.running_names():
        reason = "which only sets the state at the start"
    elif walk and option == "factors" and walk.link != links.LOG:
        reason = f"a random walk that is not on the log scale. Use {option_name('future')}"
    if reason:
        raise OptionError(f"{option_name(option)} cannot change {name}, {reason}.")
    if change.value == HELD:
        return
    values = change.value.coefficients if isinstance(change.value, Curve) else [change.value]
    limits = range_of(model, name) if option == "future" else links.LOG
    for value in np.array(values, float):
        if not limits.lower <= value <= limits.upper or (walk and value in limits):
            span = f"between {limits.lower:g} and {limits.upper:g}"
            span = span if limits.is_logit else f"above {limits.lower:g}" if walk else "0 or more"
            raise ModelError(f"{option_name(option)}: {name} must be {span}, not {value:g}.")
