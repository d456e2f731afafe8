"""A worker: its place in the team, its threads, and the parts that the driver has had it create."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from dupin_ray.base import memory
from dupin_ray.base.arrays import I64, U32, Array

T = TypeVar("T")
Step = TypeVar("Step", bound=Callable[..., Any])


def broadcasts(step: Step) -> Step:
    """Declare that a method of a relay returns one parcel for all workers, instead of a list with one for each."""
    step.broadcasts = True  # type: ignore[attr-defined]
    return step


class Worker:
    """One of a team of `size` workers. It holds at most one part of each class, and the parts share its threads."""

    def __init__(self, rank: int, size: int, threads: int) -> None:
        self.rank, self.size, self.threads = rank, size, threads
        self.bits = (size - 1).bit_length()  # So many low bits of a vertex number are its owner's rank.
        self._parts: dict[str, Any] = {}  # by the name of their class
        self._pools: dict[int, ThreadPoolExecutor] = {}  # by process, since threads do not survive a fork

    def create(self, kind: type, *args: Any) -> None:
        """Make the part `kind(worker, *args)`. An earlier part of that class is dropped first, to free its memory."""
        self.drop(kind)
        self._parts[kind.__name__] = kind(self, *args)

    def drop(self, *kinds: type) -> None:
        """Let go of the parts of these classes, where there are any."""
        for kind in kinds:
            self._parts.pop(kind.__name__, None)

    def keep_only(self, *kinds: type) -> None:
        """Let go of every part that is not of one of these classes."""
        self._parts = {name: part for name, part in self._parts.items() if isinstance(part, kinds)}

    def has(self, kind: type) -> bool:
        """Whether there is a part of that class."""
        return kind.__name__ in self._parts

    def part(self, kind: type[T]) -> T:
        """The part of that class, which must have been created."""
        return self._parts[kind.__name__]

    def run(self, method: str, *args: Any) -> Any:
        """Call a method of a part, or of the worker, by a name such as "Peeler.remove"."""
        class_name, method_name = method.split(".")
        target = self if class_name == "Worker" else self._parts[class_name]
        return getattr(target, method_name)(*args)

    def usage(self) -> memory.Usage:
        """What this worker's process has of memory."""
        return memory.usage()

    def close(self) -> None:
        """Let go of all parts, and stop the threads."""
        self._parts.clear()
        self._pool.shutdown(cancel_futures=True)

    @property
    def _pool(self) -> ThreadPoolExecutor:
        """This process's pool. A pool starts no thread until it is given work, so making a spare one is cheap."""
        return self._pools.setdefault(os.getpid(), ThreadPoolExecutor(self.threads, "dupin-ray"))

    def map(self, function: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
        """Apply `function` to each item on the worker's threads. All calls have ended when this returns or raises."""
        items = list(items)
        if self.threads == 1 or len(items) == 1:
            return [function(item) for item in items]
        pool = self._pool
        futures = [pool.submit(function, item) for item in items]
        wait(futures)
        return [future.result() for future in futures]

    def together(self, function: Callable[[I64], Any]) -> None:
        """Call `function(ticket)` on every thread. The ticket is one counter, from which they all draw their work."""
        ticket = np.zeros(1, np.int64)
        self.map(function, [ticket] * self.threads)

    def slices(self, length: int) -> list[slice]:
        """Cut range(length) evenly into a slice for each thread."""
        bounds = [length * i // self.threads for i in range(self.threads + 1)]
        return [slice(start, stop) for start, stop in pairwise(bounds)]

    def numbers(self, vertices: U32, rank: int | None = None) -> U32:
        """Turn local indices into vertex numbers. They are this worker's, unless another `rank` is given."""
        return vertices << np.uint32(self.bits) | np.uint32(self.rank if rank is None else rank)

    def span(self, most_vertices: int) -> int:
        """A multiple of 32 that is above every vertex number, if no worker has more than `most_vertices`."""
        return ((most_vertices << self.bits) // 32 + 1) * 32

    def by_owner(self, numbers: U32) -> list[Array]:
        """For each worker, where in `numbers` its vertices are."""
        return self.by_rank(numbers & np.uint32((1 << self.bits) - 1))

    def own_vertices(self, numbers: U32) -> U32:
        """Pick this worker's vertices out of `numbers`, and return their local indices."""
        owners = numbers & np.uint32((1 << self.bits) - 1)
        return numbers[owners == self.rank] >> np.uint32(self.bits)

    def to_first(self, parcel: T) -> list[T | None]:
        """The parcels of a step that sends something to worker 0, and nothing to the others."""
        return [parcel, *(None for _ in range(1, self.size))]

    def by_rank(self, ranks: Array) -> list[Array]:
        """For each worker, where in `ranks` its rank is."""
        ranks = ranks.astype(np.uint16)  # which NumPy sorts by radix
        order = np.argsort(ranks, kind="stable")
        stops = np.cumsum(np.bincount(ranks, minlength=self.size))
        return np.split(order, stops[:-1])

    def interleave(self, shares: list[Array]) -> Array:
        """Join each worker's values by local index into one array by vertex number, with 0 in the gaps."""
        joined = np.zeros((max(map(len, shares)), 1 << self.bits), shares[0].dtype)
        for rank, share in enumerate(shares):
            joined[: len(share), rank] = share
        return joined.ravel()
