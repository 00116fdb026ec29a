"""The Python that makes a fit again."""

import contextlib
import warnings
from typing import Any, NamedTuple

import numpy as np

from ...data.groups import GroupedData
from ...data.reading import read
from ...data.table import Data, process_start
from ...data.times import from_axis
from ...errors import EpiError
from ...methods import method_of
from ...models.builtin import seir, sir
from ...models.compartments import Compartments
from ...models.equations import Equations
from ...models.groups.grouped import as_grouped, members_of, shared_names
from ...models.markov import Markov
from ...models.model import Model, declaration_of, stated_params
from ...models.observation.weekdays import is_weekly
from ...models.parameters.values import Curve, RandomWalk, Spline
from ...models.renewal import renewal
from ..bands import Band
from ..final_counts import records_of
from ..fit import Fit, details_of
from ..grouped_fit import GroupedFit, as_reported, member_fits
from .groups.statement import grouped_model_code
from .literals import Source, literal, not_default, spelt_call, times_literal

_BUILDERS: dict[str, Any] = {
    each.__name__: each for each in (sir, seir, renewal, Compartments, Equations, Markov)
}
_IMPORTS = {
    "np.": "import numpy as np",
    "pd.": "import pandas as pd",
    "stats.": "from scipy import stats",
    "se.": "import ssm_epi as se",
}
_RESAMPLING = (
    "replicates",
    "interval",
    "bias_correction",
    "smoothing",
    "scale",
    "refit",
    "redraws",
)
_AFTERWARDS = {"bootstrap": _RESAMPLING, "posterior": ("draws", "warmup", "chains")}
_MOST_CELLS = 50_000  # beyond that, the data would outweigh the page
_DATA, _MODEL, _FIT = Source("data"), Source("model"), Source("fit")


class Recipe(NamedTuple):
    """Two scripts to run in turn, and what keeps them from giving the very same fit."""

    data: str  # makes `data`; empty if there is too much
    call: str  # makes `fit` from it
    caveats: list[str]


def recipe_of(fit: Fit) -> Recipe:
    """Spell the data, the model and the call of a fit."""
    details = details_of(fit)
    call, caveats, lines = details.call, list[str](), []
    options = {x: y for x, y in call.options.items() if y is not None and x != "folder"}
    seed = {} if call.seed is None else {"seed": call.seed}
    data = as_reported(fit)
    columns = dict(zip(data.columns, data.values.T, strict=True))
    if call.model is None:
        columns |= _covariates(fit, options)
        options |= {name: name for name in columns if name in options}
        lines.append(f"fit = {spelt_call(f'se.{call.method}', [_DATA], options | seed)}")
    else:
        options = {"method": call.method, **options, **_outliers(fit, call.model), **seed}
        options |= _profiles(fit)
        lines.append(f"model = {_model_code(call.model, fit.data, caveats)}")
        lines.append(f"fit = {spelt_call('se.fit', [_MODEL, _DATA], options)}")
        if not seed and method_of(call.method).random:
            caveats.append("The fit had no whole number as its seed, so a repeat may differ a bit.")
        if literal(options.get("starts")) == "earlier_fit":
            caveats.append("The search went on from an earlier fit, which you must supply.")
    for verb, names in _AFTERWARDS.items():
        if own := fit.settings.get(verb):
            given = {name: own[name] for name in (*names, "seed") if own.get(name) is not None}
            lines.append(f"fit = {spelt_call(f'se.{verb}', [_FIT], given)}")
            if "seed" not in given:
                caveats.append(f"The seed of the {verb} is not known, so its intervals will vary.")
    if fit.model is not None and records_of(fit.model) and _has_releases(data):
        caveats.append("The data's releases are not printed here. Read them again with se.read.")
        return Recipe("", _script(lines), caveats)
    if len(data) * len(columns) > _MOST_CELLS:
        caveats.append("The data are too many to print here. Read them again with se.read.")
        return Recipe("", _script(lines), caveats)
    code = _groups_code(data) if isinstance(data, GroupedData) else _data_code(data, columns)
    if not code:
        caveats.append("The groups' periods do not fit one table. Read them again with se.read.")
    return Recipe(code and _script([f"data = {code}"]), _script(lines), caveats)


def _has_releases(data: Data) -> bool:
    series = data.members.values() if isinstance(data, GroupedData) else [data]
    return any(each.releases is not None for each in series)


def _script(lines: list[str]) -> str:
    body = "\n".join(lines)
    return "\n".join([*(line for mark, line in _IMPORTS.items() if mark in body), "", body])


def _covariates(fit: Fit, options: dict[str, Any]) -> dict[str, Any]:
    known = details_of(fit).tables.get("susceptibles")
    columns = {} if known is None else {x: known[x].to_numpy() for x in ("births", "population")}
    return columns | {x: options[x] for x in ("infectiousness", "susceptibles") if x in options}


def _profiles(fit: Fit) -> dict[str, bool]:
    """Return the option that traces the same profiles. Only the default traces some and not all."""
    if not isinstance(traced := fit.settings.get("profiles"), bool):
        return {}
    if traced and isinstance(fit, GroupedFit):
        shared = (y for x, y in details_of(fit).constants.items() if x in shared_names(fit.model))
        if any(isinstance(band, Band) and not band.profiles for band in shared):
            return {}
    return {"profiles": traced}


