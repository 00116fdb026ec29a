"""Incomplete rows: a stream's mean times the share of each row's reports that are in."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Floats
from ...compiler import graph
from ...compiler.graph import Node
from ..parameters import links
from ..parameters.basis import Periods
from ..parameters.values import Curve, Free
from .streams import Stream

ROLE = "completeness"  # of every parameter that is made here

# So far off that the curves span all data and forecasts, by whether the times are dates.
_EVER = {False: 9e8, True: 9e4}


@dataclass(frozen=True)
class CompletenessError(Free):
    """A standard normal error of the estimated shares. A fit estimates it, and does not list it."""


@dataclass(frozen=True, eq=False)
class Completeness:
    """The share c of each last row that is in: log c = log_share + loadings z, z standard normal.

    It is above 1 where counts are expected to fall, and 1 in every other row.
    """

    edges: Floats  # where the first incomplete row begins, and then the time of each
    dated: bool
    log_share: Floats  # [row]
    loadings: Floats  # [row, error], by falling importance
    fitted: int  # how many of the errors a fit estimates; only a nowcast draws the rest
    date: float  # on which the counts stood so
    releases: int  # that it was estimated from; 0 if the delay was stated
    digest: int  # of what it was made from, to tell whether it suits other data

    def __post_init__(self) -> None:
        for array in (self.edges, self.log_share, self.loadings):
            array.flags.writeable = False

    def names(self, suffix: str) -> list[str]:
        """List its parameters: the share, and then each fitted error after its loading."""
        parts = (f"_{x}_{n + 1}" for n in range(self.fitted) for x in ("loading", "error"))
        return [ROLE + suffix + part for part in ("", *parts)]

    def curves(self) -> list[Curve]:
        """Return the share and the fitted loadings, which are 1 and 0 outside its rows."""
        basis = Periods(np.array([-_EVER[self.dated], *self.edges, _EVER[self.dated]]), 0)
        values = [np.exp(np.pad(self.log_share, 1))]
        values += [np.pad(each, 1) for each in self.loadings.T[: self.fitted]]
        return [Curve(basis, each, links.IDENTITY, self.dated, fitted=False) for each in values]


def completeness_names(stream: Stream) -> list[str]:
    """List the parameters of a stream's completeness, as `Completeness.names` has them."""
    return [name for name, role in stream.roles if role == ROLE]


def share_formula(names: list[str]) -> Node:
    """Return c = share × exp(Σ loading × error)."""
    share, *rest = map(graph.variable, names)
    terms = [loading * error for loading, error in zip(rest[::2], rest[1::2], strict=True)]
    return share * graph.exp(graph.total(terms)) if terms else share


def thinned(stream: Stream, names: list[str]) -> Stream:
    """Return the stream of those reports that are in, if each is so with the chance c.

    That multiplies a mean or a probability by c, and keeps a negative binomial's size. A normal's
    variance is multiplied by c, as a count's would be.
    """
    share, changed, roles = share_formula(names), stream.named, {}
    if "probability" in changed:
        changed["probability"] = graph.minimum(changed["probability"] * share, 1)
    else:
        changed[next(iter(changed))] *= share
        if "sd" in changed and not stream.logarithmic:
            changed["sd"] *= graph.sqrt(share)
    for role, before in stream.named.items():  # a parameter that was the argument keeps its role
        if role in ("probability", "sd") and before.op == graph.VARIABLE:
            roles[before.detail] = role
    stream = stream.declaring(dict.fromkeys(names, ROLE)).declaring(roles)
    return stream._replace(arguments=tuple(changed.values()), complete=stream.arguments)


def unthinned(stream: Stream) -> Stream:
    """Return the stream of the complete counts."""
    if not stream.complete:
        return stream
    first = [role for _, role in stream.roles].index(ROLE)
    return stream._replace(arguments=stream.complete, complete=(), roles=stream.roles[:first])
