"""What the papers' studies share: their options, one way to run them, and their tables."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import ssm_epi as se


def parser_for(description, *, quick, full=100):
    """Return the common options. `quick` and `full` are numbers of replicates."""
    parser = argparse.ArgumentParser(description=description)
    parser.set_defaults(few=quick, full=full)
    parser.add_argument("--replicates", type=int, help=f"default: {full}")
    parser.add_argument("--quick", action="store_true", help=f"{quick}, and no slow methods")
    parser.add_argument("--methods", nargs="+", metavar="WORD", help="those with one of these")
    parser.add_argument("--workers", type=_workers, default=1, help="a number, or a scheduler")
    parser.add_argument("--folder", type=Path, help="keeps finished fits, and resumes from them")
    return parser


def _workers(text):
    return int(text) if text.isdigit() else text


def run(name, scenarios, methods, options, slow=(), **more):
    """Run a study with the methods asked for, and print what failed. `slow` has words too."""
    words = options.methods or [""]
    chosen = {key: each for key, each in methods.items() if any(x in key for x in words)}
    if options.quick and not options.methods:
        chosen = {key: each for key, each in chosen.items() if not any(x in key for x in slow)}
    if not chosen:
        raise SystemExit(f"No method has any of {words}. The methods are {list(methods)}.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", se.EpiWarning)
        study = se.study(
            scenarios,
            chosen,
            replicates=options.replicates or (options.few if options.quick else options.full),
            seed=1,
            workers=options.workers,
            folder=options.folder and options.folder / name,
            **more,
        )
    for each in study.warnings:
        print(each)
    return study


def with_error(values, errors, digits=3):
    """Write each value beside its Monte Carlo error, which a single replicate lacks."""
    pairs = zip(values, errors, strict=True)
    return [" ± ".join(f"{x:.{digits}f}" for x in pair if not np.isnan(x)) for pair in pairs]


def scores(study, columns=("bias", "rmse", "coverage", "width")):
    """Return a study's table with each score and its error in one column."""
    table = study.table
    shown = table[["scenario", "method", "quantity", "replicates", "failures", "unconverged"]]
    return shown.assign(**{x: with_error(table[x], table[f"{x}_se"]) for x in columns})


def shape_errors(estimates):
    """Return, by method and quantity, the RMSE of a log curve with each fit's level removed."""
    curves = estimates.dropna(subset="time")
    errors = np.log(curves["estimate"] / curves["truth"])
    each = errors.groupby([curves[x] for x in ("method", "quantity", "replicate")]).var(ddof=0)
    return each.groupby(["method", "quantity"]).mean() ** 0.5


def show(title, table):
    print(
        f"\n{title}\n{pd.DataFrame(table).to_string(index=False, na_rep='', float_format='%.3f')}"
    )
