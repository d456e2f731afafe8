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

from dupin_ray.kernels import cache

Function = TypeVar("Function", bound=Callable[..., Any])

# A scalar's kind is the name of its Numba type. An array's is its dtype, its dimensions and whether it is read-only.
# This is worked out on every call, so it is a plain tuple.
_Kind = str | tuple[np.dtype, int, bool]

# The only files from which a kernel's file may import code or constants.
_PACKAGE = Path(__file__).parents[1]
SHARED_FILES = tuple(
    _PACKAGE / name for name in ("kernels/jit.py", "kernels/primitives.py", "kernels/constants.py", "base/chance.py")
)
CHECKED = bool(cast(Any, numba.config).BOUNDSCHECK)  # whether kernels check every index
_lock = threading.Lock()  # held while a kernel is compiled
_seconds = 0.0


def seconds_compiling() -> float:
    """The time that this process has spent on compiling kernels and on loading them from the cache."""
    return _seconds


def helper(function: Function) -> Function:
    """Mark a function that only kernels call. It is inlined into each of them."""
    return cast(Function, register_jitable(forceinline=True, error_model="numpy")(function))


def kernel(function: Function) -> Function:
    """Mark a function that Python calls, with contiguous arrays, floats, integers or None, all by position.

    It is compiled, or loaded from the cache, once for each set of argument types that it meets.
    """
    variants: dict[tuple[_Kind, ...], Callable[..., Any]] = {}
    # The source is read now, since an upgrade may replace the files while this process still runs the old code.
    source = _source_digest(Path(function.__code__.co_filename))

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        global _seconds
        kinds = tuple(map(_kind, args))
        if kinds not in variants:
            with _lock:
                began = time.perf_counter()
                if kinds not in variants:  # Another thread may have compiled it while this one waited.
                    variants[kinds] = _compile(function, source, kinds)
                _seconds += time.perf_counter() - began
        return variants[kinds](*args)

    return cast(Function, call)


def _kind(arg: Any) -> _Kind:
    """The type of an argument. Every scalar but a float counts as an int64, a boolean too."""
    if isinstance(arg, np.ndarray):
        return arg.dtype, arg.ndim, not arg.flags.writeable
    if arg is None:
        return "none"
    return "float64" if isinstance(arg, float) else "int64"


def _numba_type(kind: _Kind) -> Any:
    if isinstance(kind, str):
        return getattr(numba.types, kind)
    dtype, dimensions, is_read_only = kind
    return numba.types.Array(numba.from_dtype(dtype), dimensions, "C", readonly=is_read_only)


@functools.cache
def _source_digest(own_file: Path) -> str:
    """A hash of a kernel's file, and of the files from which it may import."""
    return hashlib.blake2b(b"\0".join(path.read_bytes() for path in (own_file, *SHARED_FILES))).hexdigest()


def _digest(function: Any, source: str, kinds: tuple[_Kind, ...]) -> str:
    """A hash of all that the machine code depends on: the source, the arguments' types, the checking, the compiler."""
    versions = numba.__version__, np.__version__
    everything = function.__module__, source, kinds, CHECKED, versions
    return hashlib.blake2b(repr(everything).encode(), digest_size=8).hexdigest()


def _compile(function: Any, source: str, kinds: tuple[_Kind, ...]) -> Callable[..., Any]:
    """Compile a copy of `function` for these arguments. Numba names its files in the cache after the copy."""
    signature = tuple(map(_numba_type, kinds))
    variant = FunctionType(function.__code__, function.__globals__)
    variant.__qualname__ += f"_{_digest(function, source, kinds)}"
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy")(variant)
    try:
        folder = cache.enable(dispatcher)
        with cache.first_alone(folder / f"{variant.__qualname__}.lock"):
            dispatcher.compile(signature)
    except (RuntimeError, OSError):  # No folder can be written, so each process compiles for itself.
        return numba.njit(signature, nogil=True, error_model="numpy")(variant)
    dispatcher.disable_compile()
    return dispatcher
