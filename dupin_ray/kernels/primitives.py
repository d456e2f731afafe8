"""What kernels share: instructions that Numba does not offer, and small helpers.

The first argument of an intrinsic is Numba's typing context, which callers do not pass.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from dupin_ray.base.arrays import I64, U8, U32, Array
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
def popcount_where(_typing: Any, words: Any, first: Any, tested: Any, count: Any, mask: Any, bit: Any) -> Any:
    """The sum of popcount(words[first + x] & mask) over the x < count for which words[tested + x] has `bit`.

    It reads eight words at a time, up to seven beyond `count`. LLVM's own vectors would leave short loops scalar.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word, vector = ir.IntType(64), ir.VectorType(ir.IntType(64), 8)
        lanes = ir.Constant(ir.VectorType(_INT, 8), None)

        def spread(value: Any) -> Any:
            return builder.shuffle_vector(builder.insert_element(vector(None), value, _INT(0)), vector(None), lanes)

        masks, bits = map(spread, args[4:])
        ctpop = cgutils.get_or_insert_function(builder.module, ir.FunctionType(vector, [vector]), "llvm.ctpop.v8i64")
        total = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range_slice(builder, word(0), args[3], word(8)) as (x, _):
            places = (_element(context, builder, signature, (args[0], builder.add(at, x)), 8) for at in args[1:3])
            counted, tests = (builder.load(builder.bitcast(place, vector.as_pointer()), align=8) for place in places)
            chosen = builder.icmp_unsigned("!=", builder.and_(tests, bits), vector(None))
            wanted = builder.icmp_signed("<", vector(list(map(word, range(8)))), spread(builder.sub(args[3], x)))
            chosen = builder.and_(chosen, wanted)
            found = builder.select(chosen, builder.call(ctpop, [builder.and_(counted, masks)]), vector(None))
            builder.store(builder.add(builder.load(total), found), total)
        add = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(word, [vector]), "llvm.vector.reduce.add.v8i64"
        )
        return builder.call(add, [builder.load(total)])

    return types.int64(words, types.int64, types.int64, types.int64, types.uint64, types.uint64), generate


@intrinsic
def lowest_bit(_typing: Any, word: Any) -> Any:
    """The position of the lowest set bit of a word that is not 0."""
    return types.int64(types.uint64), lambda _c, builder, _s, args: builder.cttz(args[0], cgutils.true_bit)


def _atomic(operation: str) -> Callable[..., Any]:
    """An intrinsic that changes array[index] atomically, and returns what it held."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.atomic_rmw(operation, _element(context, builder, signature, args), args[2], "monotonic")

    return intrinsic(lambda _typing, array, index, value: (array.dtype(array, types.int64, array.dtype), generate))


fetch_add, fetch_or = _atomic("add"), _atomic("or")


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


@intrinsic
def put_word(_typing: Any, text: Any, index: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = builder.bitcast(_element(context, builder, signature, args, 8), ir.IntType(64).as_pointer())
        builder.store(args[2], address, align=1)

    return types.none(text, types.int64, types.uint64), generate


@helper
def copy_bytes(source: Any, start: int, length: int, out: U8, to: int) -> None:
    if length < 8:
        for j in range(length):
            out[U(to + j)] = source[U(start + j)]
        return
    put_word(out, to + length - 8, word_at(source, start + length - 8))
    j = 0
    while j < length - 8:
        put_word(out, to + j, word_at(source, start + j))
        j += 8


@helper
def has(bitmap: U32, v: Any) -> Any:
    """1 if bit v is set, else 0."""
    return U(np.uint32(bitmap[U(v) >> U(5)] >> np.uint32(v & 31)) & np.uint32(1))


@helper
def mark(bitmap: U32, v: Any) -> None:
    """Set bit v, in a bitmap that threads share."""
    if not has(bitmap, v):
        fetch_or(bitmap, U(v) >> U(5), U(1) << (U(v) & U(31)))


@helper
def place_in(bitmap: U32, before: U32, v: Any) -> Any:
    """How many bits below v are set. before[i] counts those of the words before word i."""
    return U(before[U(v) >> U(5)]) + U(popcount(U(bitmap[U(v) >> U(5)]) & ((U(1) << (U(v) & U(31))) - U(1))))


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


def fixed(weights: Array | None, e: Any, unit: Array) -> Any:
    """Edge e's weight in fixed point: 1, what `unit` has for its code, or a float times `unit`, rounded up."""


@extending.overload(fixed, jit_options={"forceinline": True}, strict=False)
def _fixed(weights: Any, e: Any, unit: Any) -> Any:
    if weights == types.none:
        return lambda weights, e, unit: 1
    if isinstance(weights.dtype, types.Integer):
        return lambda weights, e, unit: unit[weights[U(e)]]
    return lambda weights, e, unit: np.int64(np.ceil(min(weights[U(e)] * unit[0] * unit[1], float(HEAVIEST))))
