"""Workers as Ray actors. A relay is submitted whole, and its parcels travel through the object store."""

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

from dupin_ray.base.errors import ClusterError
from dupin_ray.base.options import Resources
from dupin_ray.cluster.failures import SAME_INSTALL, explained
from dupin_ray.cluster.placement import reserve
from dupin_ray.cluster.runtime import Connection
from dupin_ray.cluster.team import Team, WorkerLost, bytes_in, usable_cores
from dupin_ray.kernels import jit
from dupin_ray.worker.worker import Worker

START_SECONDS = 120.0
SMALL = 100_000  # bytes, up to which Ray sends a value with its call

_COMPARED = {"dupin_ray": "dupin-ray", "numpy": "NumPy", "numba": "Numba"}


class DriverFacts(NamedTuple):
    """What a worker takes over from the driver when it starts."""

    host: str
    path: list[str]  # the driver's sys.path
    environment: dict[str, str]
    modules: Sequence[str]  # those of the parts that the worker will be told to create


class DupinWorker:
    """A Worker behind Ray's calling convention. The parcel that it sends itself skips the object store."""

    def __init__(self, rank: int, size: int, threads: int, driver: DriverFacts) -> None:
        if driver.host == socket.gethostname():  # so that callbacks from the driver's own modules can be imported
            sys.path += [folder for folder in driver.path if folder not in sys.path]
        os.environ.update(driver.environment)
        for module in driver.modules:  # now, while the other workers start too
            importlib.import_module(module)
        self._worker = Worker(rank, size, threads)
        self._kept: Any = None
        self._sent = 0

    def introduce(self) -> tuple[str, str, list[str]]:
        """Its node's id and name, and its versions."""
        name = f"{socket.gethostname()} ({ray.util.get_node_ip_address()})"
        return ray.get_runtime_context().get_node_id(), name, _versions()

    def step(self, order: list[Any], *inbox: Any) -> Any:
        """`order` is the method, what it returns, and its arguments, or else None if it takes the inbox."""
        _enter_folder_again()
        (method, returns, args), rank, size = order, self._worker.rank, self._worker.size
        if args is None:
            args = [[self._kept if sender == rank else _unpacked(parcel) for sender, parcel in enumerate(inbox)]]
            self._kept = None
        result = self._worker.run(method, *args)
        if returns == "result":
            sent, self._sent = self._sent, 0
            return _packed((result, sent, jit.seconds_compiling()))
        if returns == "broadcast":
            self._kept, self._sent = result, self._sent + (size - 1) * bytes_in(result)
            return _packed(result) if size > 1 else b""
        self._kept, outbox = result[rank], [*result[:rank], None, *result[rank + 1 :]]
        self._sent += bytes_in(outbox)
        return list(map(_packed, outbox)) if size > 1 else b""


def _packed(value: Any) -> Any:
    """Ray passes bytes as they are. Its own way copies nothing, but would be a third of the time of a small step."""
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL) if bytes_in(value) < SMALL else value


def _unpacked(value: Any) -> Any:
    return pickle.loads(value) if isinstance(value, bytes) else value


_Actor: Any = ray.remote(DupinWorker)


