"""The vector of coefficients that a fit searches: which belongs to which parameter."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..data.table import Data
from ..data.times import label, to_axis
from ..errors import ModelError
from ..kernels.registers import Floats
from . import links
from .basis import Basis
from .links import Link
from .model import Model, own_link
from .parameters import Curve, Free, Parameter, Spline, free_link

MOST_COEFFICIENTS = 1000


class Entry(NamedTuple):
    """One estimated parameter: a constant, or a curve if it has a basis."""

    name: str
    given: Free | Spline
    link: Link
    first: int
    basis: Basis | None = None

    @property
    def place(self) -> slice:
        """Its coefficients in the vector."""
        return slice(self.first, self.first + (self.basis.size if self.basis else 1))


class Layout:
    """A model's estimated parameters over the span of some data, on their links' scales."""

    def __init__(self, model: Model, data: Data) -> None:
        self.dated = data.dated
        self.entries: dict[str, Entry] = {}
        self.size = 0
        for name, given in model.params.items():
            link = own_link(model._dynamics, name)
            if isinstance(given, Free):
                entry = Entry(name, given, _search_range(model, name, given, link), self.size)
            elif isinstance(given, Spline):
                link = link if given.link is None else links.BY_NAME[given.link]
                entry = Entry(name, given, link, self.size, _basis(name, given, data))
            else:
                continue
            self.entries[name], self.size = entry, entry.place.stop
        if self.size > MOST_COEFFICIENTS:
            raise ModelError(
                f"The model has {self.size:,} coefficients to estimate, and the limit is "
                f"{MOST_COEFFICIENTS:,}. Use fewer knots."
            )

    @property
    def constants(self) -> list[Entry]:
        """The estimated constants."""
        return [entry for entry in self.entries.values() if entry.basis is None]

    @property
    def curves(self) -> list[Entry]:
        """The estimated curves."""
        return [entry for entry in self.entries.values() if entry.basis is not None]

    def fill(self, model: Model, theta: Floats) -> Model:
        """Return the model with the values that a vector of coefficients stands for."""
        values: dict[str, Parameter] = {}
        for name, entry in self.entries.items():
            own = theta[entry.place].copy()
            if entry.basis is None:
                values[name] = float(entry.link.natural(own[0]))
            else:
                values[name] = Curve(entry.basis, own, entry.link, self.dated, fitted=True)
        return model._with(_params={**model.params, **values})

    def unconstrained(self, thetas: Floats, times: Floats) -> dict[str, Any]:
        """Return each parameter as [time or 1, vector], for vectors [coefficient, vector]."""
        return {
            name: (entry.basis.matrix(times) if entry.basis else np.eye(1)) @ thetas[entry.place]
            for name, entry in self.entries.items()
        }

    def natural(self, thetas: Floats, times: Floats) -> dict[str, Any]:
        """Return the same as `unconstrained`, on the natural scale."""
        values = self.unconstrained(thetas, times)
        return {name: self.entries[name].link.natural(each) for name, each in values.items()}


def _search_range(model: Model, name: str, free: Free, default: Link) -> Link:
    link = free_link(name, free, default)
    # Under one seed is only a chance of no epidemic, which the moment filter cannot see.
    seeds = model._dynamics.count_names().get(name, False)
    if seeds and link.lower == 0 and link.upper > 2 and (free.start is None or free.start > 1):
        return Link(1.0, link.upper)
    return link


def _basis(name: str, spline: Spline, data: Data) -> Basis:
    start, end = data.start, float(data.times[-1])
    if isinstance(spline.knots, tuple):
        places, dated = to_axis(spline.knots, "knots")
        if len(places) and dated != data.dated:
            kind = "dates" if data.dated else "numbers"
            raise ModelError(f"The knots of {name} must be {kind}, like the data's times.")
        if spline.period is not None:
            if not len(places):
                raise ModelError(f"The cyclic curve {name} needs one knot at least.")
            places = np.unique(places[0] + (places - places[0]) % spline.period)
            return Basis(np.append(places, places[0] + spline.period), spline.degree, cyclic=True)
        outside = places[(places < start) | (places > end)]
        if len(outside):
            raise ModelError(
                f"{name} has a knot at {label(outside[0], dated)}, outside the span of the "
                f"data, {label(start, dated)} to {label(end, dated)}."
            )
        return Basis(np.union1d(places, [start, end]), spline.degree)
    if spline.period is not None:
        rows = len(data) * spline.period / (end - start)
        count = spline.knots or int(np.clip(round(rows / 2), 4, 26))
        return Basis(np.linspace(0, spline.period, count + 1), spline.degree, cyclic=True)
    pieces = _default_pieces(len(data), spline) if spline.knots is None else spline.knots + 1
    return Basis(np.linspace(start, end, pieces + 1), spline.degree)


def _default_pieces(rows: int, spline: Spline) -> int:
    if spline.penalty == 0:  # nothing else limits the curve
        return int(np.clip(rows // 15, 1, 100))
    return int(np.clip(max(min(rows / 3, 40), rows / 7), 2, 200))
