"""A fit's settings, options and tables differ by method. These are the ones that are read again."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from ...methods import Regression, record_of
from ...models.observation.lag_spec import as_weights
from ..fit import Fit, details_of
from ..grouped_fit import GroupedFit
from .field_types import typed

_SETTINGS: dict[str, Any] = {
    **dict.fromkeys(("incomplete", "particles", "degree", "steps"), int),
    **dict.fromkeys(("sigma", "sigma_smooth", "k", "penalty"), float),
    **dict.fromkeys(("bootstrap", "posterior"), dict[str, object]),
    "effective_df": dict[str, float],
}


class _Needs(NamedTuple):
    settings: tuple[str, ...] = ()
    columns: Mapping[str, tuple[str, ...]] = {}  # by table, each with a row for each of the data
    options: tuple[str, ...] = ()


_POPULATION = {"susceptibles": ("births", "population")}
_NEEDS = {
    "trend_filter": _Needs(
        ("k", "penalty", "degree"), {"infectiousness": ("infectiousness", "used")}
    ),
    "tsir": _Needs(("sigma",), _POPULATION, ("susceptibles",)),
    "gradient_match": _Needs(
        ("sigma_smooth",), _POPULATION | {"gradient": ("smooth",)}, ("susceptibles",)
    ),
}


def has_its_parts(fit: Fit) -> bool:
    """Tell whether a fit has what its method's tables, report and refits will look for."""
    details, needs = details_of(fit), _NEEDS.get(fit.method, _Needs())
    options = details.call.options
    by_group = isinstance(fit, GroupedFit)  # a panel's settings may differ between its groups
    try:
        for name in _SETTINGS.keys() & details.settings.keys():
            kind = _SETTINGS[name]
            typed(details.settings[name], kind | dict[str, kind] if by_group else kind)  # type: ignore[valid-type]
    except TypeError:
        return False
    if fit.model is None and options.get("generation") is not None:
        as_weights("generation", options["generation"], from_zero=False)
    return (
        isinstance(record_of(details.call.method), Regression) == (details.call.model is None)
        and (details.call.model is None) == (fit.model is None)
        and details.settings.keys() >= set(needs.settings)
        and options.keys() >= set(needs.options)
        and all(_has(details.tables.get(x), y, len(fit.data)) for x, y in needs.columns.items())
    )


def _has(table: pd.DataFrame | None, columns: tuple[str, ...], rows: int) -> bool:
    if table is None or not table.columns.is_unique or len(table) != rows:
        return False
    return all(name in table and table[name].dtype.kind in "fiub" for name in columns)