class RayTeam(Team):
    def __init__(self, connection: Connection, resources: Resources, recovering: bool, modules: Sequence[str]) -> None:
        self._connection, self._group = connection, None
        self._actors: list[Any] = []
        try:
            if connection.private:
                workers = resources.workers or 1
                self.threads = [resources.threads or max(1, usable_cores() // workers)] * workers
            else:
                self._group, self.threads = reserve(resources, recovering)
            self._compiled = [0.0] * self.size
            _enter_folder_again()
            path = [os.path.abspath(folder) for folder in sys.path]
            driver = DriverFacts(socket.gethostname(), path, connection.environment, modules)
            with explained():
                for rank, threads in enumerate(self.threads):
                    self._actors.append(_Actor.options(**self._place(rank)).remote(rank, self.size, threads, driver))
                self._dealers = [actor.step.options(num_returns=self.size) for actor in self._actors]
                # An actor whose node went before it could start would be awaited for ever.
                nodes = ray.get(
                    [actor.introduce.remote() for actor in self._actors], timeout=max(resources.wait, START_SECONDS)
                )
            _enter_folder_again()
            for _, name, versions in nodes:
                _check_versions(name, versions)
            self.nodes = len({node for node, _, _ in nodes})
        except BaseException:
            self.close()
            raise

    def run(self, steps: Sequence[Callable[..., Any]], args_by_rank: Sequence[Sequence[Any]]) -> list[Any]:
        if not self._connection.alive:  # or Ray would start a default cluster of its own
            raise WorkerLost("The Ray that held the workers was shut down")
        with explained():
            inputs: list[Sequence[Any]] = [[list(args)] for args in args_by_rank]
            for step in steps[:-1]:
                if hasattr(step, "broadcasts") or self.size == 1:
                    returns = "broadcast" if hasattr(step, "broadcasts") else "parcels"
                    sent = [[parcel] * self.size for parcel in self._submit(step, returns, 1, inputs)]
                else:
                    sent = self._submit(step, "parcels", self.size, inputs)
                inputs = [[None, *(outbox[rank] for outbox in sent)] for rank in range(self.size)]
            answers = ray.get(self._submit(steps[-1], "result", 1, inputs))
        results, sent_bytes, compiled = zip(*map(_unpacked, answers), strict=True)
        self.barriers += 1
        self.bytes_exchanged += sum(sent_bytes)
        self.seconds_compiling += max(now - before for now, before in zip(compiled, self._compiled, strict=True))
        self._compiled = list(compiled)
        return list(results)

    def close(self) -> None:
        actors, group, self._actors, self._dealers, self._group = self._actors, self._group, [], [], None
        try:
            if self._connection.alive:
                with contextlib.suppress(ValueError, ray.exceptions.RayError):  # the cluster may be gone already
                    for actor in actors:
                        ray.kill(actor)
                    if group is not None:
                        ray.util.remove_placement_group(group)
        finally:
            self._connection.close()

    def _submit(self, step: Callable[..., Any], returns: str, count: int, inputs: list[Sequence[Any]]) -> list[Any]:
        return [
            (actor.step if count == 1 else dealer).remote([step.__qualname__, returns, args], *inbox)
            for actor, dealer, (args, *inbox) in zip(self._actors, self._dealers, inputs, strict=True)
        ]

    def _place(self, rank: int) -> dict[str, Any]:
        if self._group is None:
            return {"num_cpus": 0, "enable_task_events": False}
        strategy = PlacementGroupSchedulingStrategy(self._group, rank)
        return {"num_cpus": self.threads[rank], "scheduling_strategy": strategy, "enable_task_events": False}


def _enter_folder_again() -> None:
    """Nodes that share a disk each unpack a job's working_dir anew, under the processes that are in it already.

    Neither Numba nor `ray.init` works in a folder that has been deleted.
    """
    try:
        os.getcwd()
    except FileNotFoundError:
        try:
            os.chdir(os.readlink("/proc/self/cwd").removesuffix(" (deleted)"))
        except OSError:
            os.chdir(os.sep)


def _versions() -> list[str]:
    """Those that decide what a worker computes. Ray itself compares only Ray and Python."""
    return [f"{name} {importlib.import_module(module).__version__}" for module, name in _COMPARED.items()]


def _check_versions(node: str, versions: list[str]) -> None:
    if differing := [pair for pair in zip(versions, _versions(), strict=True) if pair[0] != pair[1]]:
        theirs, ours = map(" and ".join, zip(*differing, strict=True))
        raise ClusterError(f"The worker on {node} has {theirs}, and the driver has {ours}. {SAME_INSTALL}")
