"""Reserving CPUs on a user's cluster: by default one worker on each node that has some, with all of them."""

from __future__ import annotations

import time
from typing import Any, NamedTuple

import ray
from ray._private.state import available_resources_per_node
from ray.core.generated.autoscaler_pb2 import GetClusterStatusReply  # type: ignore[attr-defined]
from ray.experimental.internal_kv import _internal_kv_get, internal_kv_get_gcs_client

from dupin_ray.base.errors import ClusterError
from dupin_ray.base.options import Resources
from dupin_ray.base.progress import log

LOOK_SECONDS = 2.0  # between two looks at a cluster that has no room yet
RECOVERY_SECONDS = 20.0  # after a loss, how long to wait for the same room before making do with less
ARRIVAL_SECONDS = 60.0  # how long after one node to expect another, where no autoscaler says if one will come


class _TeamShape(NamedTuple):
    cpus: list[int]  # of each worker
    apart: bool  # whether each has a node to itself


def reserve(resources: Resources, recovering: bool) -> tuple[Any, list[int]]:
    """Return a placement group that is ready, and each bundle's CPUs."""
    began = time.monotonic()
    if resources.workers and not resources.threads:
        patience = min(RECOVERY_SECONDS, resources.wait) if recovering and _cpus(free=False) else resources.wait
        _wait_for_nodes(resources.workers, began + patience)
    if not _cpus(free=False):  # an autoscaler may have no node up yet, and nothing can be shaped to fit none
        group, _ = _wait_for_room(resources, recovering, began)
        ray.util.remove_placement_group(group)
    return _wait_for_room(resources, recovering, began)


def _wait_for_nodes(wanted: int, deadline: float) -> None:
    """Ask a cluster that can grow for a node for each worker. If it has a limit, ask for half as many, and so on."""
    nodes = len(_cpus(free=False))
    if nodes >= wanted or (nodes and not _has_autoscaler()):
        return
    log.warning("Waiting up to %.0f s for %d node(s), and there are %d.", deadline - time.monotonic(), wanted, nodes)
    while nodes < wanted and time.monotonic() < deadline:
        group = _request(_TeamShape([1] * wanted, apart=True))
        try:
            while nodes < wanted and time.monotonic() < deadline and not _is_refused(group):
                time.sleep(LOOK_SECONDS / 4)
                before, nodes = nodes, len(_cpus(free=False))
                if nodes > before and not _has_autoscaler():
                    deadline = min(deadline, time.monotonic() + ARRIVAL_SECONDS)
        finally:
            ray.util.remove_placement_group(group)
        wanted = (wanted + 1) // 2 if wanted > 1 else 0


def _has_autoscaler() -> bool:
    """Whether the second version of the autoscaler runs, as it does under `ray up` and KubeRay."""
    return _internal_kv_get(b"__autoscaler_v2_enabled", namespace=b"__autoscaler") == b"1"


def _is_refused(group: Any) -> bool:
    """Whether the autoscaler has found that it cannot start the nodes for a group."""
    if not _has_autoscaler():
        return False
    reply = GetClusterStatusReply.FromString(internal_kv_get_gcs_client().get_cluster_status())
    return any(group.id.hex() in gang.details for gang in reply.autoscaling_state.infeasible_gang_resource_requests)


def _wait_for_room(resources: Resources, recovering: bool, began: float) -> tuple[Any, list[int]]:
    """Ask for a placement group, and return it with each bundle's CPUs once it is ready. Raise if that takes too long.

    A group that waits is what an autoscaler sees. It is reshaped whenever the free CPUs change.
    """
    shape = _shape(_cpus(free=False), resources.workers, resources.threads)
    told = False  # whether the log has said that the run is waiting
    group = _request(shape)
    try:
        while not group.wait(LOOK_SECONDS):
            waited, free = time.monotonic() - began, _cpus(free=True)
            making_do = recovering and free and waited >= min(RECOVERY_SECONDS, resources.wait)
            better = _shape(free, None, None) if making_do else _shape(free, resources.workers, resources.threads)
            if sum(better.cpus) > sum(free):  # it fits no better, and would settle for less once the nodes are free
                better = _shape(_cpus(free=False), resources.workers, resources.threads)
            if waited >= resources.wait + (2 * LOOK_SECONDS if better != shape else 0):
                raise ClusterError(
                    f"After {waited:.0f} s the cluster still has no room: {_shortfall(shape, free)}. "
                    "Lower --workers or --threads, add nodes, close any Graph that holds CPUs, or raise --wait."
                )
            if not told:
                log.warning("Waiting up to %.0f s for the cluster: %s.", resources.wait, _shortfall(shape, free))
                told = True
            if better != shape and not group.wait(0.1):
                ray.util.remove_placement_group(group)
                group, shape = _request(better), better
    except BaseException:
        ray.util.remove_placement_group(group)
        raise
    return group, shape.cpus


def _request(shape: _TeamShape) -> Any:
    return ray.util.placement_group([{"CPU": n} for n in shape.cpus], "STRICT_SPREAD" if shape.apart else "SPREAD")


def _shape(nodes: list[int], workers: int | None, threads: int | None) -> _TeamShape:
    """Fit workers to nodes of these CPUs, largest first. What does not fit is asked for all the same."""
    nodes = [cpus for cpus in nodes if cpus >= (threads or 1)]
    workers = workers or len(nodes) or 1
    if workers <= len(nodes):
        return _TeamShape([threads or cpus for cpus in nodes[:workers]], apart=True)
    fitting = (n for n in range(max(nodes, default=0), 0, -1) if sum(cpus // n for cpus in nodes) >= workers)
    return _TeamShape([threads or next(fitting, 1)] * workers, apart=False)


def _cpus(*, free: bool) -> list[int]:
    """The whole CPUs of each node that has any, largest first."""
    nodes = {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}
    if free:
        nodes = {name: left for name, left in available_resources_per_node().items() if name in nodes}
    return sorted((int(node["CPU"]) for node in nodes.values() if node.get("CPU", 0) >= 1), reverse=True)


def _shortfall(shape: _TeamShape, free: list[int]) -> str:
    nodes = _cpus(free=False)
    return (
        f"wanted {len(shape.cpus)} worker(s) with {sum(shape.cpus)} CPU(s) in all, "
        f"and there are {len(nodes)} node(s) with {sum(nodes)} CPU(s), {sum(free)} of them free"
    )
