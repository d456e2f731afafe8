"""The accounts of the rings that are reported, members and counterparties alike, on their way to the Gatherers.

The Gatherers find components in a graph with one node for each account in each ring. That node stands for all the
parties that the account is in the ring.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from dupin_ray.base.arrays import I32, I64, U32
from dupin_ray.base.chance import NAT
from dupin_ray.cluster.team import Team
from dupin_ray.surprise.edges import RingEdges
from dupin_ray.surprise.found import FoundRings
from dupin_ray.surprise.merging import Merged
from dupin_ray.surprise.normal.expecting import Normal
from dupin_ray.worker.gathering import NO_ENDS, Gatherer, RingAccounts
from dupin_ray.worker.worker import Worker

SCORE_SCALE = NAT.bit_length()  # A party's evidence is in units of 1 / NAT, and its score is half of that.


class Roster:
    """The nodes of the first `most` rings that stand. Rings are reported under numbers from 1, by falling surprise."""

    def __init__(self, found: Sequence[FoundRings], merged: Merged, most: int) -> None:
        self._found = found
        parties = merged.parties
        self.reported = merged.standing[:most]  # places among all rings
        ring_numbers = np.zeros(len(merged.same_as), np.int64)
        ring_numbers[self.reported] = np.arange(1, len(self.reported) + 1)
        self._listed = np.flatnonzero(merged.is_kept & (ring_numbers[parties.rings] > 0))  # among all parties
        keys = ring_numbers[parties.rings[self._listed]] << 32 | parties.accounts[self._listed]
        keys, self._node_of_listed = np.unique(keys, return_inverse=True)

        # These go by node.
        self._rings: I32 = (keys >> 32).astype(np.int32)
        self._accounts: U32 = keys.astype(np.uint32)
        self.is_member = self._by_node(merged.is_member) > 0
        self.is_paid = self._by_node(parties.is_paid) > 0
        self.is_payer = self._by_node(~parties.is_paid) > 0

    def hand_over(self, team: Team, evidence: bool) -> None:
        """Have the workers create their Gatherers, which with `evidence` list the edges too."""
        found = self._found
        party_counts = [len(own.is_kept) for own in found]
        nodes = np.full(sum(party_counts), -1, np.int64)
        nodes[self._listed] = self._node_of_listed
        nodes_by_key = dict(zip((own.key for own in found), np.split(nodes, np.cumsum(party_counts)), strict=False))
        listed_keys = [own.key for own in found if evidence and own.edges_are_rows]
        scores = self._by_node(np.concatenate([own.party_evidence for own in found]))
        edges = self._by_node(np.concatenate([own.party_edges for own in found]))
        team.defer(Worker.create, RosterReader)
        team.defer(RosterReader.hand_over, self._rings, self._accounts, scores, edges, nodes_by_key, listed_keys)

    def _by_node(self, values: np.ndarray) -> I64:
        """Given a value for each of all the parties, add up those of each node."""
        sums = np.zeros(len(self._rings), np.int64)
        np.add.at(sums, self._node_of_listed, values[self._listed])
        return sums


class RosterReader:
    """A worker's part that hands its share of the nodes, and of their edges, to a Gatherer."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker

    def hand_over(
        self, rings: I32, accounts: U32, scores: I64, edges: I64, nodes: Mapping[int, I64], listed_keys: list[int]
    ) -> None:
        """The first four arrays go by node. `nodes` has, by the key of a FoundRings, each party's node or -1."""
        worker = self._worker
        own = worker.by_owner(accounts)[worker.rank]
        degrees = worker.part(Normal).degrees[worker.own_vertices(accounts[own])]
        shares = np.minimum(edges[own] / np.maximum(degrees, 1), 1)
        described = RingAccounts(own.astype(np.uint32), accounts[own], rings[own], scores[own], shares)
        ends = {}
        for key, inside in worker.part(RingEdges).by_key.items():
            if key in nodes:
                ends[key] = nodes[key][inside.among(nodes[key] >= 0).ends].astype(np.uint32)
        listed = np.concatenate([NO_ENDS, *(ends[key] for key in listed_keys if key in ends)])
        worker.create(Gatherer, described, np.concatenate([NO_ENDS, *ends.values()]), len(rings), (listed, None))
