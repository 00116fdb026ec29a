"""The folder from which a run resumes: `run.json`, and a file of plain arrays for each piece."""

import hashlib
import io
import json
import os
import re
import sys
import uuid
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..disk import write_atomically
from ..errors import OptionError, listing, option_name, spell
from .fingerprint import fingerprint
from .pieces import Failure, Result

_MANIFEST = "run.json"


class Folder:
    """The finished pieces of one run. It refuses to open for another.

    A later run may have more parts to its identity, as a study has when it gains a method.
    """

    def __init__(self, path: Any, identity: Mapping[str, Any], key: int, seed: Any) -> None:
        if not isinstance(path, str | os.PathLike):
            raise OptionError(f"{option_name('folder')} must be a path, not {path!r}.")
        self.path = Path(path).expanduser()
        version = sys.modules[__name__.partition(".")[0]].__version__
        whole = {**identity, "the seed": key, "the package's version": version}
        parts = {name: fingerprint(value) for name, value in whole.items()}
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._stamp = self._claim(parts, seed if isinstance(seed, int) else None)
        except OSError as error:
            raise OptionError(f"The folder {str(self.path)!r} cannot be used: {error}") from None

    def _claim(self, parts: dict[str, str], seed: int | None) -> str:
        """Check or write the manifest. Return the stamp that marks this folder's own pieces."""
        manifest, place = self.path / _MANIFEST, f"The folder {str(self.path)!r}"
        saved: Any = {"stamp": uuid.uuid4().hex, "seed": seed, "parts": {}}
        if manifest.exists():
            try:
                kept = json.loads(manifest.read_text(encoding="utf-8"))
                saved = {"stamp": kept["stamp"], "seed": kept["seed"], "parts": {**kept["parts"]}}
            except (ValueError, KeyError, TypeError):
                raise OptionError(f"{place} has a damaged {_MANIFEST}. Use another.") from None
        changed = [name for name in parts if saved["parts"].get(name, parts[name]) != parts[name]]
        if changed:
            hint = ""
            if changed == ["the seed"] and saved["seed"] not in (None, seed):
                hint = f" To resume that run, give {spell(seed=saved['seed'])}."
            raise OptionError(
                f"{place} holds another run: {listing(changed)} changed.{hint} To start afresh, "
                "use another folder."
            )
        if not parts.keys() <= saved["parts"].keys():
            saved["parts"] |= parts
            write_atomically(manifest, json.dumps(saved, indent=1).encode())
        return str(saved["stamp"])

    def read(self, name: str, notes: list[str]) -> Result | None:
        """Return a finished piece. One that failed, or whose file is not sound, is left to run."""
        path = self._file(name, ".npz")
        if not path.exists():
            return None
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                stamp, *names = arrays["arr_0"].tolist()
                if stamp == self._stamp + name:
                    return {each: arrays[f"arr_{i}"] for i, each in enumerate(names, 1)}
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            pass
        notes.append(
            f"Some files in {str(self.path)!r} were damaged or came from another run. Their "
            "pieces were computed again."
        )
        return None

    def write(self, name: str, result: Result | Failure) -> None:
        """Keep a piece's arrays, or the reason that it failed."""
        failed = self._file(name, ".failed.txt")
        if isinstance(result, Failure):
            write_atomically(failed, f"{name}: {result.reason}\n".encode(errors="replace"))
            return
        buffer = io.BytesIO()
        np.savez(buffer, np.array([self._stamp + name, *result]), *result.values())
        write_atomically(self._file(name, ".npz"), buffer.getvalue())
        failed.unlink(missing_ok=True)

    def _file(self, name: str, suffix: str) -> Path:
        # Names come from users, and a file system may not tell their case or punctuation apart.
        plain = re.sub(r"[^A-Za-z0-9]+", "-", name)[:80]
        return self.path / f"{plain}-{hashlib.sha256(name.encode()).hexdigest()[:10]}{suffix}"
