"""This module reserves CPUs on a user's cluster: by default one worker on each node that has CPUs, with all of them.

The reservation is a Ray placement group, with one bundle of CPUs for each worker.
"""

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
    """The CPUs that a team asks for."""

    cpus: list[int]  # of each worker
    apart: bool  # whether each has a node to itself


def reserve(resources: Resources, recovering: bool) -> tuple[Any, list[int]]:
    """Return a placement group that is ready, and each worker's CPUs. Raise if there is no room in time.

    A team that is `recovering` replaces a lost one, and after RECOVERY_SECONDS makes do with the CPUs that are free.
    """
    began = time.monotonic()
    if resources.workers and not resources.threads:
        # Each worker is to have all of a node, so give the nodes time to arrive before the team takes its shape.
        patience = resources.wait
        if recovering and _node_cpus(free=False):
            patience = min(RECOVERY_SECONDS, resources.wait)
        _wait_for_nodes(resources.workers, began + patience)
    if not _node_cpus(free=False):
        # An autoscaler may have no node up yet. A first group has it start one, whose CPUs then shape the team.
        group, _ = _wait_for_room(resources, recovering, began)
        ray.util.remove_placement_group(group)
    return _wait_for_room(resources, recovering, began)


def _wait_for_nodes(wanted: int, deadline: float) -> None:
    """Wait until a cluster that can grow has `wanted` nodes with CPUs, or until `deadline` by the monotonic clock.

    The nodes are asked for with a placement group, which is then given up. If the autoscaler refuses so many, half as
    many are asked for, and so on.
    """
    nodes = len(_node_cpus(free=False))
    if nodes >= wanted or (nodes and not _has_autoscaler()):
        return
    log.warning("Waiting up to %.0f s for %d node(s), and there are %d.", deadline - time.monotonic(), wanted, nodes)
    while nodes < wanted and time.monotonic() < deadline:
        group = _request(_TeamShape([1] * wanted, apart=True))
        try:
            while nodes < wanted and time.monotonic() < deadline and not _is_refused(group):
                time.sleep(LOOK_SECONDS / 4)
                before = nodes
                nodes = len(_node_cpus(free=False))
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
    """Ask for a placement group, and return it with each bundle's CPUs once it is ready.

    Raise once `resources.wait` seconds have passed since `began`. A group that waits is what an autoscaler sees. It is
    replaced by one of another shape whenever that suits the free CPUs better.
    """
    shape = _fitted_shape(_node_cpus(free=False), resources.workers, resources.threads)
    told = False  # whether the log has said that the run is waiting
    group = _request(shape)
    try:
        while not group.wait(LOOK_SECONDS):
            waited = time.monotonic() - began
            free = _node_cpus(free=True)
            making_do = recovering and free and waited >= min(RECOVERY_SECONDS, resources.wait)
            if making_do:
                better = _fitted_shape(free, workers=None, threads=None)
            else:
                better = _fitted_shape(free, resources.workers, resources.threads)
            if sum(better.cpus) > sum(free):
                # That shape has no room either, and would settle for too little once the nodes are free.
                better = _fitted_shape(_node_cpus(free=False), resources.workers, resources.threads)
            grace = 2 * LOOK_SECONDS if better != shape else 0  # A new shape gets its chance, even at the deadline.
            if waited >= resources.wait + grace:
                raise ClusterError(
                    f"After {waited:.0f} s the cluster still has no room: {_shortfall(shape, free)}. "
                    "Lower --workers or --threads, add nodes, close any Graph that holds CPUs, or raise --wait."
                )
            if not told:
                log.warning("Waiting up to %.0f s for the cluster: %s.", resources.wait, _shortfall(shape, free))
                told = True
            if better != shape and not group.wait(0.1):  # The old group may have become ready just now.
                ray.util.remove_placement_group(group)
                group = _request(better)
                shape = better
    except BaseException:
        ray.util.remove_placement_group(group)
        raise
    return group, shape.cpus


def _request(shape: _TeamShape) -> Any:
    """Ask for a placement group of this shape, and return it without waiting for it to be ready."""
    bundles = [{"CPU": cpus} for cpus in shape.cpus]
    strategy = "STRICT_SPREAD" if shape.apart else "SPREAD"
    return ray.util.placement_group(bundles, strategy)


def _fitted_shape(nodes: list[int], workers: int | None, threads: int | None) -> _TeamShape:
    """Fit `workers` workers of `threads` CPUs each to `nodes`, which has each node's CPUs, largest first.

    Without `workers` there is one for each node that is large enough, and without `threads` each takes as many CPUs as
    it can. What does not fit is asked for all the same.
    """
    nodes = [cpus for cpus in nodes if cpus >= (threads or 1)]
    workers = workers or len(nodes) or 1
    if workers <= len(nodes):
        return _TeamShape([threads or cpus for cpus in nodes[:workers]], apart=True)
    # Workers must share nodes. Each gets the most CPUs with which all of them fit, or else one.
    fitting = (n for n in range(max(nodes, default=0), 0, -1) if sum(cpus // n for cpus in nodes) >= workers)
    return _TeamShape([threads or next(fitting, 1)] * workers, apart=False)


def _node_cpus(*, free: bool) -> list[int]:
    """How many whole CPUs each living node has, or has `free`, largest first. Nodes with none are left out."""
    nodes = {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}
    if free:
        nodes = {name: left for name, left in available_resources_per_node().items() if name in nodes}
    return sorted((int(node["CPU"]) for node in nodes.values() if node.get("CPU", 0) >= 1), reverse=True)


def _shortfall(shape: _TeamShape, free: list[int]) -> str:
    """Words for a message that set what `shape` wants against what the cluster has, and has `free`."""
    nodes = _node_cpus(free=False)
    return (
        f"wanted {len(shape.cpus)} worker(s) with {sum(shape.cpus)} CPU(s) in all, "
        f"and there are {len(nodes)} node(s) with {sum(nodes)} CPU(s), {sum(free)} of them free"
    )
