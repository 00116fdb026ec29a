"""What `loglik` returns."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Loglik:
    """A log-likelihood, as `loglik` returns it. `float(result)` is its value.

    Attributes:
        value: The log-likelihood.
        se: Its Monte Carlo standard error. It is 0 for a method that draws nothing at random, and
            NaN where it cannot be estimated, as from a single filter.
        warnings: The warnings about the data and the computation.
    """

    value: float
    se: float
    warnings: tuple[str, ...] = ()

    def __float__(self) -> float:
        return self.value