def _outliers(fit: Fit, model: Model) -> dict[str, str]:
    """Return the option that treats the counts as they were treated, where it could matter."""
    fits = member_fits(fit).values() if isinstance(fit, GroupedFit) else [fit]
    if any(details_of(each).reported is not None for each in fits):
        return {"outliers": "missing"}
    values = (y for x in members_of(as_grouped(model)).values() for y in stated_params(x).values())
    curved = any(isinstance(each, Spline | RandomWalk) for each in values)
    return {"outliers": "keep"} if curved else {}


def _model_code(model: Model, data: Data, caveats: list[str]) -> str:
    name, declared = declaration_of(model)
    builder, options = _BUILDERS[name], {**declared, "dt": model.dt}
    if builder is Markov:
        caveats.append("The model's own functions are named, not printed. Define them first.")
    if any(isinstance(each, Curve) and each.fitted for each in model.params.values()):
        caveats.append("A curve from an earlier fit is given by straight lines between its knots.")
    if isinstance(data, GroupedData):
        return grouped_model_code(model, data.groups, builder, caveats)
    if builder is Markov:
        options, changed = options | {"params": stated_params(model)}, {}
    else:
        with warnings.catch_warnings(action="ignore"):
            stated = stated_params(builder(**options))
        changed = {
            x: y for x, y in stated_params(model).items() if literal(y) != literal(stated.get(x))
        }
        if lacking := [x for x in changed if x not in stated or is_weekly(changed[x])]:
            caveats.append("The weekday factors of an earlier fit are left out of this call.")
            changed = {x: y for x, y in changed.items() if x not in lacking}
    code = spelt_call(f"se.{name}", [], not_default(builder, options))
    return f"{code}\nmodel = {spelt_call('model.with_params', [], changed)}" if changed else code


def _groups_code(data: GroupedData) -> str:
    """Spell a call of `read` that is seen to give these series; nothing if none does."""
    table = data.to_frame()
    options: dict[str, Any] = {"by": "group", "time": "time", "value": list(data.columns)}
    options |= {"cumulative": False} | ({"negatives": "keep"} if (data.values < 0).any() else {})
    options |= {"unit": data.unit} if data.unit and not data.dated else {}
    options |= {"incomplete": 0} if data.incomplete == 0 else {}
    if starts := [process_start(x) for x in data.members.values() if x.lead_in]:
        options["start"] = from_axis(np.array(starts), data.dated)[0]
    ways: list[dict[str, Any]] = [{"period": "uneven"}, {}, {"absent": "carried"}]
    for more in ways:
        with contextlib.suppress(EpiError), warnings.catch_warnings(action="ignore"):
            if not _same_series(read(table, **options | more), data):
                continue
            parts = [
                Source(spelt_call("pd.DataFrame", [{"group": group, **_columns(own)}], {}))
                for group, own in data.members.items()
            ]
            frame = Source(spelt_call("pd.concat", [parts], {"ignore_index": True}))
            return spelt_call("se.read", [frame], options | more)
    return ""


def _columns(data: Data) -> dict[str, Any]:
    times = Source(times_literal(data.times, data.dated))
    return {"time": times, **dict(zip(data.columns, data.values.T, strict=True))}


def _same_series(found: Any, data: GroupedData) -> bool:
    return found.groups == data.groups and all(
        np.array_equal(x.values, y.values, equal_nan=True)
        and np.array_equal(x.carried, y.carried)
        and np.allclose([x.lead_in, *x.times], [y.lead_in, *y.times], rtol=1e-12)
        and np.isclose(y.start, [x.start, x.times[0]], rtol=1e-12).any()  # states have no period
        for x, y in zip(found.members.values(), data.members.values(), strict=True)
    )


def _data_code(data: Data, columns: dict[str, Any]) -> str:
    stated: dict[str, Any] = {"unit": data.unit} if data.unit and not data.dated else {}
    stated |= {"incomplete": 0} if data.incomplete == 0 else {}  # any other rows are blank already
    gaps = np.diff(data.times, prepend=data.start)
    usual_start = len(data) > 1 and (gaps[0] == 0 or np.isclose(gaps[0], gaps[1], rtol=1e-9))
    if usual_start and not data.carried.any():
        times = Source(times_literal(data.times, data.dated))
        frame = Source(spelt_call("pd.DataFrame", [{"time": times, **columns}], {}))
        options = {"value": list(columns), "cumulative": False, "period": "uneven"}
        kept = {"negatives": "keep"} if (data.values < 0).any() else {}
        start = from_axis(np.array([process_start(data)]), data.dated)[0]
        stated |= {"start": start} if data.lead_in else {}
        return spelt_call("se.read", [frame], options | kept | stated)
    # `read` cannot be told of counts that cover several rows, except through their totals.
    carried = np.zeros((len(columns), len(data)), int)
    carried[: len(data.columns)] = data.carried.T
    fields = {
        "columns": Source(repr(tuple(columns))),
        "times": Source(f"np.array({literal(data.times)}, float)"),
        "values": Source(f"np.array({literal(list(columns.values()))}, float).T"),
        "carried": Source(f"np.array({literal(carried)}, bool).T"),
        "start": data.start,
        "dated": data.dated,
    }
    stated |= {"lead_in": data.lead_in} if data.lead_in else {}
    return spelt_call("se.Data", [], fields | stated)
