"""This module runs the workers as Ray actors.

The driver submits all the steps of a relay at once, and their parcels travel through the object store. `inbox` lists
the parcels that were sent to a worker, in the order of their senders' ranks.
"""

from __future__ import annotations

import contextlib
import importlib
import os
import pickle
import socket
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import ray
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

from dupin_ray.base import memory
from dupin_ray.base.errors import ClusterError
from dupin_ray.base.options import Resources
from dupin_ray.cluster.failures import SAME_INSTALL, explained
from dupin_ray.cluster.placement import reserve
from dupin_ray.cluster.runtime import Connection
from dupin_ray.cluster.team import Call, Team, WorkerLost, bytes_in, usable_cores
from dupin_ray.kernels import jit
from dupin_ray.worker.worker import Worker

START_SECONDS = 120.0  # how long the actors may take to start, unless --wait allows more
SMALL_BYTES = 100_000  # up to this size, Ray sends a value with its call and not through the object store

# What a step returns: the result for the driver, one parcel for all workers, or a parcel for each.
RESULT, BROADCAST, PARCELS = "result", "broadcast", "parcels"

_COMPARED_MODULES = {"dupin_ray": "dupin-ray", "numpy": "NumPy", "numba": "Numba"}  # modules, and what errors call them


class DriverFacts(NamedTuple):
    """What a worker takes over from the driver when it starts."""

    host: str  # the name of the driver's machine
    path: list[str]  # the driver's sys.path
    environment: dict[str, str]  # variables to set
    modules: Sequence[str]  # those of the parts that the worker will be told to create


class DupinWorker:
    """The actor that wraps one `Worker`. The parcel that a worker sends itself skips the object store."""

    def __init__(self, rank: int, size: int, threads: int, driver: DriverFacts) -> None:
        if driver.host == socket.gethostname():  # so that callbacks from the driver's own modules can be imported
            sys.path += [folder for folder in driver.path if folder not in sys.path]
        os.environ.update(driver.environment)
        for module in driver.modules:  # now, while the other workers start too
            importlib.import_module(module)
        self._worker = Worker(rank, size, threads)
        self._own_parcel: Any = None  # what it sent itself in the step before
        self._bytes_sent = 0  # in the present relay

    def introduce(self) -> tuple[str, str, list[str]]:
        """Return the id of this actor's node, the node's name for messages, and its packages' versions."""
        name = f"{socket.gethostname()} ({ray.util.get_node_ip_address()})"
        return ray.get_runtime_context().get_node_id(), name, _versions()

    def step(self, instructions: list[Any], *inbox: Any) -> Any:
        """Run one step of a relay. The first has its arguments in `instructions`, and each later one takes the inbox.

        `instructions` is a plain list, which Ray encodes fastest. It holds the deferred calls to run first, the
        method's qualified name, its arguments, and RESULT, BROADCAST or PARCELS. A RESULT goes back with the bytes that
        this worker sent in the relay, and the seconds that it has spent on compiling so far.
        """
        _enter_folder_again()
        deferred, method, args, returns = instructions
        with memory.shortage_as_memory_error():  # Only this process knows how near it is to its cap.
            for earlier_method, earlier_args in deferred:
                self._worker.run(earlier_method, *earlier_args)
            if inbox:
                args = [self._open_inbox(inbox)]
            result = self._worker.run(method, *args)
        if returns == RESULT:
            bytes_sent, self._bytes_sent = self._bytes_sent, 0
            return _packed((result, bytes_sent, jit.seconds_compiling()))
        if returns == BROADCAST:
            return self._broadcast(result)
        return self._scatter(result)

    def _open_inbox(self, inbox: Sequence[Any]) -> list[Any]:
        """Unpack the parcels of the inbox, and put in the one that this worker kept for itself."""
        parcels = [_unpacked(parcel) for parcel in inbox]
        parcels[self._worker.rank] = self._own_parcel
        self._own_parcel = None
        return parcels

    def _broadcast(self, parcel: Any) -> Any:
        """Keep a parcel that is for all workers, and return it packed for the others."""
        others = self._worker.size - 1
        self._own_parcel = parcel
        self._bytes_sent += others * bytes_in(parcel)
        return _packed(parcel if others else None)

    def _scatter(self, parcels: list[Any]) -> Any:
        """Keep this worker's own parcel, and return the others packed, by rank, with a packed None in its place.

        Ray wants a list of as many values as there are workers, but a bare value if there is one.
        """
        rank = self._worker.rank
        outbox = list(parcels)
        self._own_parcel = outbox[rank]
        outbox[rank] = None
        self._bytes_sent += bytes_in(outbox)
        return [_packed(parcel) for parcel in outbox] if len(outbox) > 1 else _packed(None)


