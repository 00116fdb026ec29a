"""Every record of a saved fit: its tag, and the names and types of its fields.

Tags and field names belong to the format, so changing one takes a new version (versions.py).
Classes and their attributes may be renamed or moved freely; `attributes` then maps to them.
"""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...data.groups import GroupedData
from ...data.releases import Releases
from ...data.table import Data
from ...likelihoods.predictions import Drawn, LogMatched, MomentMatched, Prediction, StateSizes
from ...models.events import Event
from ...models.groups.grouped import Grouped, mixing_of
from ...models.groups.mixing import Member
from ...models.layout import Entry, Layout
from ...models.model import Model
from ...models.observation.completeness import Completeness, CompletenessError
from ...models.observation.families import FAMILIES, Expression
from ...models.observation.lag_spec import Gamma
from ...models.observation.streams import argument_names
from ...models.observation.weekdays import Weekly
from ...models.parameters.basis import Basis, Periods
from ...models.parameters.each import Each
from ...models.parameters.links import Link
from ...models.parameters.smoothers import Smoother
from ...models.parameters.values import (
    DEFAULT_FREE,
    DEFAULT_SPLINE,
    Curve,
    Free,
    RandomWalk,
    Spline,
    Steps,
)
from ...models.processes.tsir import TsirMap
from ..bands import Band, ProfileValues
from ..fit import Details, Fit, amended, details_of
from ..grouped_fit import GroupedFit, member_fits
from ..growth import NUMBERS, Growth
from ..provenance import Call, Coefficients, Draws, Likelihood
from ..sampled_bands import Sampled
from . import frames, groups, priors
from .checks import is_sound
from .declarations import model_fields, model_from
from .field_types import FloatArray, IndexArray, Number, TruthArray


class Schema(NamedTuple):
    """How one class is saved. By default each field is the attribute of the same name."""

    cls: Any
    fields: Mapping[str, Any]  # the type of each, by its name in a file
    attributes: Mapping[str, str] = MappingProxyType({})  # where they are named otherwise
    take: Callable[[Any], dict[str, Any]] | None = None  # in place of reading attributes
    make: Callable[..., Any] | None = None  # in place of the constructor

    def fields_of(self, value: Any) -> dict[str, Any]:
        """Return what is saved of a value."""
        if self.take:
            return self.take(value)
        return {name: getattr(value, self.attributes.get(name, name)) for name in self.fields}

    def built(self, fields: Mapping[str, Any]) -> Any:
        """Return the value that has these fields."""
        named = {self.attributes.get(name, name): each for name, each in fields.items()}
        value = (self.make or self.cls)(**named)
        if not is_sound(value):
            raise ValueError(f"the parts of a record {tag_of(value)!r} do not fit together")
        return value


def _layout_from(
    dated: bool, entries: dict[str, Entry], pooled: tuple[tuple[str, ...], ...]
) -> Layout:
    layout = Layout.__new__(Layout)  # the knots and ranges are those found then, not chosen anew
    layout.dated, layout.entries, layout.size = dated, entries, 0
    for name, entry in entries.items():
        if (entry.name, entry.first) != (name, layout.size):
            raise ValueError(f"the coefficients of {name!r} are out of place")
        layout.size = entry.place.stop
    layout.pooled, names = pooled, tuple(entries)
    for own in pooled:
        first = names.index(own[0])
        if own != names[first : first + len(own)]:
            raise ValueError(f"the pooled coefficients of {own[0]!r} are out of place")
    return layout


def _fit_fields(fit: Fit) -> dict[str, Any]:
    public = {name: getattr(fit, name) for name in _FIT_PUBLIC}
    return public | {name: getattr(details_of(fit), name) for name in _FIT_PRIVATE}


def _fit_from(**fields: Any) -> Fit:
    details = Details(**{name: fields.pop(name) for name in _FIT_PRIVATE})
    return Fit(**fields, _details=details)


def _grouped_fit_fields(fit: GroupedFit) -> dict[str, Any]:
    return _fit_fields(fit) | {
        "members": member_fits(fit) if mixing_of(fit.model) is None else None
    }


def _grouped_fit_from(**fields: Any) -> Fit:
    details = Details(**{name: fields.pop(name) for name in _FIT_PRIVATE})
    return groups.grouped_fit_from(**fields, details=details)


def _default(default: Any, fields: Mapping[str, Any]) -> Schema:
    """Return the record of a value that the user left out, which groups do not share."""

    def make(**saved: Any) -> Any:
        return default if (value := type(default)(**saved)) == default else value

    return Schema(type(default), fields, make=make)


def _call_fields(call: Call) -> dict[str, Any]:
    """Keep the fit that this one went on from, but not the whole line of those before it."""
    options, earlier = dict(call.options), call.options.get("starts")
    if isinstance(earlier, Fit):
        before = details_of(earlier).call
        if isinstance(before.options.get("starts"), Fit):
            own = {name: each for name, each in before.options.items() if name != "starts"}
            options["starts"] = amended(earlier, call=before._replace(options=own))
    return call._asdict() | {"options": options}


