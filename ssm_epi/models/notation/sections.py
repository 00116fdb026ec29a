"""The lines of a model's statement, under headings."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from ...compiler.parser import one_line
from ...data.times import label, labels
from ...options import is_number
from ..builtin import as_compartments
from ..events import Event, amount_of, schedule_of
from ..late_reports import reporting_delays
from ..model import Model, completeness_of, declaration_of, dynamics_of, shown_params
from ..observation.completeness import completeness_names
from ..observation.streams import Family, Stream, argument_names
from ..observation.weekdays import is_weekly
from ..parameters.basis import Periods
from ..parameters.values import Curve, Free, Spline
from ..parameters.walk import Walk
from ..processes.compartmental import Compartmental
from ..renewal import stated_parts

_SCHEMES = {
    "hazard": "binomial steps",
    "tau_leap": "Poisson steps",
    "diffusion": "normal steps",
    "gillespie": "events one at a time",
    "ode": "no chance",
}


class Line(NamedTuple):
    """`left`, a sign and an expression, and then a remark. Any of them may be empty."""

    left: str
    sign: str = "="
    right: str = ""
    remark: str = ""


Sections = dict[str, list[Line]]


def sections_of(model: Model) -> Sections:
    """Return the process, its start, the derived quantities, the reports and the parameters."""
    declaration, step = declaration_of(model), f"{model.dt or 0:.6g}"
    options = dict(declaration.options)
    steps = f"steps of at most {step}" if model.dt else "one step to a row"
    if declaration.name == "Markov":
        states = ", ".join(dynamics_of(model).compartments)
        sections = {"Process": [Line(states, "", "", "moved and reported by Python functions")]}
    elif declaration.name == "Equations":
        lines = [Line(name, "←", _text(x)) for name, x in options["step"].items()]
        sections = {f"Each step, in order ({steps})": lines}
    else:
        if declaration.name == "renewal":
            options |= stated_parts(declaration)
        elif declaration.name != "Compartments":
            options |= as_compartments(declaration)[0]
        sections = _of_flows(model, options)
    params = options.get("params") or {}
    initial = {} if declaration.name == "Markov" else options.get("initial") or {}
    sections |= {
        "Random walks": [_walk(walk) for walk in dynamics_of(model).walks],
        "Events": [_event(*pair) for pair in (options.get("events") or {}).items()],
        "At the start": [Line(name, "=", _text(x)) for name, x in initial.items()],
        "Derived": [Line(name, "=", x) for name, x in params.items() if isinstance(x, str)],
        "Reports": _reports(model, options.get("observe")),
        "Parameters": [_parameter(*x) for x in shown_params(model).items()],
    }
    if options.get("reproduction"):
        sections["Derived"].append(Line("R(t)", "=", str(options["reproduction"])))
    return {heading: lines for heading, lines in sections.items() if lines}


def _of_flows(model: Model, options: Mapping[str, Any]) -> Sections:
    noise, flows, lines = options.get("rate_noise") or {}, options["flows"], []
    for name, (source, target, rate) in flows.items():
        total = _text(rate) if source is None else f"({_text(rate)}) * {source}"
        remark = f"from {source or 'outside'} to {target or 'outside'}"
        remark += f", with gamma white noise of intensity {noise[name]}" if name in noise else ""
        lines.append(Line(name, "=", total, remark))
    if declaration_of(model).name == "renewal":
        remark = "summed over the lags s, with w the generation interval"
        lines.append(Line("Lambda", "=", "sum(w(s) * infections(t - s))", remark))
    changes = []
    for name in dynamics_of(model).compartments:
        terms = [f"+ {flow}" for flow, (_, target, _) in flows.items() if target == name]
        terms += [f"- {flow}" for flow, (source, _, _) in flows.items() if source == name]
        changes.append(Line(f"d{name}/dt", "=", " ".join(terms).removeprefix("+ ") or "0"))
    dynamics = dynamics_of(model)
    assert isinstance(dynamics, Compartmental)
    scheme = _SCHEMES[dynamics.process]
    scheme += f", of at most {model.dt:.6g}" if model.dt and scheme.endswith("steps") else ""
    return {
        f"Rates of flow ({scheme})": lines,
        "Mean change": changes,
    }


def _walk(walk: Walk) -> Line:
    path = f"{walk.sd} * {'W(t)' if walk.order == 1 else 'integral(W(t))'}"
    if walk.link.is_identity:
        right = f"{walk.start} + {path}"
    elif walk.link.is_logit:
        right = f"expit(logit({walk.start}) + {path})"
    else:
        right = f"{walk.start} * exp({path})"
    return Line(walk.name, "=", right, "with W a standard Brownian motion of its own")


def _event(name: str, event: Event) -> Line:
    times, _, every, dated = schedule_of(event)
    kind, amount = amount_of(event)
    text = "given" if isinstance(amount, pd.Series) else _text(amount)
    when = labels(pd.Series(times).to_numpy(), dated, 3) + (f", every {every:g}" if every else "")
    right = text if kind == "count" else f"binomial({event.source}, {text})"
    ends = f"from {event.source or 'outside'} to {event.target or 'outside'}"
    return Line(name, "=", right, f"{ends}, at {when}")


def _reports(model: Model, observe: Any) -> list[Line]:
    lines = []
    for stream in dynamics_of(model).streams:
        given = observe.get(stream.name) if isinstance(observe, Mapping) else None
        if dynamics_of(model).observes_state:
            lines.append(Line(stream.name, "", "", "observed exactly"))
        elif isinstance(given, Family):
            parts = (f"{x}={_text(getattr(given, x))}" for x in argument_names(type(given)))
            remarks = ["after a delay"] * bool(stream.delay)
            factors = [name for name, role in stream.roles if role in ("jump", "weekday")]
            factors += completeness_names(stream)[:1]
            remarks += [f"with the mean times {' and '.join(factors)}"] * bool(factors)
            call = f"{type(given).__name__}({', '.join(parts)})"
            lines.append(Line(stream.name, "~", call, ", ".join(remarks)))
            lines += _completeness(model, stream)
    return lines


def _completeness(model: Model, stream: Stream) -> list[Line]:
    """Say how the last rows are thinned; or how they will be, if a delay is stated."""
    if stream.complete:
        own = completeness_of(model)[stream.name]
        source = "estimated from the releases" if own.releases else "by the reporting delay"
        remark = f"the share of a row that was reported by {label(own.date, own.dated)}, {source}"
        return [Line(completeness_names(stream)[0], "", "", remark)]
    if not isinstance(reporting_delays(model)[stream.name], str | bool):
        return [
            Line("", "", "", f"the last rows of {stream.name} are thinned by a reporting delay")
        ]
    return []


def _parameter(name: str, value: Any) -> Line:
    if is_number(value):
        return Line(name, "=", f"{value:.6g}" if value % 1 else _text(value))
    if is_weekly(value):
        return Line(name, "", "", "a factor for each day of the week")
    if isinstance(value, Curve):
        span = " to ".join(label(x, value.dated) for x in value.basis.breaks[[0, -1]])
        how = "held over each period" if isinstance(value.basis, Periods) else "interpolated"
        return Line(name, "", "", f"{'fitted' if value.fitted else f'known, {how}'}, {span}")
    if isinstance(value, Spline):
        return Line(name, "", "", "a curve to estimate")
    assert isinstance(value, Free)
    remark = "to estimate" + (f", with a {value.prior.dist.name} prior" if value.prior else "")
    lower, upper = value.bounds or (None, None)
    remark += f", from {lower:g}" if lower is not None else ""
    return Line(name, "", "", remark + (f" up to {upper:g}" if upper is not None else ""))


def _text(expression: Any) -> str:
    return one_line(expression) if isinstance(expression, str) else f"{expression:.10g}"
