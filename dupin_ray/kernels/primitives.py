"""What kernels share: instructions that Numba does not offer, and small helpers for bitmaps, bytes and weights.

The intrinsics are written in LLVM's instructions. Numba calls the Python function with the types of the arguments,
after a typing context that kernels do not pass. It returns the signature, `result(arguments)`, and a function
`generate`, which emits the instructions. In `generate`, `args` are the kernel's values, in the same order.

Bit v of a bitmap is bit v % 32 of its word v // 32.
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

U: Callable[[Any], Any] = np.uint64  # Numba tests a signed index for being negative, and an unsigned one not.
signed: Callable[[Any], Any] = np.int64  # This turns a word back into a signed integer.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic

ITEMS_A_DRAW = 32  # A thread takes so many items at a time from a shared counter.
LOW_HALF = U(0xFFFFFFFF)  # the lower 32 bits of a word
ZEROS = U(0x3030303030303030)  # the character "0" in each of eight bytes
HIGH_NIBBLES = U(0xF0F0F0F0F0F0F0F0)  # the upper four bits of each of eight bytes

# LLVM's types. Calling one makes a constant of that type, and None makes a vector of zeros.
_LANES = 8  # the words in a vector
_INT = ir.IntType(32)
_WORD = ir.IntType(64)
_VECTOR = ir.VectorType(_WORD, _LANES)


def _address(context: Any, builder: Any, signature: Any, array: Any, index: Any, reach: int = 1) -> Any:
    """Emit the address of array[index]. The array must be the intrinsic's first argument.

    Under NUMBA_BOUNDSCHECK, also emit a check that the `reach` items from there on are inside the array.
    """
    fields = context.make_array(signature.args[0])(context, builder, array)
    if CHECKED and reach:
        for offset in {0, reach - 1}:
            cgutils.do_boundscheck(context, builder, builder.add(index, index.type(offset)), fields.nitems)
    return builder.gep(fields.data, [index])


def _call_llvm(builder: Any, name: str, result_type: Any, *args: Any) -> Any:
    """Emit a call of one of LLVM's built-in functions."""
    function_type = ir.FunctionType(result_type, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, function_type, name), args)


def _in_every_lane(builder: Any, word: Any) -> Any:
    """Emit a vector whose lanes all hold the word."""
    in_first_lane = builder.insert_element(_VECTOR(None), word, _INT(0))
    all_from_first_lane = ir.Constant(ir.VectorType(_INT, _LANES), None)
    return builder.shuffle_vector(in_first_lane, _VECTOR(None), all_from_first_lane)


@intrinsic
def prefetch(_typing: Any, array: Any, index: Any) -> Any:
    """Start loading array[index] into the cache. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        array, index = args
        address = builder.bitcast(_address(context, builder, signature, array, index, reach=0), cgutils.voidptr_t)
        for_reading, into_nearest_cache, as_data = _INT(0), _INT(3), _INT(1)
        _call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), address, for_reading, into_nearest_cache, as_data)

    return types.none(array, types.int64), generate


@intrinsic
def popcount(_typing: Any, word: Any) -> Any:
    """The number of bits that are set in a 64-bit word."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return types.int64(types.uint64), generate


@intrinsic
def popcount_where(_typing: Any, words: Any, counted: Any, tested: Any, length: Any, mask: Any, bit: Any) -> Any:
    """Count the bits of `mask` in one stretch of `words`, at the places where another stretch has `bit`. That is:

        sum(popcount(words[counted + x] & mask) for x in range(length) if words[tested + x] & bit)

    It reads eight words at a time, so `words` must go on for up to seven beyond each stretch. The vectors are written
    out here because LLVM would leave so short a loop scalar.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words, counted, tested, length, mask, bit = args

        def load_vector(start: Any, x: Any) -> Any:
            address = _address(context, builder, signature, words, builder.add(start, x), reach=_LANES)
            return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)

        zeros = _VECTOR(None)
        lane_numbers = _VECTOR([_WORD(lane) for lane in range(_LANES)])
        masks = _in_every_lane(builder, mask)
        bits = _in_every_lane(builder, bit)
        sums = cgutils.alloca_once_value(builder, zeros)  # a variable that holds a running sum for each lane
        with cgutils.for_range_slice(builder, _WORD(0), length, _WORD(_LANES)) as (x, _):
            counted_words = load_vector(counted, x)
            tested_words = load_vector(tested, x)

            # A lane counts if its tested word has the bit, and if it is not past the stop of the stretch.
            has_bit = builder.icmp_unsigned("!=", builder.and_(tested_words, bits), zeros)
            words_left = _in_every_lane(builder, builder.sub(length, x))
            in_stretch = builder.icmp_signed("<", lane_numbers, words_left)
            is_counted = builder.and_(has_bit, in_stretch)

            popcounts = _call_llvm(builder, "llvm.ctpop.v8i64", _VECTOR, builder.and_(counted_words, masks))
            found = builder.select(is_counted, popcounts, zeros)
            builder.store(builder.add(builder.load(sums), found), sums)
        return _call_llvm(builder, "llvm.vector.reduce.add.v8i64", _WORD, builder.load(sums))

    return types.int64(words, types.int64, types.int64, types.int64, types.uint64, types.uint64), generate


@intrinsic
def lowest_bit(_typing: Any, word: Any) -> Any:
    """The position of the lowest set bit of a word that is not 0."""

    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        is_never_zero = cgutils.true_bit
        return builder.cttz(args[0], is_never_zero)

    return types.int64(types.uint64), generate


def _atomic(operation: str) -> Callable[..., Any]:
    """Make an intrinsic (array, index, value) that applies the operation atomically, and returns the earlier item."""

    def fetch_and_change(_typing: Any, array: Any, index: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            array, index, value = args
            address = _address(context, builder, signature, array, index)
            return builder.atomic_rmw(operation, address, value, "monotonic")

        return array.dtype(array, types.int64, array.dtype), generate

    return intrinsic(fetch_and_change)


fetch_add = _atomic("add")  # array[index] += value
fetch_or = _atomic("or")  # array[index] |= value


@intrinsic
def claim(_typing: Any, array: Any, index: Any) -> Any:
    """Turn array[index] from 0 to 1 atomically, and say whether this thread did it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array, index = args
        item = context.get_value_type(signature.args[0].dtype)
        address = _address(context, builder, signature, array, index)
        earlier_and_success = builder.cmpxchg(address, item(0), item(1), "acquire", "monotonic")
        return builder.extract_value(earlier_and_success, 1)

    return types.boolean(array, types.int64), generate


