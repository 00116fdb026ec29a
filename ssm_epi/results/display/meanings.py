"""What each role of a parameter means, in the data's unit of time."""

from ...data.table import Data
from ...models.dynamics import names_in
from ...models.model import Model, dynamics_of, names_with_role, role_of
from ..fit import Fit, details_of

_MEANINGS = {
    "beta": "transmission rate, per {one}",
    "gamma": "recovery rate, per {one}",
    "sigma": "rate of becoming infectious, per {one}",
    "waning": "rate at which immunity is lost, per {one}",
    "mu": "death rate, per {one}",
    "births": "births per {one}",
    "imports": "infections from outside per {one}",
    "rate_noise": "noise in the force of infection",
    "R": "reproduction number, were everyone susceptible",
    "R0": "basic reproduction number",
    "I0": "infections at the start",
    "E0": "latent at the start",
    "S0": "susceptible at the start",
    "N": "population",
    "generation_mean": "mean time from one infection to the next, in {many}",
    "generation_sd": "standard deviation of that time, in {many}",
    "alpha": "exponent of the infections",
    "mean_susceptible": "mean number susceptible",
}
_OF_A_STREAM = {
    "rho": "share reported",
    "size": "noise in the reports (smaller is noisier)",
    "scale": "what one reported case adds to the data",
    "weekday": "factors on the reports",
    "jump": "factor by which reporting changed",
    "delay_mean": "mean time to a report, in {many}",
    "delay_sd": "standard deviation of that time, in {many}",
}


def units(data: Data) -> str:
    """Return the data's unit of time, as a plural."""
    return data.unit or "units of time"


def one_unit(data: Data) -> str:
    """Return the same in the singular."""
    return data.unit.removesuffix("s") or "unit of time"


def walk_names(fit: Fit) -> tuple[str, ...]:
    """List the parameters that are random walks."""
    return dynamics_of(fit.model).walk_names if fit.model else ()


def transmission_rates(fit: Fit) -> list[str]:
    """List the parameter or derived quantity that is the transmission rate, if there is one."""
    if fit.model is None:
        return []
    names = (*fit.model.params, *walk_names(fit), *details_of(fit).derived)
    return [name for name in names if role_of(fit.model, name) == "beta"]


def name_of_r(fit: Fit) -> str:
    """Return the parameter that is R(t) itself, as where no one is depleted; else ""."""
    if (
        fit.model is None
        or not (dynamics := dynamics_of(fit.model)).equal_steps
        or dynamics.compartments
    ):
        return ""
    return next(iter(names_with_role(dynamics, "R")), "")


def meaning(name: str, model: Model | None, data: Data) -> str:
    """Say what part a parameter plays, and for which of several streams."""
    for walk in dynamics_of(model).walks if model else ():
        if name == walk.start:
            return f"{walk.name} at the start"
        if name == walk.sd:
            moved = walk.on_link if walk.order == 1 else f"the slope of {walk.on_link}"
            return f"standard deviation of the change in {moved} over one {one_unit(data)}"
    role, streams = role_of(model, name), dynamics_of(model).streams if model else ()
    text = (_MEANINGS | _OF_A_STREAM).get(role, "").format(many=units(data), one=one_unit(data))
    readers = [x.name for x in streams if name in [*names_in(*x.arguments), *dict(x.roles)]]
    own = role in _OF_A_STREAM and len(readers) == 1 < len(streams)
    return f"{text}, for {readers[0]}" if own else text
