"""Compiles a kernel with Numba to object code that needs neither Numba nor Python to run."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}


def kernel(function: Function) -> Function:
    """Mark a kernel, or a helper of kernels."""
    bare: Any = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**bare)(function))


def compile_kernel(module: str, name: str, kinds: Sequence[Any], symbol: str, machine: Any) -> bytes:
    """Return an object file with one C function, `int64 symbol(int64 *arguments)`."""
    call = _caller(getattr(importlib.import_module(f"dupin_ray.kernels.{module}"), name), kinds)
    entry = numba.cfunc(types.int64(types.CPointer(types.int64)), **_OPTIONS)(lambda block: call(block))
    code = llvm.parse_assembly(entry.inspect_llvm())
    for value in (*code.functions, *code.global_variables):
        if value.name == entry.native_name:
            value.name = symbol
        elif not value.is_declaration:
            value.linkage = "internal"
    passes = llvm.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(code, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    needs = [f.name for f in code.functions if f.is_declaration and not f.name.startswith("llvm.")]
    if needs:
        raise TypeError(f"{module}.{name} may raise or allocate: it needs {', '.join(needs)}")
    return bytes(machine.emit_object(code))


def _caller(function: Any, kinds: Sequence[Any]) -> Any:
    """An intrinsic that unpacks a block of arguments, as `native` packs it, and calls `function`."""
    scalars = {"none": types.none, "int": types.int64, "float": types.float64}
    arguments = tuple(
        scalars.get(kind) or types.Array(numba.from_dtype(np.dtype(kind[0])), kind[1], "C") for kind in kinds
    )
    function.compile(arguments)
    compiled = function.overloads[arguments]

    def generate(context: Any, builder: Any, _signature: Any, block: Any) -> Any:
        words = (builder.load(builder.gep(block[0], [ir.IntType(64)(i)])) for i in range(4 * len(arguments)))
        values = [_unpack(context, builder, kind, words) for kind in arguments]
        context.add_linking_libs([compiled.library])
        result = context.call_internal(builder, compiled.fndesc, compiled.signature, values)
        returns = compiled.signature.return_type
        return ir.IntType(64)(0) if returns == types.none else context.cast(builder, result, returns, types.int64)

    return intrinsic(lambda _typing, block: (types.int64(block), generate))


def _unpack(context: Any, builder: Any, kind: Any, words: Any) -> Any:
    if kind == types.none:
        return context.get_dummy_value()
    if not isinstance(kind, types.Array):
        return builder.bitcast(next(words), context.get_value_type(kind))
    address = next(words)
    return array_at(context, builder, kind, address, [next(words) for _ in range(kind.ndim)])


def array_at(context: Any, builder: Any, kind: Any, address: Any, shape: list[Any]) -> Any:
    """Emit a contiguous array of `kind` over the memory at `address`."""
    array = context.make_array(kind)(context, builder)
    itemsize = ir.IntType(64)(kind.dtype.bitwidth // 8)
    strides = [itemsize]
    for extent in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], extent))
    data = builder.inttoptr(address, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None)
    return array._getvalue()
