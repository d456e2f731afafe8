"""The driver's view of the workers: it calls a method on all of them, or has them pass parcels along."""

import contextlib
import dataclasses
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any, TypeVar

from dupin_ray.base.errors import ClusterError
from dupin_ray.kernels import jit
from dupin_ray.worker.worker import Worker

T = TypeVar("T")
Call = tuple[str, Sequence[Any]]  # a method's qualified name, and its arguments


class WorkerLost(ClusterError):
    """An actor, a node or an object is gone. The team is of no more use, but a new one can do the work again."""


class Team(ABC):
    """Each time that the driver waits for the workers counts as one barrier."""

    threads: list[int]  # of each worker
    _deferred: Sequence[Call] = ()
    nodes = 1
    barriers = 0
    bytes_exchanged = 0
    seconds_compiling = 0.0

    @property
    def size(self) -> int:
        return len(self.threads)

    def create(self, part: type, *args: Any) -> None:
        self.call(Worker.create, part, *args)

    def drop(self, *parts: type) -> None:
        self.call(Worker.drop, *parts)

    def keep_only(self, *parts: type) -> None:
        self.call(Worker.keep_only, *parts)

    def call(self, method: Callable[..., T], *args: Any) -> list[T]:
        """Run a method of a part on every worker, and return the results by rank."""
        return self.relay(method, args=args)

    def defer(self, method: Callable[..., Any], *args: Any) -> None:
        """Have every worker run a method just before the next relay, which saves a barrier.

        Its result is dropped, and an error in it is raised by that relay.
        """
        self._deferred = [*self._deferred, (method.__qualname__, list(args))]

    def relay(self, *steps: Callable[..., Any], args: Sequence[Any] = ()) -> list[Any]:
        """Run the steps in turn on every worker, and return the last one's results by rank.

        The first step takes `args`. Each but the last returns a parcel for every worker, and the next step takes the
        list of those sent to it. The driver waits once, and does not open the parcels.
        """
        return self.run(steps, [args] * self.size)

    @abstractmethod
    def run(self, steps: Sequence[Callable[..., Any]], args_by_rank: Sequence[Sequence[Any]]) -> list[Any]:
        """A relay in which each worker has its own arguments."""

    @abstractmethod
    def close(self) -> None: ...

    def _take_deferred(self) -> Sequence[Call]:
        deferred, self._deferred = self._deferred, ()
        return deferred


class LocalTeam(Team):
    """Workers in this process. A run has one; more take turns, which shows what a large team would send and hold."""

    def __init__(self, threads: int, size: int = 1) -> None:
        self.threads = [threads] * size
        self._workers = [Worker(rank, size, threads) for rank in range(size)]

    def run(self, steps: Sequence[Callable[..., Any]], args_by_rank: Sequence[Sequence[Any]]) -> list[Any]:
        compiled = jit.seconds_compiling()
        for method, args in self._take_deferred():
            for worker in self._workers:
                worker.run(method, *args)
        for place, step in enumerate(steps, 1):
            results = [worker.run(step.__qualname__, *args_by_rank[worker.rank]) for worker in self._workers]
            if place < len(steps):
                outboxes = [[result] * self.size if hasattr(step, "broadcasts") else result for result in results]
                args_by_rank = [[self._inbox(outboxes, rank)] for rank in range(self.size)]
        self.barriers += 1
        self.seconds_compiling += jit.seconds_compiling() - compiled
        return results

    def close(self) -> None:
        for worker in self._workers:
            worker.close()

    def _inbox(self, outboxes: list[list[Any]], rank: int) -> list[Any]:
        """Other workers' parcels are copied, as they would be on their way through Ray."""
        inbox = [outbox[rank] if sender == rank else deepcopy(outbox[rank]) for sender, outbox in enumerate(outboxes)]
        self.bytes_exchanged += bytes_in(inbox[:rank] + inbox[rank + 1 :])
        return inbox


def bytes_in(parcel: Any) -> int:
    """The size of the arrays in a parcel."""
    if dataclasses.is_dataclass(parcel):
        parcel = vars(parcel)
    if isinstance(parcel, dict):
        parcel = list(parcel.values())
    return sum(map(bytes_in, parcel)) if isinstance(parcel, list | tuple) else getattr(parcel, "nbytes", 0)


def usable_cores() -> int:
    """The cores that this process may use, within its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with contextlib.suppress(OSError, ValueError):
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, math.ceil(quota / period))
    return cores
