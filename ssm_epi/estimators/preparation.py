"""From the user's model and data to the problem that is fitted, with a note for each change."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..checks.completeness import completeness_notes
from ..checks.fade_outs import fade_out
from ..checks.late_reports import incomplete_rows
from ..checks.level_jumps import level_jumps
from ..checks.outliers import set_aside
from ..checks.scales import apparent_scale, as_people, factor_of
from ..data.table import Data
from ..data.times import from_axis
from ..errors import listing, negbin_option, phrase, spell
from ..fitting.problem import Problem, pose
from ..fitting.search import find_optimum
from ..fitting.starts import given_starts, guess
from ..models.dynamics import names_in
from ..models.model import Model, declaration_of, dynamics_of, names_with_role, role_of
from ..models.observation.weekdays import is_weekly
from ..models.parameters.values import Curve, Free, Spline
from ..optimise.fisher_scoring import evidence
from ..options import one_of
from ..parallel.progress import Progress
from ..results.growth import NUMBERS, Growth
from ..results.storage.declarations import restated
from ..simulation.timeline import values_along

# A gain in log-likelihood. The bar is high, since moments overstate it at the smallest counts.
_WORTH_A_PARAMETER = np.log(1000)
_FEWER_ROWS = 0.1  # the share of rows with fewer counts than imports that is no accident


class Prepared(NamedTuple):
    """The problem, and what the fit should record."""

    problem: Problem
    notes: list[str]
    faults: pd.DataFrame | None
    incomplete: int  # how many last rows look so


def prepare(model: Model, posed: Problem, outliers: str) -> Prepared:
    """Set faults aside, and give the model the scale, jumps and imports that the data call for."""
    one_of("outliers", outliers, ("auto", "missing", "keep"))
    screened = outliers == "missing" or (outliers == "auto" and _bends(model))
    reported, tables = posed.data, list[pd.DataFrame]()
    kept, faults = set_aside(posed.model, reported) if screened else (reported, None)
    problem, notes = replace(posed, data=kept), completeness_notes(posed.model, reported)
    if dynamics_of(model).observes_state or not dynamics_of(model).has_moments:
        return Prepared(problem, notes, faults, 0)

    def adopt(options: Mapping[str, Any], said: list[str]) -> None:
        nonlocal model, problem
        notes.extend(said)
        if options:
            model = restated(model, options)
            problem = replace(pose(model, reported), data=kept)

    adopt(*_scales(model, kept))
    plausible = problem.filled(guess(problem, given_starts(problem, {}))[0])
    people, growth = as_people(plausible, kept), _growth_at_start(plausible, kept)
    if screened and growth and declaration_of(model).options["jumps"] is None:
        options, said, tables = _jumps(problem.model, kept, people, growth)
        model = _with_possible_shares(model, options.get("jumps", {}), said)
        adopt(options, said)
    if growth and _left_open(model, "imports") and not dynamics_of(model).mixes:
        adopt(*_imports(model, problem, fade_out(plausible, people, growth.generation_time)))
    notes += _imports_beyond_reports(plausible, kept)

    streams = problem.dynamics.streams
    incomplete, said = incomplete_rows(
        as_people(plausible, reported),
        people,
        [x for x in _following_the_epidemic(model, kept) if not streams[x].complete],
        growth.generation_time if growth else None,
    )
    if tables:
        faults = pd.concat([faults, *tables]).sort_values(["stream", "time"], ignore_index=True)
    return Prepared(problem, notes + said, faults, incomplete)


def _bends(model: Model) -> bool:
    """Tell whether a model has a curve or a walk, free to follow any one stretch of counts."""
    curves = (x for x in model.params.values() if isinstance(x, Spline) and not is_weekly(x))
    return bool(dynamics_of(model).walks) or any(each.period is None for each in curves)


def _following_the_epidemic(model: Model, data: Data) -> list[int]:
    """Return the columns of counts or rates. A sample follows its trials as well."""
    return [
        column
        for column, stream in enumerate(dynamics_of(model).streams)
        if not dynamics_of(model).is_sample(stream) and not (data.values[:, column] < 0).any()
    ]


def _left_open(model: Model, name: str) -> bool:
    given = declaration_of(model).options.get(name)
    return isinstance(given, str) and name not in model.params


def _growth_at_start(model: Model, data: Data) -> Growth | None:
    values = {name: np.ravel(each)[0] for name, each in values_along(model, data).items()}
    rates = dynamics_of(model).growth_rates(values, NUMBERS)
    return Growth(rates) if rates is not None and 0 < rates[-1] - rates[0] < np.inf else None


def _scales(model: Model, data: Data) -> tuple[dict[str, Any], list[str]]:
    given, streams = declaration_of(model).options.get("scale"), dynamics_of(model).streams
    scales = dict(given) if isinstance(given, Mapping) else dict.fromkeys(data.columns, given)
    found = {
        stream.name: ratio
        for stream, values in zip(streams, data.values.T, strict=True)
        if not stream.counts and isinstance(scales[stream.name], str)
        if (ratio := apparent_scale(values))
    }
    if not found:
        return {}, []
    seen = f"The values of {listing(map(repr, found))} vary too little to be numbers of people"
    remedy = (
        f"For rates per 100,000, give {spell('scale')} as 100,000 / the population; "
        f"{spell(scale=1)} keeps them."
    )
    if names_with_role(dynamics_of(model), "N"):  # the scale sets its depletion: no guess will do
        return {}, [f"{seen}, but are taken as such. {remedy}"]
    scales |= {name: Free(ratio / 2) for name, ratio in found.items()}
    scale = scales if len(streams) > 1 else scales[streams[0].name]
    return {"scale": scale}, [f"{seen}, so their scale is estimated. {remedy}"]


def _jumps(
    model: Model, data: Data, people: Data, growth: Growth
) -> tuple[dict[str, Any], list[str], list[pd.DataFrame]]:
    jumps, notes, tables = {}, [], []
    for column in _following_the_epidemic(model, data):
        found = level_jumps(people, column, growth)
        if not found:
            continue
        rows, stream = list(found), dynamics_of(model).streams[column]
        places = listing(f"{found[row]:.2g} at {data.label(row)}" for row in rows)
        seen = (
            f"The level of {stream.name!r} jumps by a factor of about {places}, which no change in "
            "transmission explains at this generation interval."
        )
        if not stream.proportional:
            notes.append(
                f"{seen} If reporting changed then, let rho vary, or use {negbin_option()}."
            )
            continue
        times = from_axis(data.times[rows], data.dated).tolist()
        jumps[stream.name] = dict(zip(times, map(Free, found.values()), strict=True))
        notes.append(
            f"{seen} It is fitted as a change in reporting. Give the times of such changes with "
            f"{spell('jumps')}, or {phrase('jumps=[]', '--jumps none')} to put it down to "
            "transmission."
        )
        table = {"time": times, "stream": stream.name, "observed": data.values[rows, column]}
        tables.append(pd.DataFrame(table).assign(reason="the first at a new level"))
    return {"jumps": jumps} if jumps else {}, notes, tables


def _with_possible_shares(model: Model, jumps: Mapping[str, Any], notes: list[str]) -> Model:
    """Lower a known share where jumps would take it above 1, and add a note of that."""
    streams = dynamics_of(model).streams
    for stream in (each for each in streams if each.name in jumps):
        highest = np.cumprod([1, *(each.start for each in jumps[stream.name].values())]).max()
        shared = names_in(*(x for other in streams if other is not stream for x in other.arguments))
        own = (x for x in names_in(*stream.arguments) if x not in shared)
        name = next((x for x in own if role_of(model, x) == "rho"), "")
        if isinstance(share := model.params.get(name), float) and share * highest > 1:
            model = model.with_params(**{name: 1 / highest})
            notes.append(
                f"No more than all cases can be reported, so {name} is {1 / highest:.2g} before "
                f"the first jump, and not {share:g}."
            )
    return model


def _imports(model: Model, closed: Problem, reason: str | None) -> tuple[dict[str, Any], list[str]]:
    data, options = closed.data, {"imports": Free()}
    if reason is None:
        return {}, []
    # A free curve can mimic any return with a spike. Without one, the likelihood can tell.
    if not _bends(model):
        opened = pose(restated(model, options), data)
        with Progress(False) as quiet:
            both = [find_optimum(x, 2, quiet) for x in (closed, opened)]
        if evidence(both[1]) < evidence(both[0]) + _WORTH_A_PARAMETER:
            return {}, []
    return options, [
        f"{reason}, which an epidemic in a closed population would hardly do. So imports, the "
        f"infections from outside, are estimated. Give {spell(imports=0)} for a closed population."
    ]


def _imports_beyond_reports(model: Model, data: Data) -> list[str]:
    """Notice imported cases, given as known imports, that the counts are too few to include."""
    imports, words = model.params.get("imports"), declaration_of(model).options.get("observe")
    if not isinstance(imports, Curve) or imports.fitted or words != "incidence":
        return []
    values = values_along(model, data)
    share = factor_of(model, dynamics_of(model).streams[0], values, "rho")
    cases = values["imports"] * np.diff(data.times, prepend=data.start) * share
    fewer = np.flatnonzero(data.values[:, 0] < cases - 0.5)
    if not np.allclose(cases, np.round(cases)) or len(fewer) < _FEWER_ROWS * len(data):
        return []
    return [
        f"The counts are taken to include the imports, yet in {len(fewer):,} rows they are fewer, "
        f"first at {data.label(int(fewer[0]))}. If they are local cases alone, R is too low: give "
        f"{spell(observe='local')}."
    ]
