"""Refitting pooled parameters without shrinking them twice.

Data simulated from pooled estimates û show groups that are too much alike, and a plain refit would
draw them together again. So the refit's prior on the departures is centred on û + z, with z a draw
from that prior. With J the information and Q the prior's precision, the refit is then off the
estimate by (J + Q)⁻¹(score + Qz), whose mean is 0 and whose covariance is (J + Q)⁻¹. That is the
mean squared error of the estimate over groups drawn from the prior (Oliver, He and Reynolds 1996).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._typing import Floats
from ...optimise.curvature import covariance_root
from ..fitted_objective import FittedObjective


class Departures(NamedTuple):
    """One pooled parameter's coefficients."""

    places: np.ndarray  # [group, coefficient]
    root: Floats  # L, with LL' the prior covariance of one group's departure
    from_mean: bool  # whether they are the groups' values, whose mean is the common one


def departures_of(rebuilt: FittedObjective) -> Iterator[Departures]:
    """Yield each pooled parameter, in a panel or among groups that mix."""
    layout, panel, optimum = rebuilt.layout, rebuilt.panel, rebuilt.optimum
    if panel is None:
        sets = [[layout.entries[x].place for x in names] for names in layout.pooled]
    else:
        sets = [panel.linking.departures(name) for name in panel.linking.pooled]
    precision = sparse.csr_array(optimum.penalty.derivatives(optimum.theta)[1])
    for each in sets:
        first, second = each[:2]  # what is on their common value is in both of these blocks
        own = (precision[first, first] - precision[first, second]).toarray()
        places = np.array([np.arange(x.start, x.stop) for x in each])
        yield Departures(places, covariance_root(own, optimum.penalty.scale[first]), panel is None)


def drawn_centre(
    rebuilt: FittedObjective, pooled: tuple[Departures, ...], rng: np.random.Generator
) -> Floats:
    """Return the centre of one refit's penalty."""
    theta, centre = rebuilt.optimum.theta, rebuilt.optimum.penalty.centre.copy()
    for places, root, from_mean in pooled:
        shift = theta[places] - centre[places] + rng.standard_normal(places.shape) @ root.T
        centre[places] += shift - from_mean * shift.mean(axis=0)
    return centre
