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
    """A curve to estimate: link(value(t)) = sum of c[j] B[j](t), with a basis B (Park (20)).

    The fit subtracts penalty / 2 times the curve's roughness from the log-likelihood, with time
    measured in knot spacings (Wood 2017, chapter 5).

    Args:
        basis: The functions, and their roughness.

            - `"ps"`: B-splines; the squared second differences of c (first, at degree 0).
            - `"auto"`: the same, and also first differences when it chooses the penalty itself,
              so the curve levels off where the data say little.
            - `"bs"`: B-splines; ∫f''² (∫f'² at degree 1).
            - `"cr"`: natural cubic splines; ∫f''².
            - `"tp"`: the thin plate regression spline; ∫f''².
            - `"gp"`: a line plus a Matérn Gaussian process of low rank; its log density.
            - `"cc"`, `"cp"`: mgcv's names for `"cr"` and `"ps"` with a `period`.
        degree: 0 (steps) to 5, for the bases of B-splines.
        knots: How many evenly spaced inner knots (per period, if cyclic), or their times. By
            default there are more than the data can resolve, and the penalty does the rest.
            `"bic"` places and counts them from the data (Luu 4.2). `"tp"` and `"gp"` take a
            count only, and have as many functions as `"cr"` would.
        window: For `knots="bic"`, how many rows each moving-average rate spans. By default, the
            best of 2, 4 and 8.
        period: Makes the curve repeat.
        penalty: `"auto"` maximises the Laplace marginal likelihood; 0 is unpenalised.
        link: `"log"`, `"logit"` or `"identity"`. By default the parameter's own scale.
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
