"""The vector of coefficients that a fit searches: which belongs to which parameter."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats
from ..data.table import Data
from ..errors import ModelError
from .groups.joint import pooled_sets
from .model import Model, dynamics_of, has_imports, own_link, with_values
from .observation.completeness import CompletenessError
from .observation.weekdays import WEEK, Weekly
from .parameters import links
from .parameters.basis import Basis
from .parameters.knots import basis_for
from .parameters.links import Link
from .parameters.spline import is_open
from .parameters.values import Curve, Free, Parameter, Spline, free_link

MOST_COEFFICIENTS = 1000


class Entry(NamedTuple):
    """One estimated parameter: a constant, or a curve if it has a basis."""

    name: str
    given: Free | Spline
    link: Link
    first: int
    basis: Basis | None = None
    unit: float = 0.0  # a sizeable change on the identity scale, if the formulas show one

    @property
    def place(self) -> slice:
        """Its coefficients in the vector."""
        return slice(self.first, self.first + (self.basis.size if self.basis else 1))

    def own(self, thetas: Floats) -> Floats:
        """Return its coefficients from one vector or several. Weekday factors average 1."""
        own = thetas[self.place]
        return own - np.logaddexp.reduce(own) + np.log(7) if isinstance(self.given, Weekly) else own


class Layout:
    """A model's estimated parameters over the span of some data, on their links' scales."""

    pooled: tuple[tuple[str, ...], ...] = ()  # in a joint model: neighbours that are drawn together

    def __init__(self, model: Model, data: Data, units: Mapping[str, float] | None = None) -> None:
        self.dated = data.dated
        self.entries: dict[str, Entry] = {}
        self.size = 0
        for name, given in model.params.items():
            link = own_link(dynamics_of(model), name, given)
            if isinstance(given, Free):
                entry = Entry(name, given, _search_range(model, name, given, link, data), self.size)
            elif isinstance(given, Spline):
                link = link if given.link is None else links.BY_NAME[given.link]
                basis = WEEK if isinstance(given, Weekly) else basis_for(name, given, data)
                entry = Entry(name, given, link, self.size, basis)
            else:
                continue
            entry = entry._replace(unit=(units or {}).get(name, 0.0))
            self.entries[name], self.size = entry, entry.place.stop
        self.pooled = pooled_sets(model, self.entries)
        if self.size > MOST_COEFFICIENTS:
            raise ModelError(
                f"The model has {self.size:,} coefficients to estimate, and the limit is "
                f"{MOST_COEFFICIENTS:,}. Use fewer knots."
            )
        opened = [
            (x.name, x.given)
            for x in self.curves
            if isinstance(x.given, Spline) and is_open(x.given)
        ]
        spare = (MOST_COEFFICIENTS - self.size) // max(len(opened), 1)
        for name, spline in opened:  # over a long series, these share the room that is left
            wider = self.with_basis(name, basis_for(name, spline, data, spare))
            self.entries, self.size = wider.entries, wider.size

    @property
    def scalars(self) -> list[Entry]:
        """The entries that are no curves: the constants, and any errors of completeness."""
        return [entry for entry in self.entries.values() if entry.basis is None]

    @property
    def constants(self) -> list[Entry]:
        """The estimated constants, which a fit lists and profiles."""
        return [entry for entry in self.scalars if not isinstance(entry.given, CompletenessError)]

    @property
    def curves(self) -> list[Entry]:
        """The estimated curves."""
        return [entry for entry in self.entries.values() if entry.basis is not None]

    def with_basis(self, name: str, basis: Basis) -> Layout:
        """Return the layout with another basis for one curve."""
        changed = self.entries[name]._replace(basis=basis)
        return self.with_entries({**self.entries, name: changed}.values())

    def with_entries(self, entries: Iterable[Entry]) -> Layout:
        """Return the layout of other entries, which follow each other in the vector."""
        other = copy.copy(self)
        other.entries, other.size = {}, 0
        for entry in entries:
            placed = other.entries[entry.name] = entry._replace(first=other.size)
            other.size = placed.place.stop
        return other

    def span_of(self, names: Sequence[str]) -> slice:
        """Return the coefficients of some neighbouring entries."""
        return slice(self.entries[names[0]].first, self.entries[names[-1]].place.stop)

    def fill(self, model: Model, theta: Floats) -> Model:
        """Return the model with the values that a vector of coefficients stands for."""
        values: dict[str, Parameter] = {}
        for name, entry in self.entries.items():
            own = entry.own(theta).copy()
            if entry.basis is None:
                values[name] = float(entry.link.natural(own[0]))
            else:
                values[name] = Curve(entry.basis, own, entry.link, self.dated, fitted=True)
        return with_values(model, values)

    def unconstrained(self, thetas: Floats, times: Floats) -> dict[str, Any]:
        """Return each parameter as [time or 1, vector], for vectors [coefficient, vector]."""
        return {
            name: x.basis.values(times, x.own(thetas)) if x.basis else x.own(thetas).copy()
            for name, x in self.entries.items()
        }

    def natural(self, thetas: Floats, times: Floats) -> dict[str, Any]:
        """Return the same as `unconstrained`, on the natural scale."""
        values = self.unconstrained(thetas, times)
        return {name: self.entries[name].link.natural(each) for name, each in values.items()}


def _search_range(model: Model, name: str, free: Free, default: Link, data: Data) -> Link:
    link = free_link(name, free, default)
    for lags in dynamics_of(model).intervals():
        if name in lags.names and link.upper == np.inf:  # a longer tail than this fits no grid
            mean = model.params[lags.mean]
            longest = 2 * mean if isinstance(mean, float) else (data.times[-1] - data.start) / 3
            return Link(link.lower, float(max(longest, 2 * link.lower, 2 * (free.start or 0))))
    # Under one seed is only a chance of no epidemic, which the moment filter cannot see.
    # With imports or other groups, an epidemic can do without any.
    closed = not (has_imports(model) or dynamics_of(model).groups)
    seeds = closed and dynamics_of(model).count_names().get(name, False)
    if seeds and link.lower == 0 and link.upper > 2 and (free.start is None or free.start > 1):
        return Link(1.0, link.upper)
    return link
