"""A worker: its place in the team, its threads, and the parts that the driver has had it create."""

import contextlib
import os
import platform
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from dupin_ray.base.arrays import I64, U32, Array

T = TypeVar("T")
Step = TypeVar("Step", bound=Callable[..., Any])


def broadcasts(step: Step) -> Step:
    """Mark a step of a relay that returns one parcel for all workers, instead of a list with one for each."""
    step.broadcasts = True  # type: ignore[attr-defined]
    return step


class Worker:
    def __init__(self, rank: int, size: int, threads: int) -> None:
        self.rank, self.size, self.threads = rank, size, threads
        self.bits = (size - 1).bit_length()
        self._parts: dict[str, Any] = {}
        self._pools: dict[int, ThreadPoolExecutor] = {}  # by process, since threads do not survive a fork

    def create(self, kind: type, *args: Any) -> None:
        """Make `kind(worker, *args)`, after letting go of the part of that class, if there is one."""
        self.drop(kind)
        self._parts[kind.__name__] = kind(self, *args)

    def drop(self, *kinds: type) -> None:
        for kind in kinds:
            self._parts.pop(kind.__name__, None)

    def keep_only(self, *kinds: type) -> None:
        self._parts = {name: part for name, part in self._parts.items() if isinstance(part, kinds)}

    def part(self, kind: type[T]) -> T:
        return self._parts[kind.__name__]

    def run(self, method: str, *args: Any) -> Any:
        """Call a method of a part, or of the worker, by its qualified name."""
        owner, name = method.split(".")
        return getattr(self if owner == "Worker" else self._parts[owner], name)(*args)

    def node(self) -> tuple[str, int]:
        """The name of its machine, and the bytes of memory there, within its container's limit."""
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        for limit in ("memory.max", "memory/memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):
                memory = min(memory, int(Path("/sys/fs/cgroup", limit).read_text()))
        return platform.node(), memory

    def close(self) -> None:
        self._parts.clear()
        self._pool.shutdown(cancel_futures=True)

    @property
    def _pool(self) -> ThreadPoolExecutor:
        return self._pools.setdefault(os.getpid(), ThreadPoolExecutor(self.threads, "dupin-ray"))

    def map(self, function: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
        """Apply `function` on the worker's threads. None is still at work when this returns or raises."""
        items = list(items)
        if self.threads == 1 or len(items) == 1:
            return [function(item) for item in items]
        pool = self._pool
        futures = [pool.submit(function, item) for item in items]
        wait(futures)
        return [future.result() for future in futures]

    def together(self, function: Callable[[I64], Any]) -> None:
        """Run a kernel on every thread, with one counter from which they draw their work."""
        self.map(function, [np.zeros(1, np.int64)] * self.threads)

    def slices(self, length: int) -> list[slice]:
        """One even slice for each thread."""
        return [slice(*ends) for ends in pairwise(length * i // self.threads for i in range(self.threads + 1))]

    def numbers(self, vertices: U32, rank: int | None = None) -> U32:
        """The numbers of this worker's vertices, or of those of `rank`."""
        return vertices << np.uint32(self.bits) | np.uint32(self.rank if rank is None else rank)

    def span(self, most_vertices: int) -> int:
        """A bound on the team's vertex numbers, in whole words of a bitmap, if no worker has more vertices."""
        return ((most_vertices << self.bits) // 32 + 1) * 32

    def by_owner(self, numbers: U32) -> list[Array]:
        """For each worker, where in `numbers` its vertices are."""
        return self.by_rank(numbers & np.uint32((1 << self.bits) - 1))

    def own_vertices(self, numbers: U32) -> U32:
        """The local indices of those of the vertices that this worker owns."""
        owners = numbers & np.uint32((1 << self.bits) - 1)
        return numbers[owners == self.rank] >> np.uint32(self.bits)

    def to_first(self, parcel: T) -> list[T | None]:
        """The parcels of a step that sends something to worker 0, and nothing to the others."""
        return [parcel, *(None for _ in range(1, self.size))]

    def by_rank(self, ranks: Array) -> list[Array]:
        """For each worker, where in `ranks` its rank is."""
        ranks = ranks.astype(np.uint16)  # which NumPy sorts by radix
        return np.split(np.argsort(ranks, kind="stable"), np.cumsum(np.bincount(ranks, minlength=self.size))[:-1])

    def interleave(self, shares: list[Array]) -> Array:
        """Join each worker's values by local index into one array by vertex number."""
        joined = np.zeros((max(map(len, shares)), 1 << self.bits), shares[0].dtype)
        for rank, share in enumerate(shares):
            joined[: len(share), rank] = share
        return joined.ravel()
