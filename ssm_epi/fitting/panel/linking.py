"""The vector of a whole panel, and how each group's own follows from it.

It begins with the common part c: the shared coefficients, and what the pooled ones depart from.
Then comes a part u for each group: its own coefficients, and its departures. The group's ordinary
vector is Ac + Bu, where A and B only pick elements.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._typing import Floats
from ...models.layout import Entry, Layout
from ...models.parameters.values import Free
from ...optimise.penalty import Penalty, Roughness
from ..penalties import departure_terms, penalty_for

# How much wider a weak prior is where another term has the say: it only keeps a matrix regular.
_VAGUER = 100.0

Indices = NDArray[np.intp]


class Part(NamedTuple):
    """One group's place in the panel's vector."""

    place: slice  # of u
    own: Indices  # the elements of its ordinary vector that u moves,
    linked: Indices  # and those that c moves
    common: Indices  # the elements of c that do so
    size: int  # of its ordinary vector

    @property
    def shared(self) -> Indices:
        """The elements of its ordinary vector that c alone gives."""
        return np.setdiff1d(self.linked, self.own)

    def local(self, thetas: Floats) -> Floats:
        """Return the group's ordinary vector from one of the panel's, or from each column."""
        found = np.zeros((self.size, *thetas.shape[1:]))
        found[self.linked] = thetas[self.common]
        found[self.own] += thetas[self.place]
        return found

    def design(self, common: int) -> Floats:
        """Return (A, B), for a c of this length."""
        design = np.zeros((self.size, common + len(self.own)))
        design[self.linked, self.common] = design[self.own, common + np.arange(len(self.own))] = 1
        return design


def linked_names(
    layouts: Collection[Collection[str]], shared: Collection[str], pooled: Collection[str]
) -> list[str]:
    """List what ties groups together, given what each estimates. That takes two groups."""
    names = dict.fromkeys(x for each in layouts for x in each if x in shared or x in pooled)
    return [name for name in names if sum(name in each for each in layouts) > 1]


class Linking:
    """The layout of a panel. Curves that are shared or pooled have one basis in all groups."""

    def __init__(
        self, layouts: Mapping[str, Layout], shared: Collection[str], pooled: Collection[str]
    ) -> None:
        self.layouts, each = dict(layouts), layouts.values()
        names = linked_names([x.entries for x in each], shared, pooled)
        self.pooled = [name for name in names if name not in shared]
        entries = (_common_entry([x.entries[n] for x in each if n in x.entries]) for n in names)
        self.common = next(iter(each)).with_entries(entries)
        self.parts, self.size = dict[str, Part](), self.common.size
        for group, layout in layouts.items():
            linked = [name for name in layout.entries if name in names]
            own = indices(layout, [x for x in layout.entries if x not in names or x in self.pooled])
            place = slice(self.size, self.size + len(own))
            tied = indices(layout, linked), indices(self.common, linked)
            self.parts[group], self.size = Part(place, own, *tied, layout.size), place.stop

    def joined(self, common: Floats, thetas: Mapping[str, Floats]) -> Floats:
        """Return the panel's vector that has this c, and else is as the groups' ordinary ones."""
        theta = np.append(common, np.zeros(self.size - len(common)))
        for group, part in self.parts.items():
            theta[part.place] = (thetas[group] - part.local(theta))[part.own]
        return theta

    def middle(self, thetas: Mapping[str, Floats]) -> Floats:
        """Return the c that is the median of the groups' ordinary vectors."""
        table = np.full((len(self.parts), self.common.size), np.nan)
        for row, (group, part) in zip(table, self.parts.items(), strict=True):
            row[part.common] = thetas[group][part.linked]
        return np.asarray(np.nanmedian(table, axis=0))

    def own_penalty(self, group: str, plain: Penalty) -> Penalty:
        """Return what is left to a group of its ordinary penalty, once the panel has the rest."""
        linked, weak_sd = self.parts[group].linked, plain.weak_sd.copy()
        weak_sd[linked] *= _VAGUER
        gone = [term.place.start in linked for term in plain.terms]
        terms = (replace(x, given=0.0) if y else x for x, y in zip(plain.terms, gone, strict=True))
        entries = self.layouts[group].entries
        taken = [
            entries[x].first for x, y in self.common.entries.items() if x in entries and _prior(y)
        ]
        return replace(
            plain,
            weak_sd=weak_sd,
            terms=tuple(terms),
            weights=np.where(gone, 0.0, plain.weights),
            priors=tuple(x for x in plain.priors if x.coefficient not in taken),
        )

    def penalty(self, centre: Floats, own: Mapping[str, Penalty]) -> Penalty:
        """Return the penalty on c, about this centre, and on the departures of all groups."""
        common = penalty_for(self.common, centre).as_given()
        centres, scale, weak_sd = np.zeros((3, self.size))
        front = slice(self.common.size)
        centres[front], scale[front], weak_sd[front] = centre, common.scale, common.weak_sd
        for group, part in self.parts.items():
            mine, departs = own[group], np.isin(part.own, part.linked)
            centres[part.place] = np.where(departs, 0, mine.centre[part.own])
            scale[part.place] = mine.scale[part.own]
            weak_sd[part.place] = _VAGUER * mine.weak_sd[part.own]
        terms = [x for name in self.pooled for x in self._departures(name, common.scale)]
        weights = np.append(common.weights, np.ones(len(terms)))
        return Penalty(centres, scale, weak_sd, (*common.terms, *terms), weights, common.priors)

    def departures(self, name: str) -> list[slice]:
        """Return where each group's departure in a pooled parameter lies."""
        found = []
        for group, part in self.parts.items():
            if entry := self.layouts[group].entries.get(name):
                first = part.place.start + int(np.searchsorted(part.own, entry.first))
                found.append(slice(first, first + entry.place.stop - entry.first))
        return found

    def _departures(self, name: str, scale: Floats) -> list[Roughness]:
        """Return one group's terms, repeated along the diagonal so that all have one weight."""
        entry, terms = self.common.entries[name], []
        firsts = np.array([each.start for each in self.departures(name)])[:, None]
        for term in departure_terms(entry, scale[entry.first]):
            places = (firsts + term.cells.row).ravel(), (firsts + term.cells.col).ravel()
            cells = np.tile(term.cells.data, len(firsts))
            matrix = sparse.coo_array((cells, places), shape=(self.size, self.size))
            terms.append(replace(term, place=slice(0, self.size), matrix=matrix))
        return terms


def indices(layout: Layout, names: Collection[str]) -> Indices:
    """Return the places of some parameters' coefficients."""
    places = (layout.entries[name].place for name in names)
    return np.array([i for each in places for i in range(each.start, each.stop)], np.intp)


def _prior(entry: Entry) -> object:
    return getattr(entry.given, "prior", None)


def _common_entry(entries: list[Entry]) -> Entry:
    """Return the entry of a common value. A prior is its own if all groups state that one.

    Where the groups' ranges differ, as with their populations, it has a middle one.
    """
    entry = sorted(entries, key=lambda each: each.link)[len(entries) // 2]
    stated = [_prior(each) for each in entries]
    forms = [x and (x.dist.name, x.args, x.kwds) for x in stated]  # type: ignore[attr-defined]
    return entry if all(x == forms[0] for x in forms) else entry._replace(given=Free())
