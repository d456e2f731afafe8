"""How the command runs under a cap on its memory, such as `ulimit -v`."""

import ctypes
import os
import sys

from dupin_ray.base import memory
from dupin_ray.base.errors import ClusterError

TIGHT = 16 << 30  # Under a smaller cap than this, what the libraries reserve and never use matters.

# By default Arrow's allocator reserves 1 GiB, and glibc's and OpenBLAS tens of MiB for each thread.
_THRIFT = {"ARROW_DEFAULT_MEMORY_POOL": "system", "MALLOC_ARENA_MAX": "1", "OPENBLAS_NUM_THREADS": "1"}
_M_ARENA_MAX = -8  # as in glibc's malloc.h


def prepare() -> None:
    """Under a cap, raise if no run can start, and else make the most of it. Call it before NumPy or Arrow is loaded."""
    for cap in memory.caps():
        if cap.size < cap.least:
            need = f"at least {memory.as_bytes(cap.least)} before it holds any rows"
            raise ClusterError(f"There is too little memory to start. {memory.cap_advice(cap, need)}")
    if sys.platform == "linux" and any(cap.size < TIGHT for cap in memory.caps()):
        _reserve_little()


def _reserve_little() -> None:
    """Have the libraries map little more than they use, here and in a private Ray, unless the user has set them."""
    for name, value in _THRIFT.items():
        os.environ.setdefault(name, value)
    libc = ctypes.CDLL(None)
    if hasattr(libc, "mallopt"):  # glibc read its variable when this process started.
        libc.mallopt(_M_ARENA_MAX, int(os.environ["MALLOC_ARENA_MAX"]))
