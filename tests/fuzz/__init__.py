"""Fuzzers of the package's own parsers. A parser and a seed make a case, always the same one.

Each module has `case(rng, folder)`, which writes an input into the folder, reads it, and then uses
what was read. A case may return or raise an `EpiError`. Anything else is a fault.
"""

import importlib
import random
import warnings

import ssm_epi as se

PARSERS = ("tables", "dates", "expressions", "models", "fits", "hub_tasks")


def run_case(parser, seed, folder):
    """Tell whether the input was accepted."""
    case = importlib.import_module(f"{__name__}.{parser}").case
    with warnings.catch_warnings(action="ignore"):
        try:
            case(random.Random(f"{parser} {seed}"), folder)
        except se.EpiError:
            return False
    return True
