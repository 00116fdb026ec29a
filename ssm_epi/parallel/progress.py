"""A progress bar that shows itself only when work is long and someone is watching."""

from __future__ import annotations

import math
import sys
from typing import Any

from tqdm import tqdm

from ..options import true_or_false

_COUNTED = "{desc}: {percentage:3.0f}%|{bar:30}| {elapsed}{postfix}"
_UNCOUNTED = "{desc}: {n} steps, {elapsed}{postfix}"


class Progress:
    """Stages of work, each with its own count. `shown=None` means at a terminal or notebook."""

    def __init__(self, shown: bool | None) -> None:
        shown = None if shown is None else true_or_false("progress", shown)
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._best = -math.inf
        self._bar: Any = tqdm(
            disable=not (watched if shown is None else shown),
            delay=0 if shown else 1.5,
            leave=False,
            miniters=1,
            desc="Starting",
            bar_format=_UNCOUNTED,
        )

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()

    def stage(self, title: str, total: int | None = None) -> None:
        """Begin a stage of `total` ticks, or of an unknown number."""
        bar = self._bar
        bar.desc, bar.total, bar.n, bar.last_print_n = title, total, 0, 0
        bar.bar_format = _COUNTED if total else _UNCOUNTED

    def reached(self, loglik: float, *, afresh: bool = False) -> None:
        """Show the best log-likelihood so far; `afresh` if earlier ones were of another kind."""
        if loglik > self._best or (afresh and math.isfinite(loglik)):
            self._best = loglik
            self._bar.set_postfix_str(f"best log-likelihood {loglik:,.1f}", refresh=False)

    def tick(self) -> None:
        """Count one piece of work."""
        self._bar.update()