@intrinsic
def publish(_typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Set array[index], so that a thread that `observe`s it also sees every earlier write."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        array, index, value = args
        builder.store_atomic(value, _address(context, builder, signature, array, index), "release", align=8)

    return types.none(array, types.int64, array.dtype), generate


@intrinsic
def observe(_typing: Any, array: Any, index: Any) -> Any:
    """Read array[index]. If another thread set it by `publish`, that thread's earlier writes are seen too."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array, index = args
        return builder.load_atomic(_address(context, builder, signature, array, index), "acquire", align=8)

    return array.dtype(array, types.int64), generate


@intrinsic
def word_at(_typing: Any, text: Any, index: Any) -> Any:
    """Read the bytes index to index + 7 as one little-endian word."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        text, index = args
        address = _address(context, builder, signature, text, index, reach=8)
        return builder.load(builder.bitcast(address, _WORD.as_pointer()), align=1)

    return types.uint64(text, types.int64), generate


@intrinsic
def put_word(_typing: Any, text: Any, index: Any, word: Any) -> Any:
    """Write a little-endian word to the bytes index to index + 7."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        text, index, word = args
        address = _address(context, builder, signature, text, index, reach=8)
        builder.store(word, builder.bitcast(address, _WORD.as_pointer()), align=1)

    return types.none(text, types.int64, types.uint64), generate


@helper
def copy_bytes(source: Any, start: int, length: int, out: U8, to: int) -> None:
    """Copy `length` bytes from source[start:] to out[to:], and touch no others."""
    if length < 8:
        for j in range(length):
            out[U(to + j)] = source[U(start + j)]
        return
    # The last eight bytes go as one word, which may overlap the whole words before it.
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
    """Return how many bits below v are set. before[i] counts the set bits in the words before word i."""
    at = U(v) >> U(5)
    lower_bits = (U(1) << (U(v) & U(31))) - U(1)
    return U(before[at]) + U(popcount(U(bitmap[at]) & lower_bits))


@helper
def draw(ticket: I64, items: int) -> range:
    """Take the next few of range(items) for this thread. ticket[0] is a counter that threads share, from 0.

    The range is empty if other threads have taken the last items.
    """
    first = fetch_add(ticket, 0, ITEMS_A_DRAW)
    return range(first, min(first + ITEMS_A_DRAW, items))


@helper
def eight_digits(word: Any) -> Any:
    """The number whose decimal digits are the word's bytes, which are from 0 to 9. The lowest byte leads."""
    # Neighbouring digits are joined into numbers of two digits, those into numbers of four, and those into one.
    word = (word * U(10) + (word >> U(8))) & U(0x00FF00FF00FF00FF)
    word = (word * U(100) + (word >> U(16))) & U(0x0000FFFF0000FFFF)
    return (word * U(10**4) + (word >> U(32))) & U(0xFFFFFFFF)


def fixed(weights: Array | None, e: Any, unit: Array) -> Any:
    """Read weights[e] as an integer in fixed point. Only kernels can call this, and they get the code of `_fixed`.

    - Without `weights`, every weight is 1.
    - Integers are codes, and `unit` has the weight of each code.
    - Floats are scaled by the two factors in `unit`, capped at HEAVIEST, and rounded up.
    """


@extending.overload(fixed, jit_options={"forceinline": True}, strict=False)
def _fixed(weights: Any, e: Any, unit: Any) -> Any:
    """Choose the code of `fixed` by the type of `weights`, when a kernel is compiled."""
    if weights == types.none:
        return lambda weights, e, unit: 1
    if isinstance(weights.dtype, types.Integer):
        return lambda weights, e, unit: unit[weights[U(e)]]
    return lambda weights, e, unit: np.int64(np.ceil(min(weights[U(e)] * unit[0] * unit[1], float(HEAVIEST))))
