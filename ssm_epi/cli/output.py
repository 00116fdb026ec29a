"""The folder of results. It gets all of a run's files or none, and keeps none of an earlier run."""

import contextlib
import io
import os
import signal
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from ..disk import can_write_in, exchange, hidden_folder
from ..parallel.signals import handling

REGIONS, SAVED, REPORT = "regions", "fit.zip", "report.html"
DIGEST = 10  # the hexadecimal digits that end the name of a region's folder
SCENARIO_FILES = (
    *("scenarios.csv", "scenario_differences.csv", "scenarios.txt", "scenarios.png"),
    "scenario_paths.csv",
)
_FILES = (
    *("rt.csv", "curves.csv", "parameters.csv", "predicted.csv", "outliers.csv", "forecast.csv"),
    *("forecast_quantiles.csv", "regions.csv", "summary.txt", "fit.png", "diagnostics.png"),
    *("nowcast.csv", "nowcast_quantiles.csv", "forecast_paths.csv", *SCENARIO_FILES),
    *(SAVED, REPORT),
)


def _results_in(folder: Path) -> list[Path]:
    """List the files that the command writes. It touches no others."""
    own = [folder / name for name in _FILES if os.path.lexists(folder / name)]
    regions = sorted(folder.glob(f"{REGIONS}/*{'[0-9a-f]' * DIGEST}"))
    return own + [x / name for x in regions for name in (SAVED, REPORT) if (x / name).exists()]


def _nearest(folder: Path) -> Path:
    return next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))


def _is_same(file: Path, other: Path) -> bool:
    try:
        return file.samefile(other)  # on Windows and macOS, RT.csv is rt.csv
    except OSError:
        return False


def check_folder(folder: Path, *, overwrite: bool, source: Path | None = None) -> None:
    """Refuse, before any work, a folder that holds results or cannot be written to."""
    names = [file.relative_to(folder) for file in _results_in(folder)]
    check_files(folder, names, overwrite=overwrite, source=source)


def check_files(
    folder: Path, names: Iterable[str | Path], *, overwrite: bool, source: Path | None = None
) -> None:
    """Refuse a folder that has any of some files, or cannot be written to."""
    present = [folder / name for name in names if os.path.lexists(folder / name)]
    for file in present:
        if source and _is_same(file, source):
            raise click.ClickException(f"The results would replace {source}. Choose another --out.")
        if file.is_dir():
            raise click.ClickException(f"{file} is a folder. Choose another --out.")
    if present and not overwrite:
        raise click.ClickException(
            f"{present[0]} exists. Choose another --out, or add --overwrite."
        )
    nearest = _nearest(folder)
    if not nearest.is_dir() or not can_write_in(nearest):
        raise click.ClickException(f"Cannot write to {folder}. Choose another --out.")


@contextlib.contextmanager
def staged(
    folder: Path, *, overwrite: bool, replaces: Iterable[str] = (), of_fit: bool = True
) -> Iterator[Path]:
    """Give a hidden folder to write in, and move its files into place if all goes well.

    The results `of_fit` take the place of all those of an earlier one. Any file that the run
    `replaces` goes too, even if no new one is made.
    """
    with hidden_folder(_nearest(folder)) as stage:
        yield stage
        moves = {x: folder / x.relative_to(stage) for x in stage.rglob("*") if x.is_file()}
        earlier = _results_in(folder) if of_fit else []
        earlier += [folder / name for name in replaces if os.path.lexists(folder / name)]
        names = [x.relative_to(folder) for x in (*earlier, *moves.values())]
        check_files(folder, names, overwrite=overwrite)  # another run may have finished meanwhile
        earlier += [x for x in moves.values() if os.path.lexists(x)]
        with handling(signal.SIG_IGN, signal.SIGINT, signal.SIGTERM):
            exchange(folder, earlier, moves)


def write_files(
    folder: Path, files: Mapping[str, bytes], *, overwrite: bool, replaces: Iterable[str] = ()
) -> None:
    """Add all of some files to a folder, or none."""
    with staged(folder, overwrite=overwrite, replaces=replaces, of_fit=False) as stage:
        for name, content in files.items():
            (stage / name).write_bytes(content)


def figure_bytes(draw: Callable[[], Any]) -> bytes:
    """Return a figure as a PNG, without a window."""
    import matplotlib

    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    figure, content = draw(), io.BytesIO()
    figure.savefig(content, format="png", dpi=150)
    plt.close(figure)
    return content.getvalue()
