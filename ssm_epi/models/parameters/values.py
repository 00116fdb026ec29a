"""What a parameter can be: a number, `Free`, `Spline`, `RandomWalk`, `Steps` or a known curve."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..._typing import Floats
from ...data.times import first_period, label, to_axis
from ...errors import ModelError, OptionError, marker, option_name, phrase
from ...options import checked_fields, is_number, one_of
from . import links
from .basis import Basis, Periods
from .each import Each
from .links import Link
from .spline import DEFAULT_SPLINE as DEFAULT_SPLINE
from .spline import Spline as Spline


@checked_fields
@dataclass(frozen=True)
class Free:
    """A parameter that is constant in time, and is to be estimated.

    Args:
        start: The value from which the search begins. By default the fit finds its own starts. A
            parameter of your own model is positive, unless this is negative or its prior reaches
            below 0; it may then have either sign.
        prior: A prior for the parameter on its natural scale, as a frozen continuous `scipy.stats`
            distribution such as `scipy.stats.gamma(2, scale=0.1)`. The fit then maximises the
            log-likelihood plus the log prior density, within the prior's support.
        bounds: The range of the estimate, as `(lower, upper)`. None on either side leaves it at the
            parameter's own limit.
    """

    start: float | None = None
    _: KW_ONLY
    prior: Any = None
    bounds: tuple[float | None, float | None] | None = None

    def __post_init__(self) -> None:
        if self.start is not None and not (is_number(self.start) and math.isfinite(self.start)):
            raise OptionError(f"Free: start must be a finite number, not {self.start!r}.")
        if self.prior is not None and not hasattr(getattr(self.prior, "dist", None), "logpdf"):
            raise OptionError(
                "Free: prior must be a frozen continuous scipy.stats distribution, such as "
                "scipy.stats.gamma(2, scale=0.1)."
            )
        if self.bounds is not None:
            pair = tuple(self.bounds) if np.iterable(self.bounds) else ()
            if len(pair) != 2 or not all(each is None or is_number(each) for each in pair):
                raise OptionError(f"Free: bounds must be (lower, upper), not {self.bounds!r}.")
            object.__setattr__(self, "bounds", pair)
        free_link("Free", self, links.IDENTITY)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return "DEFAULT_FREE" if self is DEFAULT_FREE else super().__reduce_ex__(protocol)


def has_either_sign(value: Any) -> bool:
    """Tell whether a parameter is free with a start or a prior below zero, or walks from there."""
    if isinstance(value, RandomWalk):
        if not isinstance(value.start, Free):
            return value.start <= 0
        return has_either_sign(value.start) or ((value.start.bounds or (0,))[0] or 0) < 0
    if not isinstance(value, Free):
        return False
    return (value.start or 0) < 0 or (value.prior is not None and value.prior.support()[0] < 0)


def free_link(name: str, free: Free, default: Link) -> Link:
    """Return the range of a free parameter: its bounds, or else `default`, within its prior."""
    lower, upper = free.bounds or (None, None)
    lower = default.lower if lower is None else lower
    upper = default.upper if upper is None else upper
    if free.prior is not None:
        least, most = free.prior.support()
        lower, upper = max(lower, least), min(upper, most)
    if not lower < upper:
        raise OptionError(f"{name}: its bounds and prior leave no room ({lower:g} to {upper:g}).")
    if free.start is not None and not lower <= free.start <= upper:
        start = phrase("start=", "the start ")
        raise OptionError(f"{name}: {start}{free.start:g} is outside {lower:g} to {upper:g}.")
    return Link(float(lower), float(upper))


@checked_fields
@dataclass(frozen=True)
class RandomWalk:
    """A parameter that drifts at random, as part of the hidden state.

    With W a standard Brownian motion from the start of the process (Cazelles, Champagne and Dureau
    2018)::

        order 1:  link(value(t)) = link(start) + sd W(t)
        order 2:  link(value(t)) = link(start) + sd ∫ W(s) ds

    The filters integrate over its paths, so a fit estimates only two constants, `NAME_start` and
    `NAME_sd`, where NAME is the parameter's. `fit.curve(NAME)` is the path given all the counts.

    Args:
        start: Its value as the process starts, as a number or `Free`.
        sd: How fast it drifts, as a number or `Free`. After a time t, it has moved on the link
            scale with the standard deviation sd √t, or for order 2, sd √(t³ / 3), whatever the
            step.
        order: With 1 the level walks. With 2 its slope walks, starting at 0, so paths are smooth
            and a trend lasts into a forecast.
        link: The scale on which it walks: `"log"`, `"logit"` or `"identity"`. The default is the
            parameter's own. A parameter of your own model may have either sign if its start is 0 or
            less, or is free to be negative.
    """

    start: float | Free = Free()
    sd: float | Free = Free()
    order: int = 1
    _: KW_ONLY
    link: str | None = None

    def __post_init__(self) -> None:
        for name in ("start", "sd"):
            given = getattr(self, name)
            if is_number(given) and math.isfinite(given):
                object.__setattr__(self, name, float(given))
            elif not isinstance(given, Free | Each):
                raise OptionError(
                    f"RandomWalk: {name} must be a finite number or {marker('Free')}, not "
                    f"{given!r}."
                )
        if not is_number(self.order) or self.order not in (1, 2):
            raise OptionError(f"RandomWalk: order must be 1 or 2, not {self.order!r}.")
        object.__setattr__(self, "order", int(self.order))
        if self.link is not None:
            one_of("link", self.link, links.BY_NAME)


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """A function of time with nothing left to estimate. Call it with times to get its values."""

    basis: Basis
    coefficients: Floats
    link: Link
    dated: bool
    fitted: bool

    def __post_init__(self) -> None:
        self.coefficients.flags.writeable = False

    def __call__(self, times: Any) -> Floats:
        """Return the curve at numbers or dates."""
        return self.link.natural(self.unconstrained(to_axis(times, "times")[0]))

    def __repr__(self) -> str:
        first, last = (label(each, self.dated) for each in self.basis.breaks[[0, -1]])
        return f"<{'fitted' if self.fitted else 'known'} curve, {first} to {last}>"

    def unconstrained(self, axis: Floats) -> Floats:
        """Return the curve on its link's scale, at times on the numeric axis."""
        indices, weights = self.basis.rows(axis)
        return (self.coefficients[indices] * weights).sum(axis=1)


