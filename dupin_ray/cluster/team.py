"""A team is the driver's handle on the workers: it calls a method on all of them, or has them pass parcels along."""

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
    """The workers of one run, wherever they are. A subclass provides `threads`, `run` and `close`.

    Methods are given unbound, as in `team.call(Part.method, ...)`, and each worker runs them on its own part of that
    class.
    """

    threads: list[int]  # of each worker
    _deferred: Sequence[Call] = ()  # the calls that will run before the next relay
    nodes = 1  # how many machines the workers are on
    barriers = 0  # how often the driver has waited for the workers
    bytes_exchanged = 0  # of the arrays that workers have sent to other workers
    seconds_compiling = 0.0  # for which compiling kernels has held up the relays

    @property
    def size(self) -> int:
        """The number of workers."""
        return len(self.threads)

    def create(self, part: type, *args: Any) -> None:
        """Have every worker make `part(worker, *args)`, in place of any part of that class that it has."""
        self.call(Worker.create, part, *args)

    def drop(self, *parts: type) -> None:
        """Have every worker let go of its parts of these classes."""
        self.call(Worker.drop, *parts)

    def keep_only(self, *parts: type) -> None:
        """Have every worker let go of all its parts but those of these classes."""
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
        """Run a relay as `relay` does, but with each worker's own arguments for the first step."""

    @abstractmethod
    def close(self) -> None:
        """End the workers, and free all that they hold."""

    def _take_deferred(self) -> Sequence[Call]:
        """Return the deferred calls, and forget them."""
        deferred, self._deferred = self._deferred, ()
        return deferred


class LocalTeam(Team):
    """A team of `size` workers in this process, each with so many `threads`.

    A real run makes it with one worker. With more, they run one after the other, which lets tests see what a large team
    would send and hold.
    """

    def __init__(self, threads: int, size: int = 1) -> None:
        self.threads = [threads] * size
        self._workers = [Worker(rank, size, threads) for rank in range(size)]

    def run(self, steps: Sequence[Callable[..., Any]], args_by_rank: Sequence[Sequence[Any]]) -> list[Any]:
        compiling_before = jit.seconds_compiling()
        for method, args in self._take_deferred():
            for worker in self._workers:
                worker.run(method, *args)
        for place, step in enumerate(steps, 1):
            results = [worker.run(step.__qualname__, *args_by_rank[worker.rank]) for worker in self._workers]
            if place < len(steps):
                # A step with `@broadcasts` returns one parcel for all, and any other a list with one for each.
                broadcasts = hasattr(step, "broadcasts")
                outboxes = [[result] * self.size if broadcasts else result for result in results]
                args_by_rank = [[self._inbox(outboxes, rank)] for rank in range(self.size)]
        self.barriers += 1
        self.seconds_compiling += jit.seconds_compiling() - compiling_before
        return results

    def close(self) -> None:
        for worker in self._workers:
            worker.close()

    def _inbox(self, outboxes: list[list[Any]], rank: int) -> list[Any]:
        """The parcels for worker `rank`, by sender, where `outboxes[sender][receiver]` is a parcel.

        Other workers' parcels are copied, as they would be on their way through Ray, and their bytes are counted.
        """
        inbox = [outbox[rank] if sender == rank else deepcopy(outbox[rank]) for sender, outbox in enumerate(outboxes)]
        from_others = inbox[:rank] + inbox[rank + 1 :]
        self.bytes_exchanged += bytes_in(from_others)
        return inbox


def bytes_in(parcel: Any) -> int:
    """The bytes of all the arrays in a parcel, however deep in dataclasses, dicts, lists and tuples they lie."""
    if dataclasses.is_dataclass(parcel):
        parcel = vars(parcel)
    if isinstance(parcel, dict):
        parcel = list(parcel.values())
    if isinstance(parcel, list | tuple):
        return sum(map(bytes_in, parcel))
    return getattr(parcel, "nbytes", 0)


def usable_cores() -> int:
    """The cores that this process may use, within its container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with contextlib.suppress(OSError, ValueError):  # Without a quota the file is missing, or says "max".
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, math.ceil(quota / period))
    return cores
