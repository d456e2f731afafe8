"""How the command runs under a cap on its memory, such as `ulimit -v`."""

import ctypes
import os
import signal
import sys
import threading

from dupin_ray.base import memory
from dupin_ray.base.errors import ClusterError

TIGHT = 16 << 30  # Under a smaller cap than this, what the libraries reserve and never use matters.

# By default Arrow's allocator reserves 1 GiB, and glibc's and OpenBLAS tens of MiB for each thread.
_THRIFT = {"ARROW_DEFAULT_MEMORY_POOL": "system", "MALLOC_ARENA_MAX": "1", "OPENBLAS_NUM_THREADS": "1"}
_M_ARENA_MAX = -8  # as in glibc's malloc.h
_PR_SET_PDEATHSIG = 1  # as in Linux's prctl.h

# How a process ends when native code cannot allocate. glibc exits with 127 if a new thread's variables do not fit.
_CRASHES = (-signal.SIGABRT, -signal.SIGSEGV, 127)
_AWAITED = {signal.SIGCHLD, signal.SIGINT, signal.SIGTERM}


def prepare() -> None:
    """Under a cap, raise if no run can start, and else make the most of it. Call it before NumPy or Arrow is loaded."""
    for cap in memory.caps():
        if cap.size < cap.least:
            raise ClusterError(
                f"There is too little memory to start. Each process may have {cap}, and needs at least "
                f"{memory.as_bytes(cap.least)} before it holds any rows. Raise that limit."
            )
    if sys.platform == "linux" and any(cap.size < TIGHT for cap in memory.caps()):
        _reserve_little()
        if "numpy" not in sys.modules and threading.active_count() == 1:  # A fork would lose any other thread.
            _go_on_in_a_child()


def _reserve_little() -> None:
    """Have the libraries map little more than they use, here and in a private Ray, unless the user has set them."""
    for name, value in _THRIFT.items():
        os.environ.setdefault(name, value)
    libc = ctypes.CDLL(None)
    if hasattr(libc, "mallopt"):  # glibc read its variable when this process started.
        libc.mallopt(_M_ARENA_MAX, int(os.environ["MALLOC_ARENA_MAX"]))


def _go_on_in_a_child() -> None:
    """Fork, and return in the child. The parent exits as the child does, or raises if the child crashes.

    Arrow and LLVM abort when some of their allocations fail, and only another process can then say why.
    """
    sys.stdout.flush()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # If it is ignored, the child's exit status is lost.
    usual_mask = signal.pthread_sigmask(signal.SIG_BLOCK, _AWAITED)
    child = os.fork()
    if not child:
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)  # It does not outlive a parent that is killed.
        signal.pthread_sigmask(signal.SIG_SETMASK, usual_mask)
        return
    code = _wait_for(child)
    if code in _CRASHES:
        cap = min(memory.caps(), key=lambda cap: cap.size - cap.least)
        raise ClusterError(f"A library crashed, most likely because it ran out of memory. {memory.cap_advice(cap)}")
    os._exit(code if code >= 0 else 128 - code)  # as a shell tells of a signal


def _wait_for(child: int) -> int:
    """Pass on signals to the child until it ends. Return its exit code, or minus the signal that ended it."""
    while True:
        received = signal.sigwaitinfo(_AWAITED)
        if received.si_signo == signal.SIGCHLD:
            ended, status = os.waitpid(child, os.WNOHANG)
            if ended:
                return os.waitstatus_to_exitcode(status)
        elif received.si_pid:  # Ctrl-C has no sender, and reaches the child by itself.
            os.kill(child, received.si_signo)
