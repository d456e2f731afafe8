"""What kernels share: instructions that Numba does not offer, and small helpers.

The first argument of an intrinsic is Numba's typing context, which callers do not pass.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from dupin_ray.base.arrays import F64, I64, U32
from dupin_ray.kernels.constants import HEAVIEST
from dupin_ray.kernels.jit import CHECKED, helper

U: Callable[[Any], Any] = np.uint64
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic

TICKET = 32  # vertices that a thread takes at a time
ZEROS = U(0x3030303030303030)
HIGH_NIBBLES = U(0xF0F0F0F0F0F0F0F0)

_INT = ir.IntType(32)


def _element(context: Any, builder: Any, signature: Any, args: Any, reach: int = 1) -> Any:
    """The address of args[0][args[1]], from which `reach` items are used. NUMBA_BOUNDSCHECK covers it."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    for offset in {0, reach - 1} if reach and CHECKED else ():
        cgutils.do_boundscheck(context, builder, builder.add(args[1], args[1].type(offset)), array.nitems)
    return builder.gep(array.data, [args[1]])


@intrinsic
def prefetch(_typing: Any, array: Any, index: Any) -> Any:
    """Start loading array[index] into the cache. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = builder.bitcast(_element(context, builder, signature, args, 0), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INT(0), _INT(3), _INT(1)])

    return types.none(array, types.int64), generate


@intrinsic
def popcount(_typing: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _context, builder, _signature, args: builder.ctpop(args[0])


@intrinsic
def lowest_bit(_typing: Any, word: Any) -> Any:
    """The position of the lowest set bit of a word that is not 0."""
    return types.int64(types.uint64), lambda _c, builder, _s, args: builder.cttz(args[0], cgutils.true_bit)


@intrinsic
def fetch_add(_typing: Any, array: Any, index: Any, amount: Any) -> Any:
    """Add to array[index] atomically, and return what it held."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw("add", _element(context, builder, signature, args), args[2], "monotonic")

    return array.dtype(array, types.int64, array.dtype), generate


@intrinsic
def claim(_typing: Any, array: Any, index: Any) -> Any:
    """Turn array[index] from 0 to 1 atomically, and say whether this thread did it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = context.get_value_type(array.dtype)
        outcome = builder.cmpxchg(_element(context, builder, signature, args), word(0), word(1), "acquire", "monotonic")
        return builder.extract_value(outcome, 1)

    return types.boolean(array, types.int64), generate


@intrinsic
def publish(_typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Set array[index], so that a thread that `observe`s it also sees every earlier write."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store_atomic(args[2], _element(context, builder, signature, args), "release", 8)

    return types.none(array, types.int64, array.dtype), generate


@intrinsic
def observe(_typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_element(context, builder, signature, args), "acquire", 8)

    return array.dtype(array, types.int64), generate


@intrinsic
def word_at(_typing: Any, text: Any, index: Any) -> Any:
    """Bytes index to index + 7 as one little-endian word."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_element(context, builder, signature, args, 8), ir.IntType(64).as_pointer())
        return builder.load(address, align=1)

    return types.uint64(text, types.int64), generate


@helper
def has(bitmap: U32, v: Any) -> Any:
    """1 if bit v is set, else 0."""
    return U(np.uint32(bitmap[U(v) >> U(5)] >> np.uint32(v & 31)) & np.uint32(1))


@helper
def draw(ticket: I64, items: int) -> range:
    """The next few items, from a counter that threads share."""
    first = fetch_add(ticket, 0, TICKET)
    return range(first, min(first + TICKET, items))


@helper
def eight_digits(word: Any) -> Any:
    """The number whose digits are the word's bytes."""
    word = (word * U(10) + (word >> U(8))) & U(0x00FF00FF00FF00FF)
    word = (word * U(100) + (word >> U(16))) & U(0x0000FFFF0000FFFF)
    return (word * U(10**4) + (word >> U(32))) & U(0xFFFFFFFF)


@helper
def fixed(weights: F64 | None, e: Any, unit: F64) -> Any:
    """Edge e's weight in fixed point, rounded up. One float could not always hold both of the unit's powers of two."""
    if weights is None:
        return 1
    return np.int64(np.ceil(min(weights[U(e)] * unit[0] * unit[1], float(HEAVIEST))))