@checked_fields
@dataclass(frozen=True, eq=False, repr=False)
class Steps:
    """Known values of a parameter, each held over the period that ends at its time.

    Use it for such things as tests done or doses given per day. A plain Series would be
    interpolated linearly instead. The first period is taken to be as long as the second.

    Args:
        series: The values, as a pandas Series indexed by time.
    """

    series: pd.Series

    def __post_init__(self) -> None:
        if not isinstance(self.series, pd.Series):
            kind = type(self.series).__name__
            raise ModelError(f"Steps takes a pandas Series indexed by time, not a {kind}.")
        object.__setattr__(self, "series", self.series.copy())

    def __repr__(self) -> str:
        return f"Steps(<{len(self.series):,} values>)"


# What the built-in models estimate unless told otherwise. With groups, these are pooled.
# It and DEFAULT_SPLINE are known by identity, which copies and pickles keep.
DEFAULT_FREE = Free()

Parameter = float | Free | Spline | Curve
Stated = Parameter | RandomWalk  # a model holds a walk in its dynamics, and only its constants here
Given: TypeAlias = float | str | Free | Spline | RandomWalk | Steps | Curve | pd.Series | Each


def as_stated(name: str, value: Any) -> Stated | str:
    """Return an expression or a random walk as it is, and anything else as a parameter."""
    return value if isinstance(value, str | RandomWalk) else as_parameter(name, value)


def as_parameter(name: str, value: Any, *, blank: float = math.nan) -> Parameter:
    """Check what a user gave for a parameter, and copy it. A series' blanks become `blank`."""
    if isinstance(value, Free | Spline | Curve):
        return value
    if is_number(value):
        return float(value)
    if isinstance(value, pd.Series):
        return _known_curve(name, value, blank)
    if isinstance(value, Steps):
        curve = _known_curve(name, value.series, blank)
        ends = curve.basis.breaks
        return replace(curve, basis=Periods(np.append(ends[0] - first_period(ends), ends), 0))
    if isinstance(value, RandomWalk):
        raise ModelError(
            f"{option_name(name)} cannot be a random walk, since all hidden paths share it. Give a "
            f"number or {marker('Free')}."
        )
    raise ModelError(
        f"{option_name(name)} must be a number, {marker('Free')}, "
        f"{marker('Spline')}{phrase(' or a pandas Series indexed by time', ' or a file')}, not "
        f"{value!r}."
    )


def _known_curve(name: str, series: pd.Series, blank: float) -> Curve:
    times, dated = to_axis(series.index, f"The index of {name}")
    values = pd.to_numeric(series, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    values = np.where(series.isna(), blank, values)
    if not np.isfinite(values).all():
        place = label(times[np.argmin(np.isfinite(values))], dated)
        raise ModelError(f"The curve {name} has no finite value at {place}. Fill or drop it.")
    if len(np.unique(times)) < max(len(times), 2):
        raise ModelError(f"The curve {name} needs two or more times, with none repeated.")
    order = np.argsort(times)
    return Curve(Basis(times[order], 1), values[order], links.IDENTITY, dated, fitted=False)


def require_within(name: str, value: Stated | str, limits: Link) -> None:
    """Refuse a number, a known curve, or bounds, outside a parameter's limits."""
    numbers: Any = []
    value = value.start if isinstance(value, RandomWalk) else value
    if isinstance(value, float):
        numbers = [value]
    elif isinstance(value, Curve) and not value.fitted:
        numbers = value.coefficients
    elif isinstance(value, Free):
        numbers = [each for each in (value.start, *(value.bounds or ())) if each is not None]
        numbers = [each for each in numbers if math.isfinite(each)]
    for number in numbers:
        if not limits.lower <= number <= limits.upper:
            span = f"between {limits.lower:g} and {limits.upper:,.10g}"
            span = span if limits.is_logit else f"{limits.lower:g} or more"
            raise ModelError(f"{option_name(name)} must be {span}, not {number:,.10g}.")
