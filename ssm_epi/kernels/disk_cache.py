"""Compiled code on the disk. All of numba's private names for that are in this file."""

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.serialize import dumps


def attach(compiled: Any, function: Callable[..., Any], folder: Path) -> Any:
    """Make a function that is not yet compiled keep its code in a folder, and return it."""
    if not hasattr(compiled, "_cache"):
        raise AttributeError(f"{type(compiled).__name__} has no attribute '_cache'")
    settings: Any = numba.config
    users_folder, settings.CACHE_DIR = settings.CACHE_DIR, str(folder)
    try:
        compiled._cache = _ForgivingCache(function)
    finally:
        settings.CACHE_DIR = users_folder
    return compiled


def callback(
    function: Callable[..., Any], signature: Any, options: dict[str, Any], folder: Path
) -> Any:
    """Return what `numba.cfunc` does. That compiles before a cache can be attached."""
    parts = (signature.args, signature.return_type)
    compiled = attach(CFunc(function, parts, {}, options), function, folder)
    compiled.compile()
    return compiled


class _CheckedFiles:
    """numba's files, with a checksum: damaged machine code loads without complaint, and crashes.

    The sum covers the signature too, since the index that leads to a file can be wrong as well.
    """

    def __init__(self, files: Any) -> None:
        self._read, self._write, self.flush = files.load, files.save, files.flush

    def save(self, key: Any, data: Any) -> None:
        content = dumps(data)
        self._write(key, (_checksum(key, content), content))

    def load(self, key: Any) -> Any:
        checksum, content = self._read(key) or (None, b"")
        return pickle.loads(content) if checksum == _checksum(key, content) else None


def _checksum(key: Any, content: bytes) -> bytes:
    return hashlib.sha256(repr(key).encode() + content).digest()


class _ForgivingCache(FunctionCache):
    """A cache whose damaged or foreign files cost a compilation and nothing more."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(self._cache_file)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)
