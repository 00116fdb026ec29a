"""Compiler options and the disk cache, in one place."""

import contextlib
import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
import platformdirs
from numba.core import config
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.codegen import get_host_cpu_features
from numba.core.sigutils import normalize_signature

# Kernels never allocate, so reference counting is off. No fast-math: infinities and NaN count.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def inline(function: Callable[..., Any]) -> Any:
    """Compile a function that is merged into the kernels that call it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only other kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    return _cached(numba.njit(nogil=True, **_OPTIONS)(function), function)


def routine(function: Callable[..., Any]) -> Any:
    """Compile, or load, a function of registers and lanes that the machine calls by its address."""
    signature = numba.types.none(numba.types.CPointer(numba.types.float64), numba.types.int64)
    options = {"error_model": "numpy", "_nrt": False}
    compiled = _cached(CFunc(function, normalize_signature(signature), {}, options), function)
    compiled.compile()
    return compiled


def _cached(compiled: Any, function: Callable[..., Any]) -> Any:
    folder = cache_folder()
    if folder is not None:
        settings: Any = config
        users_folder, settings.CACHE_DIR = settings.CACHE_DIR, str(folder)
        try:
            compiled._cache = _ForgivingCache(function)
        finally:
            settings.CACHE_DIR = users_folder
    return compiled


def has_avx512() -> bool:
    """Tell whether code is generated for a processor with AVX-512."""
    settings: Any = config
    chosen = settings.CPU_FEATURES
    return "+avx512f" in (get_host_cpu_features() if chosen is None else chosen)


@functools.cache
def cache_folder() -> Path | None:
    """Return the first folder that can hold compiled code, or None to compile in memory."""
    for root in (os.environ.get("NUMBA_CACHE_DIR"), platformdirs.user_cache_dir()):
        if root:
            folder = Path(root) / "ssm_epi" / _fingerprint()
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


def _fingerprint() -> str:
    # numba watches only the file of the outermost function, and machines that share a folder
    # race for one index. A folder per source tree and processor avoids both.
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    target = [os.environ.get(name) for name in ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES")]
    digest.update(repr([numba.__version__, llvm.get_host_cpu_name(), target]).encode())
    return digest.hexdigest()[:16]


class _ForgivingCache(FunctionCache):
    """A cache whose damaged or foreign files cost a compilation and nothing more."""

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
