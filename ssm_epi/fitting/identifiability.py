"""Warnings about what the data cannot settle."""

from collections.abc import Mapping

import numpy as np

from .._typing import Floats
from ..errors import listing, marker
from ..models.late_reports import error_names
from ..models.model import names_with_role
from ..optimise.objective import Optimum
from ..optimise.profile_path import ProfilePath
from ..results.bands import Band, ProfileValues
from .problem import problem_of

_WIDE = 2.0  # a factor between the ends of a 95% interval
_VAGUE = 20.0  # the same, for most of a curve
_INFLATED = 25.0  # its variance, over what that would be if the others were known
_AT_BOUND = 0.05  # an estimate's distance from it, as a share of the interval. All are conventions


def identifiability_warnings(
    optimum: Optimum,
    profiles: list[ProfilePath],
    constants: Mapping[str, Band],
    curves: Mapping[str, Band],
) -> list[str]:
    """Name the parameters that trade off against each other, or that have no limit on one side.

    With H the curvature, coefficient j is a suspect if its variance inflation H⁻¹[j, j] H[j, j] is
    large. Its profile can show a larger variance than H⁻¹[j, j], as when a ridge ends at a bound.
    """
    problem, curvature = problem_of(optimum), optimum.curvature
    covariance = np.linalg.inv(curvature)
    sizes = names_with_role(problem.dynamics, "size")
    seeds = [name for name, infected in problem.dynamics.count_names().items() if infected]
    with_priors = {x.name for x in problem.layout.constants if getattr(x.given, "prior", None)}
    walk_sizes = {walk.sd: walk.name for walk in problem.dynamics.walks}
    apart = {*sizes, *error_names(problem.dynamics)}
    tangled: dict[str, None] = {}
    for entry in problem.layout.constants:
        paths = (x for x in profiles if x.held == entry.first)
        ends = [ProfileValues(x.scores, x.thetas.T).at(1.96) for x in paths]
        if not profiles:  # the tangent of the profile stands in for it
            along = covariance[entry.first] / np.sqrt(covariance[entry.first, entry.first])
            ends = [optimum.theta + side * along for side in (-1.96, 1.96)]
        if len(ends) < 2 or entry.name in sizes + seeds:
            continue
        j = entry.first
        variance = max(covariance[j, j], ((ends[1][j] - ends[0][j]) / (2 * 1.96)) ** 2)
        if variance * curvature[j, j] < _INFLATED:
            continue
        values = problem.layout.natural(np.column_stack(ends), problem.data.times)
        with np.errstate(all="ignore"):
            swings = {name: abs(np.median(np.log(x[:, 0] / x[:, 1]))) for name, x in values.items()}
        moved = [x for x, swing in swings.items() if not swing < np.log(_WIDE) and x not in apart]
        # With a prior, the user has already done what the warning would ask.
        if entry.name in moved and len(moved) > 1 and not set(moved) & with_priors:
            tangled |= dict.fromkeys(moved)
    notes = []
    if tangled:
        notes.append(
            f"The data cannot tell {listing(tangled)} apart: very different combinations fit about "
            "as well, so their intervals are wide. Fix one of them, or give it a prior."
        )
    for entry in problem.layout.constants:
        name, (lower, upper) = entry.name, entry.link
        interval = constants[name].columns(0.95)
        estimate, low, high = (float(interval[x][0]) for x in ("estimate", "lower", "upper"))
        if name in tangled or name in sizes or (name in seeds and high < upper):
            continue  # no limit to k only means Poisson reports, and one seed is a usual answer
        # A long tail on the far side widens the interval, so its near end must approach too.
        near = [
            bound
            for bound, end in ((lower, low), (upper, high))
            if abs(end - bound) * 2 <= abs(estimate - bound) < _AT_BOUND * (high - low)
        ]
        if name in walk_sizes and lower == 0 and high < upper and (near or low == lower):
            notes.append(
                f"The data do not show that {walk_sizes[name]} varies: {name} may be 0. Compare "
                f"the fit with one in which it is {marker('Free')}."
            )
        elif high == upper == np.inf or (low, high) == (lower, upper):
            notes.append(f"The data do not limit {name}. Fix it, or give it a prior or bounds.")
        elif near and np.isfinite(high - low):
            notes.append(f"The estimate of {name} is at its bound, {near[0]:,.6g}.")
    logged = (x for x, band in curves.items() if x not in tangled and not band.link.is_identity)
    return notes + width_warnings({name: 2 * 1.96 * curves[name].sd for name in logged})


def width_warnings(widths: Mapping[str, Floats]) -> list[str]:
    """Name the curves that are vague, given their 95% bands' widths on a log or logit scale."""
    return [
        f"The counts are too few to say much about {name}(t): its band is very wide. Fix more "
        f"parameters, or estimate a constant with {marker('Free')}."
        for name, width in widths.items()
        if np.median(width) > np.log(_VAGUE)
    ]
