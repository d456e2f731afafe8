"""The kernels as cached machine code: `native.peel.recount(...)` calls `kernels/peel.py`'s `recount`.

Importing Numba and opening its cache takes about a second in every process. So Numba only compiles: the object
code is kept on disk, and later runs link it with llvmlite and call it through ctypes, which releases the GIL.
The cache is keyed on every kernel's source and on the processor.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import hashlib
import os
import struct
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

_HERE = Path(__file__).parent
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_char_p)
_lock = threading.Lock()
_linked: dict[tuple[Any, ...], Callable[[bytes], int]] = {}
_seconds = 0.0


def seconds_compiling() -> float:
    """The time that this process has spent on compiling and linking."""
    return _seconds


class _Module:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, kernel: str) -> Callable[..., int]:
        return functools.partial(_call, self._name, kernel)


if TYPE_CHECKING:
    from dupin_ray.kernels import balance, cut, hashing, lists, parsing, peel, pivoting, rmat, sorting
else:
    balance, pivoting, cut, hashing, lists, peel, rmat, sorting, parsing = map(
        _Module, ("balance", "pivoting", "cut", "hashing", "lists", "peel", "rmat", "sorting", "parsing")
    )


def _call(module: str, kernel: str, *args: Any) -> int:
    """Pass the arguments as one block of 64-bit words: a number takes one, an array its address and its shape."""
    kinds: list[Any] = []
    words: list[int] = []
    for arg in args:
        if isinstance(arg, np.ndarray):
            if not arg.flags.c_contiguous:
                raise TypeError(f"{module}.{kernel} takes contiguous arrays")
            kinds.append((arg.dtype.str, arg.ndim))
            words += (arg.ctypes.data, *arg.shape)
        elif arg is None:
            kinds.append("none")
        elif isinstance(arg, float):
            kinds.append("float")
            words += struct.unpack("q", struct.pack("d", arg))
        else:
            kinds.append("int")
            words.append(arg)
    key = (module, kernel, *kinds)
    return (_linked.get(key) or _link(key))(struct.pack(f"{len(words)}q", *words))


def _link(key: tuple[Any, ...]) -> Callable[[bytes], int]:
    global _seconds
    import llvmlite.binding as llvm

    with _lock:
        if key not in _linked:
            began = time.perf_counter()
            machine, engine, build = _linker()
            symbol = f"{key[0]}_{key[1]}_{_digest(repr(key).encode())}"
            paths = [folder / f"kernels-{build}" / symbol for folder in _cache_folders()]
            code = _read(paths)
            if code is None:
                from dupin_ray.kernels.compiler import compile_kernel

                code = compile_kernel(key[0], key[1], key[2:], symbol, machine)
                _store(paths, code)
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _linked[key] = _ENTRY(engine.get_function_address(symbol))
            _seconds += time.perf_counter() - began
    return _linked[key]


@functools.cache
def _linker() -> tuple[Any, Any, str]:
    """The target machine, the engine that holds linked code, and a name for what the code depends on."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    cpu, features = llvm.get_host_cpu_name(), ""
    with contextlib.suppress(RuntimeError):  # some systems cannot list them
        features = llvm.get_host_cpu_features().flatten()
    machine = llvm.Target.from_default_triple().create_target_machine(cpu, features, opt=3, jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    sources = b"".join(path.read_bytes() for path in sorted(_HERE.glob("*.py")))
    return machine, engine, _digest(sources + f"{machine.triple} {cpu} {features} {llvm.llvm_version_info}".encode())


def _cache_folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "dupin-ray"]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [_HERE / "__pycache__", Path(user_cache) / "dupin-ray"]


def _read(paths: list[Path]) -> bytes | None:
    for path in paths:
        with contextlib.suppress(OSError):
            digest, _, code = path.read_bytes().partition(b"\n")
            if digest == _digest(code).encode():
                return code
    return None


def _store(paths: list[Path], code: bytes) -> None:
    """Keep the code in the first folder that can be written. With none, every process compiles for itself."""
    for path in paths:
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = path.with_suffix(f".{os.getpid()}")
            draft.write_bytes(_digest(code).encode() + b"\n" + code)
            draft.replace(path)
            return


def _digest(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=8).hexdigest()
