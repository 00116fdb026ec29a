"""How curves go on after the data end."""

from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats
from ..data.groups import side_by_side, split_name
from ..data.table import Data
from ..data.times import label
from ..models.groups.grouped import shared_names
from ..models.model import Model, dynamics_of, with_values
from ..models.parameters import links
from ..models.parameters.basis import Basis
from ..models.parameters.values import Curve
from ..parallel.seeds import named_generator
from ..results.fit import Fit, details_of
from ..results.grouped_fit import GroupedFit
from ..simulation.timeline import typical_period, values_along
from ..uncertainty.group_parts import linked_names, plain_fits

_MEMORY = 200  # rows: how far back the changes come from
_ORIGINS = 100
_PARTS = 4  # straight stretches of a smooth curve in each row
_SHRINKAGE = 8.0
_GENERATIONS_TO_SETTLE = 3.0
_DEPLETED = 0.1  # a change in log R that the curve does not account for


class _Reversion(NamedTuple):
    """The mean reversion of a transmission rate, to where R is 1."""

    times: Floats
    gap: Floats  # log R less the curve
    rate: float  # expected before the curve's own past is seen


class Futures:
    """Draws of how a fit's estimated curves go on.

    Within one draw, all groups' curves of one name take the errors of the same past day, with the
    same sign. So whatever moved them together goes on doing so. A shared curve has one future.
    """

    def __init__(self, fit: Fit, ends: Floats, rng: np.random.Generator) -> None:
        """Prepare for `ends`, the rows to come after the last group's data."""
        self._ends, self._rng, self._fits = ends, rng, plain_fits(fit)
        self._key = int(rng.integers(2**63)) if isinstance(fit, GroupedFit) else None
        self._reversions = {group: _reversions(each) for group, each in self._fits.items()}
        self._linked, self._all_rows = linked_names(fit), fit.data
        self._shared: dict[str, _Reversion | None] = {}
        self._drawn: dict[tuple[str, int], tuple[Floats, Floats]] = {}
        if isinstance(fit, GroupedFit) and self._linked:
            self._all_rows = side_by_side(fit.data)
            for name in self._linked & shared_names(fit.model):
                each = [own[name] for own in self._reversions.values() if name in own]
                self._shared[name] = _average(each, self._all_rows.times)

    def given(self, group: str, models: list[Model], ends: Floats) -> list[Model]:
        """Return one plain fit's models, each with its draw's future. `ends` are its new rows."""
        continued = []
        for draw, model in enumerate(models):
            curves: Any = model.params
            future = {
                x: self._one(group, x, curves[x], draw, ends) for x in self._reversions[group]
            }
            continued.append(with_values(model, future))
        return continued

    def _one(self, group: str, name: str, curve: Curve, draw: int, ends: Floats) -> Curve:
        data, rng, reversion = self._fits[group].data, self._rng, self._reversions[group][name]
        if self._key is not None:
            rng = named_generator(self._key, f"{split_name(name)[0]} {draw}")
        if name in self._linked:  # the other groups' counts tell of it, where this one has none
            data, ends = self._all_rows, self._ends
        if name not in self._shared:
            return _continued(curve, data, *_future(curve, data, ends, reversion, rng))
        if (name, draw) not in self._drawn:
            self._drawn[name, draw] = _future(curve, data, ends, self._shared[name], rng)
        return _continued(curve, data, *self._drawn[name, draw])


def held_curves(model: Model, last: float) -> list[str]:
    """Name the known curves that end before the forecast does."""
    return [
        f"The curve {name} ends at {label(curve.basis.breaks[-1], curve.dated)}. The forecast "
        f"holds it at its last value, {curve.coefficients[-1]:.4g}."
        for name, curve in model.params.items()
        if isinstance(curve, Curve)
        and not (curve.fitted or curve.basis.cyclic)
        and curve.basis.breaks[-1] < last
    ]


def _reversions(fit: Fit) -> dict[str, _Reversion | None]:
    """Return the curves of a plain fit that need a future, each with its reversion if any."""
    assert fit.model is not None
    curves = {
        name: curve
        for name, curve in fit.model.params.items()
        if isinstance(curve, Curve) and curve.fitted and not curve.basis.cyclic
    }
    found: dict[str, _Reversion | None] = dict.fromkeys(curves)
    if (growth := details_of(fit).growth) is None:
        return found
    times, alike = fit.data.times, dict[str, list[str]]()
    for name in dynamics_of(fit.model).transmission_names():
        if name in curves and curves[name].link == links.LOG:
            alike.setdefault(split_name(name)[0], []).append(name)
    for names in alike.values():
        log_r = np.log(fit.rt()["estimate"].to_numpy())
        gaps = {name: log_r - curves[name].unconstrained(times) for name in names}
        other = gaps[names[0]] if names[0] in alike else log_r - _log_r_from(fit, names)
        if np.ptp(other[-_MEMORY:]) <= _DEPLETED:  # or else the model limits the epidemic by itself
            rate = 1 / (_GENERATIONS_TO_SETTLE * growth.generation_time)
            found |= {name: _Reversion(times, gap, rate) for name, gap in gaps.items()}
    return found


