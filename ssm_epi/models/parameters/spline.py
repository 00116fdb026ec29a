"""`Spline`: a curve to estimate."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data.times import to_axis
from ...errors import OptionError, option_name, spell
from ...options import checked_fields, is_number, one_of, positive_number, whole_number
from . import links

BASES = ("auto", "ps", "bs", "cr", "tp", "gp", "cc", "cp")


@checked_fields
@dataclass(frozen=True, kw_only=True)
class Spline:
    """A parameter that varies smoothly in time, and is estimated as a curve.

    With basis functions B and coefficients c (Park 2019, equation 20)::

        link(value(t)) = Σⱼ cⱼ Bⱼ(t)

    A fit subtracts penalty / 2 times the curve's roughness from the log-likelihood, with time
    measured in knot spacings (Wood 2017, chapter 5). If `basis`, `degree`, `knots` and `penalty`
    are all left at their defaults, the default fit averages the curve over several shapes. Only one
    curve of a model is averaged, by preference the transmission rate.

    Args:
        basis: The basis functions, and how the roughness of the curve f is measured.

            - `"ps"` is B-splines. The roughness is the sum of the squared second differences of c,
              or of the first differences at degree 0.
            - `"auto"` is the same, but also penalises first differences when the penalty is chosen
              from the data, so the curve levels off where the data say little.
            - `"bs"` is B-splines, with the roughness ∫f″², or ∫f′² at degree 1.
            - `"cr"` is natural cubic splines, with the roughness ∫f″².
            - `"tp"` is the thin plate regression spline, with the roughness ∫f″².
            - `"gp"` is a line plus a Matérn Gaussian process of low rank, penalised by its log
              density.
            - `"cc"` and `"cp"` are the R package mgcv's names for `"cr"` and `"ps"` with a
              `period`.

        degree: The degree of the B-splines, from 0 (steps) to 5. Other bases have no choice of
            degree.
        knots: The number of evenly spaced inner knots (per period, if the curve repeats), or a list
            of their times. By default there are more than the data can resolve, and the penalty
            keeps the curve smooth. `"bic"` chooses their number and places from the data (Luu,
            Susko and Ho 2024, section 4.2). `"tp"` and `"gp"` take a number only, and have as many
            functions as `"cr"` would.
        period: The time after which the curve repeats, such as 365 days for a seasonal one. By
            default it does not repeat.
        penalty: The weight of the roughness. `"auto"` chooses it by maximising the Laplace
            approximation to the marginal likelihood, and 0 leaves the curve unpenalised.
        link: The scale on which the curve is a spline: `"log"`, `"logit"` or `"identity"`. The
            default is the parameter's own, which is the log for a rate and the logit for a share.
        window: For `knots="bic"`, the number of rows in the moving average of rates from which the
            knots are placed. By default, the best of 2, 4 and 8.
    """

    basis: str = "auto"
    degree: int = 3
    knots: Any = None
    period: float | None = None
    penalty: float | str = "auto"
    link: str | None = None
    window: int | None = None

    def __post_init__(self) -> None:
        one_of("basis", self.basis, BASES)
        object.__setattr__(self, "degree", whole_number("degree", self.degree, least=0))
        if self.degree > 5:
            raise OptionError(f"{option_name('degree')} must be at most 5, not {self.degree}.")
        if self.period is not None:
            positive_number("period", self.period)
        if self.link is not None:
            one_of("link", self.link, links.BY_NAME)
        if self.penalty != "auto" and not (
            is_number(self.penalty) and 0 <= float(self.penalty) < math.inf
        ):
            raise OptionError(
                f"{option_name('penalty')} must be 'auto' or 0 or more, not {self.penalty!r}."
            )
        if self.window is not None:
            object.__setattr__(self, "window", whole_number("window", self.window, least=2))
            if not isinstance(self.knots, str):
                raise OptionError(f"{option_name('window')} applies to {spell(knots='bic')} only.")
        if isinstance(self.knots, str):
            if self.knots != "bic":
                raise OptionError(
                    f"{option_name('knots')} must be a count, a list of times or 'bic', not "
                    f"{self.knots!r}."
                )
        elif np.iterable(self.knots):
            object.__setattr__(self, "knots", tuple(self.knots))
            if (np.diff(to_axis(self.knots, "knots")[0]) <= 0).any():
                raise OptionError(f"{option_name('knots')} must increase, with none repeated.")
        elif self.knots is not None:
            least = int(self.period is not None)
            object.__setattr__(self, "knots", whole_number("knots", self.knots, least))
        self._check_basis()

    def __reduce_ex__(self, protocol: Any) -> Any:
        return "DEFAULT_SPLINE" if self is DEFAULT_SPLINE else super().__reduce_ex__(protocol)

    def _check_basis(self) -> None:
        basis = spell(basis=self.basis)
        if self.basis in ("cc", "cp") and self.period is None:
            raise OptionError(f"{basis} is cyclic. Give its period, as in {spell(period=365)}.")
        if self.basis in ("cr", "cc", "tp", "gp") and self.degree != 3:
            raise OptionError(f"{basis} has no choice of degree. Drop it, or use 'bs' or 'ps'.")
        if self.basis in ("tp", "gp") and isinstance(self.knots, tuple | str):
            raise OptionError(f"{basis} has no knots to place. Give a count, or use 'cr'.")


DEFAULT_SPLINE = Spline()


def is_open(given: object) -> bool:
    """Tell whether a parameter is a curve whose shape is left to the data."""
    if type(given) is not Spline:
        return False
    return (given.basis, given.degree, given.knots, given.penalty) == ("auto", 3, None, "auto")
