"""The roughness penalties of each kind of curve."""

from __future__ import annotations

from typing import NamedTuple

from ..kernels.registers import Floats
from ..models.layout import Entry
from ..models.smoothers import Smoother
from ..models.spline import Spline


class Roughness(NamedTuple):
    """One quadratic penalty on one curve."""

    name: str
    place: slice
    matrix: Floats
    given: float | None  # its weight, unless that is to be chosen


def roughness_terms(entry: Entry, scale: Floats) -> list[Roughness]:
    """Return the penalties of one curve."""
    spline, basis = entry.given, entry.basis
    assert isinstance(spline, Spline)
    assert basis is not None
    unit = scale[entry.first] ** 2
    given = None if spline.penalty == "auto" else float(spline.penalty) * unit
    if isinstance(basis, Smoother):
        return [Roughness(entry.name, entry.place, basis.penalty / unit, given)]
    orders = [2 if basis.degree else 1]
    if spline.basis == "auto" and given is None and basis.degree:
        orders.append(1)
    return [
        Roughness(entry.name, entry.place, basis.roughness(order) / unit, given) for order in orders
    ]