def _packed(value: Any) -> Any:
    """Pickle a small value, since Ray passes bytes as they are, and leave a large one to Ray.

    Ray's own serialization copies nothing, but would be a third of the time of a small step.
    """
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL) if bytes_in(value) < SMALL_BYTES else value


def _unpacked(value: Any) -> Any:
    """Undo `_packed`. Only a pickle is `bytes`, since `bytes_in` counts plain bytes as small."""
    return pickle.loads(value) if isinstance(value, bytes) else value


_Actor: Any = ray.remote(DupinWorker)


class RayTeam(Team):
    """A team of one actor for each worker: on a user's cluster in a placement group, and on a private Ray in none.

    The team takes over `connection`, and closes it. `recovering` says that it replaces a lost team, and so may settle
    for fewer CPUs. The actors import `modules` as they start.
    """

    def __init__(self, connection: Connection, resources: Resources, recovering: bool, modules: Sequence[str]) -> None:
        self._connection = connection
        self._group = None  # the placement group, which holds the workers' CPUs on a user's cluster
        self._actors: list[Any] = []
        self._scattering_steps: list[Any] = []  # each actor's `step`, set to return a parcel for every worker
        try:
            if connection.private:
                workers = resources.workers or 1
                self.threads = [resources.threads or max(1, usable_cores() // workers)] * workers
            else:
                self._group, self.threads = reserve(resources, recovering)
            self._seconds_compiling_by_rank = [0.0] * self.size
            self._start_actors(modules, timeout=max(resources.wait, START_SECONDS))
        except BaseException:
            self.close()
            raise

    def run(self, steps: Sequence[Callable[..., Any]], args_by_rank: Sequence[Sequence[Any]]) -> list[Any]:
        if not self._connection.alive:  # or Ray would start a default cluster of its own
            raise WorkerLost("The Ray that held the workers was shut down")
        with explained():
            answers = ray.get(self._submit(steps, args_by_rank, self._take_deferred()))
        results, sent_bytes, totals = zip(*map(_unpacked, answers), strict=True)
        self.barriers += 1
        self.bytes_exchanged += sum(sent_bytes)
        # The workers compile side by side, so the slowest one counts.
        earlier_totals = self._seconds_compiling_by_rank
        self.seconds_compiling += max(now - before for now, before in zip(totals, earlier_totals, strict=True))
        self._seconds_compiling_by_rank = list(totals)
        return list(results)

    def close(self) -> None:
        """End the actors, free their CPUs, and close the connection. A second call does nothing."""
        actors, self._actors = self._actors, []
        group, self._group = self._group, None
        self._scattering_steps = []
        try:
            if self._connection.alive:
                with contextlib.suppress(ValueError, ray.exceptions.RayError):  # the cluster may be gone already
                    for actor in actors:
                        ray.kill(actor)
                    if group is not None:
                        ray.util.remove_placement_group(group)
        finally:
            self._connection.close()

    def _start_actors(self, modules: Sequence[str], timeout: float) -> None:
        """Start an actor for each rank, wait for them all, and raise unless they have the driver's versions."""
        _enter_folder_again()
        path = [os.path.abspath(folder) for folder in sys.path]
        driver = DriverFacts(socket.gethostname(), path, self._connection.environment, modules)
        with explained():
            for rank, threads in enumerate(self.threads):
                actor_class = _Actor.options(**self._actor_options(rank))
                self._actors.append(actor_class.remote(rank, self.size, threads, driver))
            self._scattering_steps = [actor.step.options(num_returns=self.size) for actor in self._actors]
            # An actor whose node went before it could start would be awaited for ever.
            introductions = ray.get([actor.introduce.remote() for actor in self._actors], timeout=timeout)
        _enter_folder_again()
        for _, name, versions in introductions:
            _check_versions(name, versions)
        self.nodes = len({node for node, _, _ in introductions})

    def _submit(
        self, steps: Sequence[Callable[..., Any]], args_by_rank: Sequence[Sequence[Any]], deferred: Sequence[Call]
    ) -> list[Any]:
        """Submit every step at once, each with references to its parcels. Return references to the results."""
        ranks = range(self.size)
        inboxes: list[list[Any]] = [[] for _ in ranks]
        for place, step in enumerate(steps, 1):
            returns = _what_it_returns(step, is_last=place == len(steps))
            scatters = returns == PARCELS and self.size > 1
            sent = []  # for each sender, one reference, or if it scatters a list with one for each receiver
            for rank in ranks:
                deferred_calls = [list(call) for call in deferred]
                instructions = [deferred_calls, step.__qualname__, list(args_by_rank[rank]), returns]
                method = self._scattering_steps[rank] if scatters else self._actors[rank].step
                sent.append(method.remote(instructions, *inboxes[rank]))
            inboxes = [[outbox[rank] for outbox in sent] if scatters else sent for rank in ranks]
            # Only the first step carries the deferred calls and the arguments.
            deferred = ()
            args_by_rank = [()] * self.size
        return sent

    def _actor_options(self, rank: int) -> dict[str, Any]:
        """Ray's options for one actor: its bundle of the placement group, or no CPUs on a private Ray."""
        if self._group is None:
            return {"num_cpus": 0, "enable_task_events": False}
        strategy = PlacementGroupSchedulingStrategy(self._group, rank)
        return {"num_cpus": self.threads[rank], "scheduling_strategy": strategy, "enable_task_events": False}


def _what_it_returns(step: Callable[..., Any], is_last: bool) -> str:
    """RESULT for the last step of a relay, BROADCAST for an earlier one with `@broadcasts`, and else PARCELS."""
    if is_last:
        return RESULT
    return BROADCAST if hasattr(step, "broadcasts") else PARCELS


def _enter_folder_again() -> None:
    """If the current folder has been deleted, enter the new one of the same name, or else the root.

    Nodes that share a disk each unpack a job's working_dir anew, under the processes that are in it already. Neither
    Numba nor `ray.init` works in a folder that has been deleted.
    """
    try:
        os.getcwd()
    except FileNotFoundError:
        try:
            os.chdir(os.readlink("/proc/self/cwd").removesuffix(" (deleted)"))
        except OSError:
            os.chdir(os.sep)


def _versions() -> list[str]:
    """The names and versions of the packages that decide what a worker computes. Ray checks only Ray and Python."""
    return [f"{name} {importlib.import_module(module).__version__}" for module, name in _COMPARED_MODULES.items()]


def _check_versions(node: str, versions: list[str]) -> None:
    """Raise unless the `versions` of the worker on `node` are those of this process."""
    differing = {there: here for there, here in zip(versions, _versions(), strict=True) if there != here}
    if differing:
        theirs, ours = " and ".join(differing), " and ".join(differing.values())
        raise ClusterError(f"The worker on {node} has {theirs}, and the driver has {ours}. {SAME_INSTALL}")
