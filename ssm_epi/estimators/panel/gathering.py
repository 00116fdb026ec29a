"""The groups' fits as one."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..._typing import Floats
from ...data.groups import GroupedData, by_group, in_group, side_by_side, with_members
from ...errors import warn
from ...fitting.curves.model_average import CurveAverage
from ...fitting.intervals import band_of_draws, moved_band
from ...fitting.panel.marginals import Marginals
from ...fitting.panel.objective import panel_of
from ...fitting.pooling import Pooled, common_name, pooling_tables
from ...likelihoods.panel import new_warnings
from ...models.groups.grouped import Grouped, shared_names, with_groups
from ...optimise.objective import Optimum
from ...optimise.profile_path import ProfilePath
from ...results.bands import Band, ProfileValues
from ...results.fit import Details, Fit, details_of
from ...results.grouped_fit import GroupedFit
from ...results.provenance import Coefficients
from ..series import Request

_NUDGE = 1e-4  # in standard errors


def gathered(
    model: Grouped,
    data: GroupedData,
    members: Mapping[str, Fit],
    request: Request,
    notes: Iterable[str] = (),
    **common: Any,
) -> GroupedFit:
    """Return the groups' fits as one, and issue their warnings. `common` are details of its own."""
    each, first = members.values(), next(iter(members.values()))
    details = {group: details_of(fit) for group, fit in members.items()}
    shared = _still_shared(model, members)
    constants = {}
    for name in dict.fromkeys(x for own in details.values() for x in own.constants):
        for group, own in details.items():
            if name in own.constants:
                constants[name if name in shared else in_group(name, group)] = own.constants[name]
    curves = {x: y for x, y in details_of(first).curves.items() if x in shared and len(each) == 1}
    tables = {
        name: by_group({x: y.tables[name] for x, y in details.items() if name in y.tables})
        for name in dict.fromkeys(x for own in details.values() for x in own.tables)
    }
    fitted = with_members(data, {group: fit.data for group, fit in members.items()})
    said = new_warnings({group: fit.warnings for group, fit in members.items()}, data)
    likelihood = details_of(first).likelihood
    whole = Details(
        constants,
        common.pop("curves", curves),
        None,
        {},
        _settings(details) | common.pop("settings", {}),
        request.call(model),
        likelihood._replace(df=sum(x.likelihood.df for x in details.values())),
        tables | common.pop("tables", {}),
        _informative(members, side_by_side(fitted).times),
    )
    return GroupedFit(
        first.method,
        with_groups(model, {x: y.model for x, y in members.items() if y.model}, shared=shared),
        fitted,
        math.fsum(fit.loglik for fit in each),
        math.hypot(*(fit.loglik_se for fit in each)),
        common.pop("converged", True) and all(fit.converged for fit in each),
        data.warnings + warn([*notes, *said]),
        whole._replace(**common),
        members,
    )


def _still_shared(model: Grouped, members: Mapping[str, Fit]) -> frozenset[str]:
    """Leave out any known value that the preparation of some group has had to change."""
    models = [fit.model for fit in members.values() if fit.model]
    values = {x: [each.params.get(x) for each in models] for x in shared_names(model)}
    return frozenset(
        x for x, y in values.items() if len({v for v in y if isinstance(v, float)}) < 2
    )


def _settings(details: Mapping[str, Details]) -> dict[str, Any]:
    """Return each setting: once if all groups have the same, and else by group."""
    settings: dict[str, Any] = {"groups": len(details)}
    for name in dict.fromkeys(x for own in details.values() for x in own.settings):
        values = {x: y.settings[name] for x, y in details.items() if name in y.settings}
        first = next(iter(values.values()))
        same = len(values) == len(details) and all(x == first for x in values.values())
        settings[name] = first if same else values
    df = {x: y.settings.get("effective_df", {}) for x, y in details.items()}
    names = dict.fromkeys(name for own in df.values() for name in own)
    return settings | {"effective_df": {x: sum(y.get(x, 0) for y in df.values()) for x in names}}


def _informative(members: Mapping[str, Fit], times: Any) -> Any:
    """Mark the times at which any group's counts say something."""
    marks = np.zeros(len(times), bool)
    middles = (times[1:] + times[:-1]) / 2
    for fit in members.values():
        marks[np.searchsorted(middles, fit.data.times[details_of(fit).informative])] = True
    return marks


def common_details(
    optimum: Optimum,
    estimate: Floats,
    marginals: Marginals,
    paths: list[ProfilePath],
    average: CurveAverage | None,
    times: Any,
) -> tuple[dict[str, Band], dict[str, Any]]:
    """Return the shared constants' bands, and the other details of what the groups have in common.

    A constant's interval is from its profile, or else from the curvature.
    """
    linking, penalty, root = panel_of(optimum).linking, optimum.penalty, marginals.root
    theta, centre = (x[: linking.common.size] for x in (estimate, penalty.centre))
    layout, final, vectors = linking.common, theta, theta[:, None] + _NUDGE * root
    if average:
        layout, final, vectors = average.problem.layout, average.theta, average.pointwise
    values, others = (layout.unconstrained(x, times) for x in (final[:, None], vectors))
    bands, curves, sds = {}, {}, np.linalg.norm(root, axis=1)
    for x in (x for x in linking.common.constants if x.name not in linking.pooled):
        own = tuple(
            ProfileValues(y.scores, y.thetas[x.place].T) for y in paths if y.held == x.first
        )
        band = Band(x.link, theta[x.place], sds[x.place] * (len(own) < 2), own)
        bands[x.name] = moved_band(band, values[x.name][0])
    for x in layout.curves:
        away = others[x.name] - values[x.name]
        band = Band(x.link, values[x.name][:, 0], np.linalg.norm(away, axis=1) / _NUDGE)
        name = common_name(x.name, linking.pooled)
        curves[name] = band_of_draws(band, band.centre, away) if average else band
    precision, rows = penalty.derivatives(optimum.theta)[1], []
    for name in linking.pooled:
        entry, places = linking.common.entries[name], linking.departures(name)
        block = precision[places[0], places[0]]
        block = block.toarray() if hasattr(block, "toarray") else block
        rows.append(Pooled(entry, values[name], block, len(places)))
    weights = np.array(penalty.weights)
    shared = tuple(name for name in layout.entries if name not in linking.pooled)
    return bands, {
        "settings": {"shared": shared, "pooled": tuple(linking.pooled)},
        "curves": curves,
        "coefficients": Coefficients(linking.common, theta, root @ root.T, centre, weights),
        "tables": pooling_tables(rows, times),
    }
