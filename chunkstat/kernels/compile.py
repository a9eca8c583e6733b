"""The two ways to compile a function: as a cached entry point, or as a piece of one."""

import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

from chunkstat.cache import cache_folder


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, release the GIL, and keep the machine code for later runs."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    chosen = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    base = Path(chosen) if chosen else cache_folder() / "kernels"
    # Numba notices edits to the kernel's own file only, so the folder is named after all that it imports.
    numba.config.CACHE_DIR = os.fspath(base / _digest(function.__module__))  # type: ignore[attr-defined]
    try:
        compiled.enable_caching()
    except RuntimeError:
        pass  # Nowhere is writable: compile in every run.
    finally:
        numba.config.CACHE_DIR = chosen  # type: ignore[attr-defined]
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """A helper that LLVM folds into its callers. It counts no references, so it cannot allocate."""
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(forceinline=True, error_model="numpy", **options)(function)


@cache
def _digest(module: str) -> str:
    names, pending = set(), [module]
    while pending:
        name = pending.pop()
        if name not in names:
            names.add(name)
            homes = (str(getattr(value, "__module__", "")) for value in vars(sys.modules[name]).values())
            pending += [home for home in homes if home.startswith("chunkstat.")]
    files = (getattr(sys.modules[name], "__file__", None) for name in sorted(names))
    return hashlib.sha256(b"".join(Path(file).read_bytes() for file in files if file)).hexdigest()[:16]
