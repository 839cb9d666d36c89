"""How kernels are compiled and cached.

Kernels never allocate: Python hands them every array, so reference counting is switched off.
"""

from __future__ import annotations

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray

Integers = NDArray[np.int64]
F = TypeVar("F", bound=Callable[..., Any])

_KERNEL_PACKAGES = ("arithmetic", "network", "reach", "safety")


@functools.cache
def _cache_folder(package: str) -> str | None:
    """Returns the folder for a package's compiled kernels, or None if nothing is writable.

    Its name is a hash of all sources that those kernels can call. Numba only notices edits to a
    kernel's own file, so callers compiled against an old callee would survive a fix to it. Here
    every edit gets a new folder instead.
    """
    digest = hashlib.sha256()
    for name in _KERNEL_PACKAGES[: _KERNEL_PACKAGES.index(package) + 1]:
        for path in sorted((Path(__file__).parents[1] / name).rglob("*.py")):
            text = path.read_bytes()
            if b"arithmetic.compiled" in text:
                digest.update(text)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or home, "reach_monitor")
    folder /= digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)


def _compile(function: F, **choices: Any) -> F:
    config: Any = numba.config
    compiler: Any = numba.njit
    folder = _cache_folder(function.__module__.split(".")[1])
    users_folder, config.CACHE_DIR = config.CACHE_DIR, folder
    try:
        options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
        compiled = compiler(cache=bool(folder), **choices, **options)(function)
    finally:
        config.CACHE_DIR = users_folder
    # Numba would compile a kernel once more for each constant that a caller passes to it.
    resolve = compiled.get_call_template
    plain = cast(Any, numba.types).unliteral

    def resolve_without_constants(positional: Any, named: Any) -> Any:
        named = {name: plain(kind) for name, kind in dict(named).items()}
        return resolve(tuple(map(plain, positional)), named)

    compiled.get_call_template = resolve_without_constants
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compiles a function with strict IEEE 754 arithmetic."""
    return _compile(function)


def inline_kernel(function: F) -> F:
    """Compiles a `kernel` that is so short that a call would cost more than its body."""
    return _compile(function, forceinline=True)


def pasted_kernel(function: F) -> F:
    """Compiles a `kernel` that mostly calls large ones, by pasting it into its callers.

    This shortens compilation: Numba compiles all that a kernel can reach once more for each kernel
    on the way.
    """
    return _compile(function, inline="always")


def dense_kernel(function: F) -> F:
    """Compiles a loop of sums of products, which may be reordered and fused so as to vectorise.

    `interval.rounding` covers every order. NaN and infinity still propagate.
    """
    return _compile(function, fastmath={"reassoc", "contract"})


def _call_back(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = ir.FunctionType(ir.IntType(32), [])
        return builder.call(builder.inttoptr(arguments[0], function.as_pointer()), [])

    return numba.int32(numba.int64), generate


call_back: Callable[[int], int] = cast(Any, intrinsic)(_call_back)
"""In a kernel, calls the C function `int f(void)` at an address. A ctypes callback takes the GIL
by itself, and an address, unlike a function object, leaves the kernel cacheable."""
