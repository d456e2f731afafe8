"""`kernel` and `helper`: Numba's `njit` and `register_jitable`, with a cache that cannot serve the wrong code.

Numba's cache notices neither an edit to a helper in another file nor NUMBA_BOUNDSCHECK, and two workers that save
different signatures of one function at once can swap their files. So each signature is compiled under a name of its
own, which holds a digest of all that its code depends on.
"""

import functools
import hashlib
import threading
import time
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_SHARED = ("jit.py", "primitives.py", "constants.py")  # the only files here that a kernel's file may import
CHECKED = bool(cast(Any, numba.config).BOUNDSCHECK)
_lock = threading.Lock()
_seconds = 0.0


def seconds_compiling() -> float:
    """The time that this process has spent on compiling kernels and on loading them from the cache."""
    return _seconds


def helper(function: Function) -> Function:
    """Mark a function that only kernels call."""
    return cast(Function, register_jitable(forceinline=True, error_model="numpy")(function))


def kernel(function: Function) -> Function:
    """Mark a function that Python calls, with contiguous arrays, floats, integers or None."""
    variants: dict[tuple[Any, ...], Callable[..., Any]] = {}

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        global _seconds
        kinds = tuple(map(_kind, args))
        if kinds not in variants:
            with _lock:
                began = time.perf_counter()
                variants[kinds] = variants.get(kinds) or _compile(function, kinds)
                _seconds += time.perf_counter() - began
        return variants[kinds](*args)

    return cast(Function, call)


def _kind(arg: Any) -> Any:
    if isinstance(arg, np.ndarray):
        return arg.dtype, arg.ndim, not arg.flags.writeable
    return "none" if arg is None else "float64" if isinstance(arg, float) else "int64"


def _compile(function: Any, kinds: tuple[Any, ...]) -> Callable[..., Any]:
    signature = tuple(
        getattr(numba.types, kind)
        if isinstance(kind, str)
        else numba.types.Array(numba.from_dtype(kind[0]), kind[1], "C", readonly=kind[2])
        for kind in kinds
    )
    paths = (Path(function.__code__.co_filename), *map(Path(__file__).with_name, _SHARED))
    sources = [path.read_bytes() for path in paths]
    digest = hashlib.blake2b(repr((sources, kinds, CHECKED)).encode(), digest_size=8).hexdigest()
    variant = FunctionType(function.__code__, function.__globals__)
    variant.__qualname__ += f"_{digest}"
    try:
        return numba.njit(signature, nogil=True, cache=True, error_model="numpy")(variant)
    except (RuntimeError, OSError):  # no folder can be written, so each process compiles for itself
        return numba.njit(signature, nogil=True, error_model="numpy")(variant)
