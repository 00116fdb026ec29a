"""What the parts of a saved fit must agree on. Compiled code trusts the shapes of its arrays."""

from typing import Any

import numpy as np

from ...data.groups import COMMON, GroupedData, split_name
from ...data.releases import SAME_TIME, Releases
from ...data.shaping import LONGEST_LEAD_IN
from ...data.table import Data
from ...data.times import UNITS
from ...likelihoods.predictions import Drawn, LogMatched, MomentMatched
from ...methods import Regression, record_of
from ...models.groups.grouped import Grouped, members_of, mixing_of
from ...models.layout import MOST_COEFFICIENTS, Layout
from ...models.model import completeness_of, dynamics_of, estimated_names
from ...models.observation.completeness import Completeness
from ...models.parameters.basis import Basis, Periods
from ...models.parameters.links import Link
from ...models.parameters.smoothers import Smoother
from ...models.parameters.values import Curve
from ...models.processes.tsir import TsirMap
from ..bands import Band, ProfileValues
from ..fit import Fit, details_of
from ..grouped_fit import GroupedFit, member_fits, whole_of
from ..growth import NUMBERS, Growth
from ..provenance import Coefficients, Draws
from ..sampled_bands import INTERVALS, SMOOTHINGS, Sampled
from .method_parts import has_its_parts


def is_sound(value: Any) -> bool:
    """Tell whether the fields of a record fit together."""
    match value:
        case GroupedData():  # made from its members, which have been checked
            return True
        case Data(columns, times, values, carried):
            shape = (len(times), len(columns))
            blanks = _has(carried, *shape) and len(set(columns)) == len(columns)
            stated = value.unit in ("", *UNITS) and (value.incomplete or 0) >= 0
            filled = _has(values, *shape) and values.size > 0 and not np.isinf(values).any()
            history = value.releases is None or value.releases.values.shape[1] == len(columns)
            sound = _increases(times) and filled and blanks and stated and history
            return sound and _begins_in_time(value)
        case Releases(dates, times, published, values, flags):
            entries = _has(times, None) and _has(published, len(times))
            entries = entries and _has(values, len(times), None)
            blanks = flags is None or _has(flags, *values.shape)
            entries = entries and bool(np.isfinite([times, published]).all())
            return _increases(dates) and len(dates) > 0 and entries and blanks
        case Completeness(edges, _, log_share, loadings, fitted):
            shares = _increases(edges) and _has(log_share, len(edges) - 1)
            shares = shares and _has(loadings, len(log_share), None)
            return shares and 0 <= fitted <= loadings.shape[1]
        case Basis(breaks, degree):
            pieces = _increases(breaks) and len(breaks) > 1 and 0 <= degree <= 5
            pieces = pieces and not (isinstance(value, Periods) and (degree or value.cyclic))
            return pieces and (not isinstance(value, Smoother) or _mixes(value))
        case Curve(basis, coefficients):
            return _has(coefficients, basis.size)
        case Coefficients(layout, theta, covariance, penalty_centre, weights):
            size = layout.size
            vectors = _has(theta, size) and _has(penalty_centre, size) and _has(weights, None)
            return size <= MOST_COEFFICIENTS and vectors and _has(covariance, size, size)
        case Draws(layout, estimate, thetas):
            centred = _has(estimate, layout.size) and bool(np.isfinite(estimate).all())
            return centred and _has(thetas, layout.size, None) and thetas.shape[1] > 0
        case ProfileValues(scores, values):
            return _has(scores, None) and len(scores) > 0 and _has(values, len(scores), None)
        case Band(_, centre, sd, profiles):
            along = all(each.values.shape[1] == len(centre) for each in profiles)
            return _has(centre, None) and sd.shape in ((), (1,), centre.shape) and along
        case Sampled(_, centre, draws, interval, _, smoothing):
            known = interval in INTERVALS and smoothing in (None, *SMOOTHINGS)
            return (
                known and _has(centre, None) and _has(draws, len(centre), None) and draws.size > 0
            )
        case Drawn(draws):
            return _has(draws, None, None) and draws.size > 0
        case MomentMatched(mean, variance):
            return _has(mean, None) and _has(variance, len(mean))
        case LogMatched(centre, variance, limit):
            return _has(centre, None) and all(_has(x, len(centre)) for x in (variance, limit))
        case TsirMap():
            rows = (value.births, value.population, value.rho, value.susceptible, value.infections)
            return all(_has(each, len(value.births)) for each in rows)
        case Growth(rates):
            return _has(rates, len(NUMBERS))
        case Link(lower, upper):
            return lower < upper
        case GroupedFit():
            whole = whole_of(value)
            suits = _is_panel(value) if mixing_of(value.model) is None else _suits_its_model(whole)
            return suits and _covers_its_data(whole) and has_its_parts(value)
        case Fit():
            if isinstance(value.model, Grouped) or isinstance(value.data, GroupedData):
                return False
            return _covers_its_data(value) and _suits_its_model(value) and has_its_parts(value)
    return True