def _drawn_fields(drawn: Drawn) -> dict[str, Any]:
    """Keep counts in a quarter or half of the room. They are most of a large panel's file."""
    draws = drawn.draws
    if draws.dtype == float and ((draws >= 0) & (draws < 2**32) & (draws == np.floor(draws))).all():
        return {"draws": draws.astype(np.uint16 if (draws < 2**16).all() else np.uint32)}
    return {"draws": draws}


def _family_records() -> dict[str, Schema]:
    return {
        x: Schema(y, dict.fromkeys(argument_names(y), int | Expression))
        for x, y in FAMILIES.items()
    }


_Floats = FloatArray
_Options = dict[str, object]
_Texts = tuple[str, ...]
_Intervals = Band | Sampled
_Parameter = float | Free | Spline | RandomWalk | Curve

_FREE = {"start": Number | None, "prior": object, "bounds": tuple | None}
_BASIS = {"breaks": _Floats, "degree": int, "cyclic": bool}
_SPLINE = {
    "basis": str, "degree": int, "knots": object, "period": Number | None,
    "penalty": Number | str, "link": str | None, "window": int | None,
}  # fmt: skip
_MATCHED = {"mean": _Floats, "variance": _Floats, "counts": bool}
_COLUMN = {"name": object, "values": np.ndarray | tuple, "mixed": bool}
_FIT_PUBLIC = {
    "method": str, "model": Model | None, "data": Data, "loglik": float, "loglik_se": float,
    "converged": bool, "warnings": _Texts,
}  # fmt: skip
_FIT_PRIVATE = {
    "constants": dict[str, _Intervals], "curves": dict[str, _Intervals],
    "reproduction": _Intervals | None, "predictions": dict[str, Prediction],
    "settings": _Options, "call": Call, "likelihood": Likelihood,
    "coefficients": Coefficients | None, "traces": pd.DataFrame | None, "ess": _Floats | None,
    "tables": dict[str, pd.DataFrame], "draws": Draws | None, "growth": Growth | None,
    "informative": TruthArray | None, "recurrence": TsirMap | None, "reported": Data | None,
    "derived": dict[str, _Intervals],
}  # fmt: skip