def _log_r_from(fit: Fit, names: list[str]) -> Floats:
    """Return log R by row as the groups' own curves alone move it, with all else held."""
    assert fit.model is not None
    values = values_along(fit.model, fit.data)
    held = {x: y if x in names else np.ravel(y)[-1] for x, y in values.items()}
    return np.log(np.ravel(dynamics_of(fit.model).reproduction(held)))  # type: ignore[arg-type]


def _average(reversions: list[_Reversion | None], times: Floats) -> _Reversion | None:
    """Return a shared curve's reversion, to where the groups' mean log R is 0, if all have one."""
    each = [x for x in reversions if x is not None]
    if not each or len(each) < len(reversions):
        return None
    gaps = [np.interp(times, x.times, x.gap) for x in each]
    return _Reversion(times, np.mean(gaps, axis=0), float(np.mean([x.rate for x in each])))


def _changes(
    curve: Curve, data: Data, leads: Floats, reversion: _Reversion | None, rng: np.random.Generator
) -> Floats:
    """Draw a curve's changes from now to some time ahead, as its own past suggests.

    Past changes Y over each lead are regressed on X, the trend before them and any log R, by
    B = (X'X + Λ)⁻¹ (X'Y + Λ B₀). B₀ has no trend, and log R decays at the reversion's rate. B is
    clipped so that neither overshoots. The draw is x B now, ± the residuals of one past day.
    """
    now, period = data.times[-1], typical_period(data)
    first = max(data.start, now - _MEMORY * period)
    back = min(leads[-1] / 2, (now - first) / 4)
    days = np.append(np.linspace(first + back, now - leads[-1], _ORIGINS), now)
    levels = curve.unconstrained(days)
    later = curve.unconstrained((days[:-1, None] + leads).ravel()).reshape(_ORIGINS, -1)
    changes = later - levels[:-1, None]
    trend = levels - curve.unconstrained(days - back)
    excess = levels + np.interp(days, reversion.times, reversion.gap) if reversion else 0 * levels
    design = np.column_stack([trend, excess])
    gram = design[:-1].T @ design[:-1]
    # A short past holds few independent stretches, so its slopes are shrunk towards B₀.
    usual = np.array([0 * leads, np.expm1(-(reversion.rate if reversion else 0) * leads)])
    ridge = np.diag(np.diag(gram) * _SHRINKAGE * leads[-1] / (now - first) + 1e-12)
    slopes = np.linalg.solve(gram + ridge, design[:-1].T @ changes + ridge @ usual)
    slopes = np.array([np.clip(slopes[0], 0, leads / back), np.clip(slopes[1], -1, 0)])
    errors = changes - design[:-1] @ slopes
    return design[-1] @ slopes + rng.choice([-1, 1]) * errors[rng.integers(_ORIGINS)]


def _future(
    curve: Curve, data: Data, ends: Floats, reversion: _Reversion | None, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return times from now on, and a draw of the curve's change until each after the first."""
    now = data.times[-1]
    ahead = np.linspace(now, ends[-1], (_PARTS if curve.basis.degree else 1) * len(ends) + 1)
    longest = min(now - data.start, _MEMORY * typical_period(data)) / 2
    leads = ahead[1:][: max(int(longest / (ahead[1] - now)), 1)] - now
    changes = _changes(curve, data, leads, reversion, rng)
    while len(changes) < len(ahead) - 1:  # further than the past can speak for: no direction
        more = rng.choice([-1, 1]) * _changes(curve, data, leads, None, rng)
        changes = np.append(changes, changes[-1] + more)[: len(ahead) - 1]
    return ahead, changes


def _continued(curve: Curve, data: Data, ahead: Floats, changes: Floats) -> Curve:
    future = curve.unconstrained(ahead[:1])[0] + changes
    if curve.basis.degree == 0:
        basis = Basis(np.union1d(curve.basis.breaks, ahead), 0)
        values = np.concatenate([curve.coefficients, future])
    else:
        rows = np.linspace(data.start, ahead[0], _PARTS * len(data) + 1)
        past = np.union1d(curve.basis.breaks, rows)
        basis = Basis(np.concatenate([past, ahead[1:]]), 1)
        values = np.concatenate([curve.unconstrained(past), future])
    return Curve(basis, values, curve.link, curve.dated, fitted=True)
