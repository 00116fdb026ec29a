"""How curves go on after the data end."""

from __future__ import annotations

import numpy as np

from ..data.table import Data
from ..data.times import label
from ..kernels.registers import Floats
from ..models.basis import Basis
from ..models.model import Model
from ..models.parameters import Curve
from ..models.timeline import typical_period

_MEMORY = 200  # rows: how far back the changes come from


def with_futures(model: Model, data: Data, ends: Floats, rng: np.random.Generator) -> Model:
    """Return the model with one draw of each estimated curve's future."""
    curves = {
        name: _continued(curve, data, ends, rng)
        for name, curve in model.params.items()
        if isinstance(curve, Curve) and curve.fitted and not curve.basis.cyclic
    }
    return model._with(_params={**model.params, **curves})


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


def _continued(curve: Curve, data: Data, ends: Floats, rng: np.random.Generator) -> Curve:
    """Let a curve change as it did over a stretch of its own past, up or down at random.

    That gives the future the drifts and the jumps that the past had, and no direction.
    """
    now, period = data.times[-1], typical_period(data)
    first = max(data.start, now - _MEMORY * period)
    parts = 1 if curve.basis.degree == 0 else 4
    ahead = np.linspace(now, ends[-1], parts * len(ends) + 1)
    span = min(ends[-1] - now, (now - first) / 2)
    stretch, within = np.divmod(ahead[:-1] - now, span)
    count = int(stretch[-1]) + 1
    begins = rng.uniform(first, now - span, count)[stretch.astype(int)] + within
    signs = rng.choice([-1, 1], count)[stretch.astype(int)]
    changes = curve.unconstrained(begins + np.diff(ahead)) - curve.unconstrained(begins)
    future = curve.unconstrained(ahead[:1]) + np.cumsum(signs * changes)

    if curve.basis.degree == 0:
        basis = Basis(np.union1d(curve.basis.breaks, ahead), 0)
        values = np.concatenate([curve.coefficients, future])
    else:
        past = np.union1d(curve.basis.breaks, np.linspace(data.start, now, parts * len(data) + 1))
        basis = Basis(np.concatenate([past, ahead[1:]]), 1)
        values = np.concatenate([curve.unconstrained(past), future])
    return Curve(basis, values, curve.link, curve.dated, fitted=True)
