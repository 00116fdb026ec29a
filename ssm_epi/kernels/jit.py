"""Compiler options, and the folder that compiled code is kept in."""

import contextlib
import functools
import hashlib
import importlib
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
import platformdirs

from ..disk import can_write_in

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
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    _with_cache(lambda cache, folder: cache.attach(compiled, function, folder))
    return compiled


def routine(function: Callable[..., Any]) -> Any:
    """Compile, or load, a function of registers and lanes that the machine calls by its address."""
    signature = numba.types.none(numba.types.CPointer(numba.types.float64), numba.types.int64)
    options = {"error_model": "numpy", "_nrt": False}
    cached = _with_cache(lambda cache, folder: cache.callback(function, signature, options, folder))
    return cached or numba.cfunc(signature, **options)(function)


def _with_cache(use: Callable[[Any, Path], Any]) -> Any:
    """Return None if there is no folder, or if the private names that the cache needs are gone."""
    if (folder := cache_folder()) is None:
        return None
    try:
        return use(importlib.import_module(".disk_cache", __package__), folder)
    except (ImportError, AttributeError, TypeError) as error:
        _warn_of_no_cache(str(error))
        return None


@functools.cache  # once, and not for every kernel
def _warn_of_no_cache(reason: str) -> None:
    warnings.warn(
        f"ssm-epi cannot use the disk cache of numba {numba.__version__} ({reason}), so every "
        "process compiles the filter anew. Results are the same. To save that time, upgrade "
        "ssm-epi or install an earlier numba.",
        RuntimeWarning,
        stacklevel=1,
    )


def has_avx512() -> bool:
    """Tell whether code is generated for a processor with AVX-512."""
    features = os.environ.get("NUMBA_CPU_FEATURES")
    if features is None and os.environ.get("NUMBA_CPU_NAME") != "generic":
        with contextlib.suppress(RuntimeError):  # LLVM cannot tell on every processor
            features = llvm.get_host_cpu_features().flatten()
    return "+avx512f" in (features or "")


@functools.cache
def cache_folder() -> Path | None:
    """Return the first folder that can hold compiled code, or None to compile in memory."""
    for root in (os.environ.get("NUMBA_CACHE_DIR"), platformdirs.user_cache_dir()):
        if root:
            folder = Path(root) / "ssm_epi" / _fingerprint()
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                if can_write_in(folder):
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
