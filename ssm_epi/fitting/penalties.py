"""The penalty on a model's coefficients, and the density that it stands for."""

import functools
from dataclasses import replace

import numpy as np

from .._typing import Floats
from ..models.layout import Entry, Layout
from ..models.observation.completeness import CompletenessError
from ..models.observation.weekdays import Weekly
from ..models.parameters.smoothers import Smoother
from ..models.parameters.values import Free, Spline
from ..optimise.penalty import Penalty, Prior, Roughness

# A normal of this width on each link scale keeps a parameter finite where the data do not, as
# with k when reports are Poisson. An estimate that the data hold to ±0.1 moves by under 0.001.
WEAK_PRIOR_SD = 10.0
_UNKNOWN_UNITS = 1000.0  # how much wider it is on the identity scale
_FIRST_WEIGHT = 10.0  # neighbouring coefficients may differ by about 0.3


def penalty_for(layout: Layout, centre: Floats, weak_sd: float = WEAK_PRIOR_SD) -> Penalty:
    """Return a penalty that lets curves bend, as a search needs at first."""
    scale, widths = np.ones((2, layout.size))
    for entry in layout.entries.values():
        if entry.link.is_identity:
            scale[entry.place] = entry.unit or abs(centre[entry.first]) or 1.0
            widths[entry.place] = _UNKNOWN_UNITS
        if entry.basis is not None:  # so that a curve's level is held as one constant is
            widths[entry.place] *= np.sqrt(entry.basis.size)
    alone = (x for x in layout.curves if not any(x.name in names for names in layout.pooled))
    terms = tuple(term for entry in alone for term in roughness(entry, scale[entry.first]))
    centre = centre.copy()
    for names in layout.pooled:  # departures are measured from the centre
        first, span = layout.entries[names[0]], layout.span_of(names)
        centre[span], scale[span] = centre[span].mean(), scale[span].mean()
        terms += _pooled_terms(first, len(names), span, scale[first.first])
    priors = tuple(
        Prior(entry.first, functools.partial(_log_prior, entry))
        for entry in layout.scalars
        if isinstance(entry.given, Free) and entry.given.prior
    )
    weights = (_FIRST_WEIGHT,) * len(terms)
    return Penalty(centre, scale, weak_sd * scale * widths, terms, weights, priors)


def _log_prior(entry: Entry, coefficients: Floats) -> Floats:
    assert isinstance(entry.given, Free)
    if isinstance(entry.given, CompletenessError):  # a panel has hundreds, and SciPy's call is slow
        return -0.5 * (np.square(coefficients) + np.log(2 * np.pi))
    return np.asarray(entry.given.prior.logpdf(entry.link.natural(coefficients)))


def _pooled_terms(entry: Entry, count: int, span: slice, scale: float) -> tuple[Roughness, ...]:
    """Return the penalties on the mean of some groups' coefficients, and on their departures."""
    mean = np.full((count, count), 1 / count)
    common = [(mean / count, x) for x in (roughness(entry, scale) if entry.basis else ())]
    departures = [(np.eye(count) - mean, x) for x in departure_terms(entry, scale)]
    return tuple(
        replace(term, place=span, matrix=np.kron(across, term.matrix))
        for across, term in (*common, *departures)
    )


def departure_terms(entry: Entry, scale: float) -> list[Roughness]:
    """Return the penalties on one group's departure from what is common: its size and roughness.

    All groups share their weights, which are always chosen from the data.
    """
    size = entry.place.stop - entry.first
    level = Roughness(entry.place, np.eye(size) / scale**2, None, avoids_zero=True)
    bends = roughness(entry, scale) if entry.basis and not isinstance(entry.given, Weekly) else []
    return [level, *(replace(term, given=None) for term in bends)]


def roughness(entry: Entry, scale: float) -> list[Roughness]:
    """Return the penalties on one curve."""
    spline, basis, unit = entry.given, entry.basis, scale**2
    if isinstance(spline, Weekly):  # days have no order: each is drawn towards the mean
        return [Roughness(entry.place, np.eye(7) - 1 / 7, None)]
    assert isinstance(spline, Spline)
    assert basis is not None
    given = None if spline.penalty == "auto" else float(spline.penalty) * unit
    if isinstance(basis, Smoother):
        return [Roughness(entry.place, basis.penalty / unit, given)]
    orders = [2 if basis.degree else 1]
    if spline.basis == "auto" and given is None and basis.degree:
        orders.append(1)
    return [Roughness(entry.place, basis.roughness(order) / unit, given) for order in orders]


def has_prior(entry: Entry) -> bool:
    """Tell whether a constant has a stated prior, or two bounds and so a uniform one."""
    return isinstance(entry.given, Free) and (entry.given.prior is not None or entry.link.is_logit)


def log_link_slope(entry: Entry, thetas: Floats) -> Floats:
    """Return log |d natural / dθ| up to a constant, which a density on the link's scale gains."""
    x, link = thetas[entry.first], entry.link
    if link.is_logit:
        return np.asarray(-np.logaddexp(0, x) - np.logaddexp(0, -x))
    return np.asarray(0 * x if link.is_identity else x if link.upper == np.inf else -x)
