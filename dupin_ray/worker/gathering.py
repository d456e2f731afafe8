"""Handing the driver the members of some rings, with their ids, components and edges. `connect`, `describe` is a relay.

Components are found in a graph that has a node for each account in each ring. Where no account is in two rings, its
vertex number may serve as its node.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import F64, I32, I64, U32, Mask
from dupin_ray.kernels.dense import lists
from dupin_ray.worker.bitmaps import renumber
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker

NO_ENDS = np.zeros((0, 2), np.uint32)


class RingAccounts(NamedTuple):
    """Accounts of rings. Each array has a value for each."""

    nodes: U32
    numbers: U32  # of their vertices
    rings: I32  # the numbers under which the rings are reported
    scores: I64  # in the metric's own fixed point
    shares: F64


class RingParcel(NamedTuple):
    """What one worker sends the driver: n accounts that it owns, and m edges. Edges come only as evidence."""

    accounts: RingAccounts
    ids: pa.Array  # (n,)
    is_target: Mask  # (n,)
    links: U32  # (l, 2), from worker 0 only: a node, and the least node in its component
    ends: U32  # (m, 2): the nodes of each edge's target and source
    weights: I64 | None  # (m,)


class Gatherer:
    """The part that describes `accounts`, which this worker owns. Every node is below `span`.

    `ends` (edges, 2) has the nodes of some of the rings' edges, and is overwritten. `evidence` is the edges that the
    driver is to be sent, with their weights if they have any.
    """

    def __init__(
        self, worker: Worker, accounts: RingAccounts, ends: U32, span: int, evidence: tuple[U32, I64 | None]
    ) -> None:
        self._worker = worker
        self._accounts = accounts
        self._ends = ends
        self._span = span
        self._evidence = evidence

    def connect(self) -> list[U32 | None]:
        """Find the components of the edges here, and send worker 0 links that connect the same nodes.

        A link joins a node to the least of its component, so there are fewer links than nodes.
        """
        links = self._links_to_roots(self._ends)
        del self._ends
        return self._worker.to_first(links[links[:, 0] != links[:, 1]])

    def describe(self, inbox: list[U32]) -> RingParcel:
        """Describe the accounts here. Worker 0 also joins the links that it was sent into the rings' components."""
        worker = self._worker
        ids, is_target = worker.part(Store).named(worker.own_vertices(self._accounts.numbers))
        links = NO_ENDS if worker.rank else self._links_to_roots(np.concatenate(inbox))
        worker.drop(Gatherer)
        return RingParcel(self._accounts, ids, is_target, links, *self._evidence)

    def _links_to_roots(self, ends: U32) -> U32:
        """Pair each node of the edges with the least in its component. This overwrites `ends`."""
        nodes = renumber(self._worker, self._span, ends)
        parents = np.arange(len(nodes), dtype=np.uint32)
        lists.connect(ends, parents)
        return np.stack([nodes, nodes[parents]], axis=1)