# fmt: off
RECORDS: dict[str, Schema] = {
    # The fit
    "fit": Schema(Fit, _FIT_PUBLIC | _FIT_PRIVATE, take=_fit_fields, make=_fit_from),
    "data": Schema(Data, {
        "columns": _Texts, "times": _Floats, "values": _Floats, "carried": TruthArray,
        "start": float, "dated": bool, "warnings": _Texts, "facts": tuple[_Texts, ...],
        "unit": str, "incomplete": int | None, "lead_in": float, "releases": Releases | None,
    }),
    "releases": Schema(Releases, {
        "dates": _Floats, "times": _Floats, "known": _Floats, "values": _Floats,
        "carried": TruthArray | None,
    }),
    "grouped_fit": Schema(GroupedFit, _FIT_PUBLIC | _FIT_PRIVATE | {
        "model": Grouped, "data": GroupedData, "members": dict[str, Fit] | None,
    }, take=_grouped_fit_fields, make=_grouped_fit_from),
    "grouped_data": Schema(GroupedData, {
        "members": dict[str, Data], "warnings": _Texts, "facts": tuple[_Texts, ...],
    }, make=groups.grouped_data_from),
    "call": Schema(Call, {
        "method": str, "model": Model | None, "options": _Options, "seed": int | None,
        "seconds": float,
    }, take=_call_fields),
    "likelihood": Schema(Likelihood, {"description": str, "df": float, "measure": str}),
    "coefficients": Schema(Coefficients, {
        "layout": Layout, "estimate": _Floats, "covariance": _Floats, "penalty_centre": _Floats,
        "penalty_weights": _Floats,
    }, {"estimate": "theta", "penalty_weights": "weights"}),
    "draws": Schema(
        Draws, {"layout": Layout, "estimate": _Floats, "vectors": _Floats}, {"vectors": "thetas"}
    ),
    "layout": Schema(
        Layout, {"dated": bool, "entries": dict[str, Entry], "pooled": tuple[_Texts, ...]},
        make=_layout_from,
    ),
    "entry": Schema(Entry, {
        "name": str, "given": Free | Spline, "link": Link, "first": int, "basis": Basis | None,
        "unit": float,
    }),
    "growth": Schema(
        Growth, {"numbers": _Floats, "rates": _Floats},
        take=lambda growth: {"numbers": NUMBERS, "rates": growth.rates},
        make=lambda numbers, rates: Growth(
            rates if numbers.shape == rates.shape == NUMBERS.shape and np.allclose(numbers, NUMBERS)
            else np.interp(NUMBERS, numbers, rates)
        ),
    ),
    "tsir_map": Schema(TsirMap, {
        "first": float, "step": float, "beta": Curve, "alpha": float, "births": _Floats,
        "population": _Floats, "rho": _Floats, "susceptible": _Floats, "infections": _Floats,
    }),
    # Intervals and predictions
    "band": Schema(
        Band, {"link": Link, "centre": _Floats, "sd": _Floats, "trails": tuple[ProfileValues, ...]},
        {"trails": "profiles"},
    ),
    "trail": Schema(ProfileValues, {"scores": _Floats, "values": _Floats}),
    "sampled_band": Schema(Sampled, {
        "link": Link, "centre": _Floats, "draws": _Floats, "interval": str, "corrected": bool,
        "smoothing": str | None, "natural": bool, "floor": float,
    }),
    "drawn_prediction": Schema(Drawn, {"draws": _Floats}, take=_drawn_fields),
    "matched_prediction": Schema(MomentMatched, _MATCHED),
    "log_prediction": Schema(LogMatched, dict.fromkeys(("centre", "variance", "limit"), _Floats)),
    "state_prediction": Schema(StateSizes, _MATCHED),
    # The model
    "model": Schema(Model, {
        "declared_by": str, "options": _Options, "params": dict[str, _Parameter],
        "dt": float | None, "interval_grid": dict[str, float], "first_state": dict[str, float],
        "weekday_streams": _Texts, "completeness": dict[str, Completeness], "deterministic": bool,
    }, take=model_fields, make=model_from),
    "grouped_model": Schema(Grouped, {
        "declared_by": str, "options": _Options, "members": dict[str, Model], "shared": _Texts,
        "pooled": _Texts, "mixing": pd.DataFrame | None,
    }, take=groups.grouped_model_fields, make=groups.grouped_model_from),
    "each": Schema(Each, {"values": object, "pooled": bool}),
    "member": Schema(Member, {}),
    "default_free": _default(DEFAULT_FREE, _FREE),
    "default_spline": _default(DEFAULT_SPLINE, _SPLINE),
    "free": Schema(Free, _FREE),
    "completeness_error": Schema(CompletenessError, _FREE),
    "completeness": Schema(Completeness, {
        "edges": _Floats, "dated": bool, "log_share": _Floats, "loadings": _Floats, "fitted": int,
        "date": float, "releases": int, "digest": int,
    }),
    "prior": Schema(
        None, {"distribution": str, "arguments": tuple[Number, ...], "keywords": dict[str, Number]},
        take=priors.prior_fields, make=priors.prior_from,
    ),
    "spline": Schema(Spline, _SPLINE),
    "random_walk": Schema(RandomWalk, {
        "start": float | Free | Each, "sd": float | Free | Each, "order": int, "link": str | None,
    }),
    "weekday_spline": Schema(Weekly, _SPLINE),
    "curve": Schema(Curve, {
        "basis": Basis, "coefficients": _Floats, "link": Link, "dated": bool, "fitted": bool,
    }),
    "basis": Schema(Basis, _BASIS),
    "periods": Schema(Periods, _BASIS),
    "mixed_basis": Schema(
        Smoother, _BASIS | {"mixing": _Floats, "penalty": _Floats, "active": IndexArray}
    ),
    "link": Schema(Link, {"lower": float, "upper": float}),
    "steps": Schema(Steps, {"series": pd.Series}),
    "event": Schema(Event, {
        "source": str | None, "target": str | None, "count": object, "share": object, "at": object,
        "every": Number | None,
    }),
    "gamma_interval": Schema(Gamma, {"mean": object, "sd": object}),
    **_family_records(),
    # Tables
    "table": Schema(
        pd.DataFrame,
        {"index": pd.Index | None, "header": pd.Index, "columns": tuple[pd.Series, ...]},
        take=frames.table_fields, make=frames.table_from,
    ),
    "series": Schema(
        pd.Series, {"index": pd.Index | None} | _COLUMN,
        take=frames.series_fields, make=frames.series_from,
    ),
    "index": Schema(pd.Index, _COLUMN, take=frames.column_fields, make=frames.index_from),
}
# fmt: on

_DEFAULTS = {id(DEFAULT_FREE): "default_free", id(DEFAULT_SPLINE): "default_spline"}
_TAGS = {record.cls: tag for tag, record in RECORDS.items() if tag not in _DEFAULTS.values()}
_WITH_SUBCLASSES = (Grouped, Model, pd.DataFrame, pd.Series, pd.Index)


def schema_of(tag: str) -> Schema:
    """Return a tag's record. A family may have been registered since `RECORDS` was made."""
    if record := RECORDS.get(tag) or _family_records().get(tag):
        return record
    raise ValueError(f"it has an unknown record {tag!r}")


def tag_of(value: Any) -> str | None:
    """Return the tag of a value's record; None if it is a plain value."""
    if id(value) in _DEFAULTS:
        return _DEFAULTS[id(value)]
    cls = next((each for each in _WITH_SUBCLASSES if isinstance(value, each)), type(value))
    if tag := _TAGS.get(cls) or next((x for x in FAMILIES if FAMILIES[x] is cls), None):
        return tag
    if isinstance(value, tuple) and cls.__module__.partition(".")[0] == __name__.partition(".")[0]:
        raise TypeError(f"{cls.__name__} has no record in the schema of saved fits.")
    return "prior" if priors.is_prior(value) else None
