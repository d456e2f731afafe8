"""The memory that a process may use and has used, and how to know that it ran out.

A machine or a container limits what is resident. A cap set by `ulimit` applies instead to what one process maps,
whether it ever touches that or not. This module imports no large library, since it must work where none can be loaded.
"""

import contextlib
import errno
import os
import platform
import re
import resource
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from dupin_ray.base.errors import DupinError

# Under a cap, any failure of a process that has less than this left is put down to the cap.
LAST_BYTES = 16 << 20

# Each limit that is a cap: what it counts, its field in /proc/self/status, and what a run on a few rows takes of it.
_CAPS = {
    resource.RLIMIT_AS: ("address space (ulimit -v)", "VmSize", 600 << 20),
    resource.RLIMIT_DATA: ("data (ulimit -d)", "VmData", 250 << 20),
}
# How libraries say that they have met a cap, where they raise no MemoryError.
_NO_ROOM = re.compile(
    r"bad_alloc|Cannot allocate memory|alloc of size \d+ failed|can't start new thread|Failed to launch worker thread"
    r"|failed to map segment|cannot map zero-fill"
)


class Cap(NamedTuple):
    """A limit on the bytes that a process maps."""

    kind: str  # what it counts, in words
    size: int
    used: int
    least: int  # the size below which no run can start
    counts_shared: bool  # whether it counts memory that is shared with other processes, such as Ray's object store

    def __str__(self) -> str:
        return f"{as_bytes(self.size)} of {self.kind}"


class Usage(NamedTuple):
    """What one process has of memory, in bytes."""

    node: str  # the name of its machine
    node_size: int  # the machine's memory, or the container's limit if that is lower
    resident: int
    peak: int  # the most that has ever been resident
    cap: Cap | None


def usage() -> Usage:
    """What this process has of memory now."""
    return Usage(platform.node(), _node_size(), _status("VmRSS"), _status("VmHWM"), tightest_cap())


def caps() -> list[Cap]:
    """The caps that this process is under."""
    found = []
    for limit, (kind, field, least) in _CAPS.items():
        size, _ = resource.getrlimit(limit)
        if size != resource.RLIM_INFINITY:
            found.append(Cap(kind, size, _status(field), least, counts_shared=limit == resource.RLIMIT_AS))
    return found


def tightest_cap() -> Cap | None:
    """The cap under which this process has the least room left, if it has any."""
    return min(caps(), key=lambda cap: cap.size - cap.used, default=None)


def is_shortage(error: BaseException) -> bool:
    """Whether a library's or Python's error comes of a lack of memory, or was raised in handling one that does."""
    cap = tightest_cap()
    if cap and cap.size - cap.used < LAST_BYTES:  # Native code then fails in many ways, and few of them say why.
        return True
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, MemoryError) or getattr(cause, "errno", None) == errno.ENOMEM:
            return True
        if cap and _NO_ROOM.search(str(cause)):
            return True
        cause = cause.__context__
    return False


@contextlib.contextmanager
def shortage_as_memory_error() -> Iterator[None]:
    """Within the block, turn any library's way of saying that it lacks memory into a MemoryError."""
    try:
        yield
    except (DupinError, MemoryError):
        raise
    except Exception as error:
        if is_shortage(error):
            raise MemoryError from error
        raise


def out_of_memory(cap: Cap | None, estimate: int = 0) -> str:
    """The message for a process that ran out of memory. `estimate` is what it is thought to need of `cap`."""
    if cap is None:
        return "The run ran out of memory. Use nodes with more, or fewer workers on each, or a shorter window."
    return f"The run ran out of memory. {cap_advice(cap, estimate)}"


def cap_advice(cap: Cap, estimate: int = 0) -> str:
    """What to say of a cap that is too low. `estimate` is what a process is thought to need of it."""
    need = f"about {as_bytes(estimate)}" if estimate > cap.size else f"more than {as_bytes(cap.size)}"
    return (
        f"Each process may have {cap}, and needs {need}. That limit counts all that is mapped, whether it is resident "
        "or not. Raise it, or use more workers or a shorter window."
    )


def as_bytes(size: float) -> str:
    """Return a number of bytes in the largest unit that it fills, as in "1.5 GiB"."""
    units = ("bytes", "KiB", "MiB", "GiB", "TiB")
    power_of_two = max(0, int(size).bit_length() - 1)
    power = min(len(units) - 1, power_of_two // 10)  # of 1024
    decimals = 1 if power else 0
    return f"{size / 1024**power:,.{decimals}f} {units[power]}"


def _status(field: str) -> int:
    """A field of /proc/self/status in bytes, or 0 on a system that has no such file."""
    with contextlib.suppress(OSError):
        if found := re.search(rf"^{field}:\s*(\d+) kB", Path("/proc/self/status").read_text(), re.MULTILINE):
            return int(found[1]) << 10
    return 0


def _node_size() -> int:
    """The machine's memory, or the lowest limit of this process's cgroup and of those above it."""
    size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for limit_file in _cgroup_limit_files():
        with contextlib.suppress(OSError, ValueError):  # Without a limit the file is missing, or says "max".
            size = min(size, int(limit_file.read_text()))
    return size


def _cgroup_limit_files() -> list[Path]:
    """The files that may hold a limit on this process's memory, under either version of cgroups."""
    files = []
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            for folder in (group, *group.parents):
                if not controllers:
                    files.append(Path("/sys/fs/cgroup", folder, "memory.max"))
                elif "memory" in controllers.split(","):
                    files.append(Path("/sys/fs/cgroup/memory", folder, "memory.limit_in_bytes"))
    return files
