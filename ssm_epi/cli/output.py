"""The folder of results."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from ..results.fit import Fit

FILES = (
    "rt.csv",
    "curves.csv",
    "parameters.csv",
    "predicted.csv",
    "summary.txt",
    "fit.png",
    "diagnostics.png",
)


def check_folder(folder: Path, *, overwrite: bool) -> None:
    """Refuse, before any work, a folder that holds results or cannot be written to."""
    present = [name for name in FILES if (folder / name).exists()]
    if present and not overwrite:
        raise click.ClickException(
            f"{folder / present[0]} exists. Choose another --out, or add --overwrite."
        )
    nearest = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise click.ClickException(f"Cannot write to {folder}. Choose another --out.")


def write_results(fit: Fit, folder: Path) -> None:
    """Write the tables, the summary and the figures."""
    import matplotlib
    import pandas as pd

    from ..data.writing import write_csv

    matplotlib.use("agg")
    folder.mkdir(parents=True, exist_ok=True)
    rates = fit.model._dynamics.transmission_names()[:1] if fit.model else []
    names = dict.fromkeys([*rates, *fit._curves])
    curves = pd.concat([fit.curve(name).assign(parameter=name) for name in names])
    for name, table in (("rt", fit.rt()), ("curves", curves), ("predicted", fit.predicted())):
        write_csv(table, folder / f"{name}.csv")
    write_csv(fit.intervals(), folder / "parameters.csv", index=True)
    (folder / "summary.txt").write_text(f"{fit.summary()}\n", encoding="utf-8")
    fit.plot().savefig(folder / "fit.png", dpi=130)
    fit.plot_diagnostics().savefig(folder / "diagnostics.png", dpi=110)
