"""`Fit.save` and `load`."""

import io
import os
import stat
from pathlib import Path
from typing import Any, BinaryIO

from ...disk import write_atomically
from ...errors import DataError, OptionError, phrase, warn
from ...models.groups.grouped import members_of, on_groups
from ...models.model import Model, declaration_of
from ...options import checked_options, true_or_false
from ..fit import Fit, amended, details_of
from ..grouped_fit import GroupedFit, member_fits
from . import versions
from .archive import Archive, Packer, RefusedError, is_saved_fit, reading
from .codec import decode, encode
from .markov import mismatches, with_functions


def save(fit: Fit, path: Any, overwrite: Any) -> None:
    """Write a fit, once it is certain that the file will open."""
    target, name = _path(path)
    overwrite = true_or_false("overwrite", overwrite)
    try:
        target = Path(os.path.realpath(target))  # a link goes on pointing to the fit
        before = _replaceable(target, name, overwrite)
        content = file_content(fit)
        if before and not overwrite:
            warn([f"This replaces the fit saved as {name}. If that is meant, give overwrite=True."])
        write_atomically(target, content)
        if before:
            target.chmod(stat.S_IMODE(before.st_mode))
    except OSError as error:
        raise OptionError(f"{name} cannot be written: {error.strerror or error}.") from None


def _replaceable(target: Path, name: str, overwrite: bool) -> os.stat_result | None:
    """Return the status of the file that is there, if there is one and it may be replaced."""
    if not target.parent.is_dir():
        raise OptionError(f"{name} cannot be written: its folder does not exist. Make it first.")
    if not target.exists():
        return None
    if not target.is_file():
        raise OptionError(f"{name} is a folder or a device. Name a file, such as 'fit.zip'.")
    if not overwrite and not is_saved_fit(target):
        raise OptionError(
            f"{name} exists, and is not a saved fit. Choose another name, or give overwrite=True."
        )
    return target.stat()


def file_content(fit: Fit) -> bytes:
    """Return the bytes of a saved fit, having opened them once."""
    packer = Packer()
    document = encode(fit, packer)
    try:
        content = packer.packed(document)
        _opened(io.BytesIO(content))
    except RefusedError as error:
        raise OptionError(f"The fit {error}. Use fewer draws or replicates.") from None
    except ValueError as error:
        raise OptionError(f"The fit is not saved, for it would not open: {error}") from error
    return content


@checked_options
def load(path: str | os.PathLike[str], model: Model | None = None) -> Fit:
    """Open a fit that `Fit.save` wrote, in this release of the package or an earlier one.

    Nothing in the file is run as code.

    Args:
        path: The file to open.
        model: Only for a fit of a `Markov` model, whose functions are not saved. Give that model,
            stated again, and its functions are used with the saved parameters. Without it the
            tables and plots work, but nothing can be simulated or filtered.

    Returns:
        The `Fit`. It gives the same tables as the original, and every function that takes a fit
        takes it.

    Raises:
        DataError: The file is missing or damaged, or comes from a later release's format.
    """
    source, name = _path(path)
    try:
        if not source.is_file():
            problem = "is not a file" if source.exists() else "does not exist"
            wanted = phrase("a file that fit.save wrote", "a fit.zip")
            raise DataError(f"{name} {problem}. Give the path of {wanted}.")
        with source.open("rb") as file, reading(name):
            fit = _opened(file)
    except OSError as error:
        raise DataError(f"{name} cannot be read: {error.strerror or error}.") from None
    if model is None:
        return fit
    if fit.model is None or declaration_of(fit.model).name != "Markov":
        raise OptionError(f"model= is only for a fit of se.Markov, and {name} needs none. Drop it.")
    notes = tuple(each for each in warn(mismatches(fit.model, model)) if each not in fit.warnings)
    return amended(_runnable(fit, model), warnings=fit.warnings + notes)


def _runnable(fit: Fit, model: Model) -> Fit:
    """Return a fit in which every model has the functions of this one."""
    assert fit.model is not None
    call = details_of(fit).call
    call = call._replace(model=call.model and with_functions(call.model, model))
    fit = amended(fit, model=with_functions(fit.model, model), call=call)
    if not isinstance(fit, GroupedFit):
        return fit
    given = members_of(on_groups(model, fit.data.groups))
    return amended(fit, _members={x: _runnable(y, given[x]) for x, y in member_fits(fit).items()})


def _opened(file: BinaryIO) -> Fit:
    archive = Archive(file)
    version = archive.manifest.get("version")
    if type(version) is not int or version < 1:
        raise ValueError("it does not say which version of the format it has")
    if version > versions.VERSION:
        release = str(archive.manifest.get("written_by"))[:20]
        raise RefusedError(
            f"comes from a newer version of ssm-epi ({release!r}). It has format {version}, and "
            f"this one reads up to {versions.VERSION}. Run: pip install --upgrade ssm-epi"
        )
    fit = decode(archive.document(), archive, version)
    if not isinstance(fit, Fit):
        raise ValueError("it holds no fit")
    return fit


def _path(given: Any) -> tuple[Path, str]:
    """Return a path, and its name for messages."""
    if not isinstance(given, str | os.PathLike) or "\0" in str(given):
        raise OptionError(f"path must name a file, such as 'fit.zip', not {given!r}.")
    return Path(os.path.expanduser(given)), repr(os.fspath(given))