def _has(array: Any, *shape: int | None) -> bool:
    if array.ndim != len(shape):
        return False
    return all(wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True))


def _increases(times: Any) -> bool:
    finite = _has(times, None) and np.isfinite(times).all()
    return bool(finite and (np.diff(times) > 0).all())


def _begins_in_time(data: Data) -> bool:
    """Exact states begin at their first row, and have no period by which to count a lead-in."""
    period = data.times[0] - data.start
    lead_in = data.lead_in == 0 or 1e-6 * period < data.lead_in <= LONGEST_LEAD_IN * period * 1.01
    return bool(0 <= period < np.inf and lead_in)


def _mixes(basis: Smoother) -> bool:
    splines = Basis(basis.breaks, basis.degree, basis.cyclic)
    return (
        _has(basis.mixing, splines.size, None)
        and _has(basis.penalty, basis.size, basis.size)
        and _has(basis.active, len(basis.breaks) - 1, None)
        and bool(((basis.active >= 0) & (basis.active < basis.size)).all())
    )


def _covers_its_data(fit: Fit) -> bool:
    details = details_of(fit)
    rows = len(fit.data)
    constants: list[Any] = list(details.constants.values())
    curves: list[Any] = [*details.curves.values(), *filter(None, [details.reproduction])]
    curves += details.derived.values()
    by_row = [details.ess, details.informative, details.reported and details.reported.times]
    by_row += [each.mean for each in details.predictions.values()]
    return (
        all(len(each.centre) == 1 for each in constants)
        and all(len(each.centre) in (1, rows) for each in curves)
        and all(each is None or _has(each, rows) for each in by_row)
        and (details.reported or fit.data).columns == fit.data.columns
        and set(details.predictions) <= set(fit.data.columns)
    )


def _is_panel(fit: GroupedFit) -> bool:
    fits, models = member_fits(fit), members_of(fit.model)
    if isinstance(record_of(fit.method), Regression) or tuple(fits) != fit.data.groups:
        return False
    return all(
        not isinstance(own, GroupedFit)
        and own.model is not None
        and own.data.dated == fit.data.dated
        and np.array_equal(own.data.times, fit.data.members[group].times)
        and tuple(x.name for x in dynamics_of(models[group]).streams) == fit.data.columns
        for group, own in fits.items()
    )


def _suits_its_model(fit: Fit) -> bool:
    details = details_of(fit)
    layouts: list[Layout] = [each.layout for each in (details.coefficients, details.draws) if each]
    if isinstance(record_of(fit.method), Regression) != (fit.model is None):
        return False
    if fit.model is None:
        return not layouts
    streams = tuple(stream.name for stream in dynamics_of(fit.model).streams)
    late = (x for x in completeness_of(fit.model).values() if len(x.log_share))
    names = {*details.constants, *details.curves, *(name for x in layouts for name in x.entries)}
    return (
        streams == fit.data.columns
        and not estimated_names(fit.model)
        and all(x.edges[-1] < fit.data.times[-1] + SAME_TIME for x in late)
        and names
        <= {
            *fit.model.params,
            *dynamics_of(fit.model).walk_names,
            *(split_name(x[0])[0] + COMMON for each in layouts for x in each.pooled),
        }
    )
