"""Writing files whole or not at all, in ways that hold on Windows and macOS too.

`tempfile` is not used. On Windows its folders are private to their owner, and so are files that
are moved out of them; and where writing is denied, it tries new names almost without end.
"""

import contextlib
import os
import shutil
import uuid
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from .errors import OptionError


def _unused_name(folder: Path) -> Path:
    return folder / f".ssm-epi-{uuid.uuid4().hex[:12]}"  # short, as paths on Windows must be


def can_write_in(folder: Path) -> bool:
    """Find out by trying. `os.access` reads neither Windows' access lists nor a server's rules."""
    probe = _unused_name(folder)
    try:
        probe.touch(exist_ok=False)
    except OSError:
        return False
    with contextlib.suppress(OSError):  # a virus scanner may still hold it
        probe.unlink()
    return True


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file whole or not at all."""
    partial = _unused_name(path.parent)
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


@contextlib.contextmanager
def hidden_folder(parent: Path) -> Iterator[Path]:
    """Give a new folder with its parent's permissions, and remove it afterwards."""
    folder = _unused_name(parent)
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def exchange(folder: Path, old: Collection[Path], new: Mapping[Path, Path]) -> None:
    """Remove some files under a folder and move others in, or else leave it as it was.

    `new` maps each file to its place. All old files are first moved aside, which a file that
    another program holds open refuses on Windows. So old and new never stand together.
    """
    aside = _unused_name(folder)
    steps = [(file, aside / file.relative_to(folder)) for file in dict.fromkeys(old)]
    steps += new.items()
    done: list[tuple[Path, Path]] = []
    try:
        for source, target in steps:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.rename(target)
            done.append((source, target))
    except OSError as error:
        culprit = source if len(done) < len(steps) - len(new) else target
        reason = f"{culprit} cannot be {'replaced' if culprit in old else 'written'}"
        reason += f": {error.strerror or error}."
        if not _undo(done):
            raise OptionError(
                f"{reason} Nor could all be put back: the missing earlier files are in {aside}."
            ) from None
        shutil.rmtree(aside, ignore_errors=True)
        _prune(folder, new.values())
        raise OptionError(
            f"{reason} No file was changed. If a program such as Excel has it open, close that and "
            "run again."
        ) from None
    shutil.rmtree(aside, ignore_errors=True)
    _prune(folder, old)


def _undo(done: list[tuple[Path, Path]]) -> bool:
    """Move files back, the last first. It stops at a failure, so as not to mix old with new."""
    try:
        for source, target in reversed(done):
            target.rename(source)
    except OSError:
        return False
    return True


def _prune(folder: Path, files: Collection[Path]) -> None:
    """Remove the empty folders that lie between a folder and some files."""
    between = {each for file in files for each in file.parents if folder in each.parents}
    for each in sorted(between, reverse=True):
        with contextlib.suppress(OSError):  # it has other files
            each.rmdir()
