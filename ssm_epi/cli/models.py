"""The model that the flags, or a file and the flags together, describe."""

import dataclasses
import inspect
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import click

import ssm_epi as se

from ..errors import listing, suggest, worded_with
from ..methods import method_names
from ..models.groups.grouped import Grouped
from ..options import options_of
from .flags import SPELLINGS
from .model_file import OWN_KINDS, read_model

_BUILT_IN = ("sir", "seir", "renewal")
_ANY_POPULATION = 1e15  # stands in until a region's own is read
_SCHEME = (
    "process",
    "dt",
    "dt_correction",
    "delay",
    "reporting_delay",
    "weekday",
    "jumps",
    "mixing",
)


class ModelSpec(NamedTuple):
    """A model's call. A region's population can still be put in."""

    kind: str
    options: dict[str, Any]

    def model(self, population: Any = None) -> Any:
        """Make the model. `population` is a number, or `Each` for groups."""
        options = self.options
        if population is not None and self.kind in OWN_KINDS:
            options = options | {"params": options.get("params", {}) | {"N": population}}
        elif population is not None:
            options = options | {"N": population}
        return getattr(se, self.kind)(**options)


def state_model(
    given: dict[str, Any], curves: dict[str, Any], *, own_population: bool, joint: bool = False
) -> tuple[ModelSpec, list[str]]:
    """Check the flags of the model and of its curves. Also return what the model warns of."""
    name = given.pop("model", "renewal" if "generation" in given else "sir")
    file = None if name.lower() in _BUILT_IN else Path(name)
    if file and not file.is_file():
        hint = f"Use --method {name}." if name in method_names() else ""
        raise click.UsageError(
            f"--model {name} is neither a model nor a file. {hint or suggest(name, _BUILT_IN)}"
        )
    with worded_with({}):
        kind, options = read_model(file) if file else (name.lower(), {})
    # With a file, an option that was not given as a flag is named by its key, as in Python.
    flags = {name: SPELLINGS[name] for name in ((*given, *curves) if file else SPELLINGS)}
    flags |= {"period": flags["cycle"]} if "cycle" in flags else {}
    if own_population:
        given["N"] = _ANY_POPULATION
    with (
        worded_with(flags),
        warnings.catch_warnings(record=True, action="always", category=se.EpiWarning) as caught,
    ):
        if kind in OWN_KINDS:
            statement = ModelSpec(kind, _with_own_flags(options, given, curves))
        else:
            statement = ModelSpec(kind, _with_flags(kind, options | given, curves, joint))
        try:
            model = statement.model()
        except se.EpiError as error:
            if file:
                raise click.ClickException(f"{file}: {error}") from None
            raise
    if isinstance(model, Grouped) and not joint:
        raise click.UsageError(
            "The model has values by group, or mixing, so it is one fit of all the groups. Give "
            "--joint, with --by COLUMN or --by-columns."
        )
    return statement, [str(x.message) for x in caught or () if x.category is se.EpiWarning]


def _with_flags(
    kind: str, options: dict[str, Any], curves: dict[str, Any], joint: bool
) -> dict[str, Any]:
    known = inspect.signature(getattr(se, kind)).parameters
    for name in options:
        if name not in known:
            owners = [each for each in _BUILT_IN if name in options_of(getattr(se, each))]
            raise click.UsageError(
                f"{SPELLINGS[name]} does not apply to the {kind} model. It needs --model "
                f"{' or '.join(owners)}."
            )
    missing = [SPELLINGS[x] for x, y in known.items() if y.default is y.empty and x not in options]
    if missing:
        other = " For R(t) from the counts alone, give --generation MEAN,SD instead."
        raise click.UsageError(
            f"The {kind} model needs {listing(missing)}.{other if len(missing) > 1 else ''}"
        )
    curve = "R" if kind == "renewal" else "beta"
    if joint and not curves:  # the package knows its own default, which is by group and pooled
        return options
    apart = joint and "mixing" not in options
    default = se.Each(se.Spline(), pooled=True) if apart else se.Spline()
    return _shaped({curve: default, **options}, curves)


def _with_own_flags(
    options: dict[str, Any], given: dict[str, Any], curves: dict[str, Any]
) -> dict[str, Any]:
    params = dict(options.get("params", {}))
    for name, value in given.items():
        if name in _SCHEME:
            options[name] = value
        elif name in params:
            params[name] = value
        else:
            raise click.UsageError(
                f"{SPELLINGS[name]} does not apply: the model file has no parameter {name}."
            )
    return options | {"params": _shaped(params, curves)}


def _shaped(params: dict[str, Any], curves: dict[str, Any]) -> dict[str, Any]:
    """Give each spline the options of the curves."""
    if not curves:
        return params
    changes = {"period" if name == "cycle" else name: value for name, value in curves.items()}
    splines = []

    def shape(value: Any) -> Any:
        if isinstance(value, se.Each):
            own = {group: shape(value.of(group)) for group in value.groups}
            return se.Each(own or shape(value.values), pooled=value.pooled)
        if not isinstance(value, se.Spline):
            return value
        splines.append(value)
        return dataclasses.replace(value, **changes)

    shaped = {name: shape(value) for name, value in params.items()}
    if not splines:
        flag = SPELLINGS[next(iter(curves))]
        raise click.UsageError(f"{flag} shapes a curve, but no parameter is 'spline'.")
    return shaped
