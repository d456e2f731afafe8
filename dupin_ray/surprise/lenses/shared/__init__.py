"""The lens `shared`: accounts that have begun to use the same things, such as devices and cards.

The things are the values of the columns of --shared. A ring is the accounts that crowded things connect.
"""

import math

import numpy as np

from dupin_ray.base.arrays import F64, I64, Array, Mask, concatenated
from dupin_ray.base.chance import NAT
from dupin_ray.kernels.dense import lists
from dupin_ray.read.table.rows import Plan
from dupin_ray.show.phrases import count, harmless
from dupin_ray.surprise.edges import InsideEdges, RingEdges
from dupin_ray.surprise.found import FoundRings, Parties
from dupin_ray.surprise.lenses.shared.crowding import Crowds, find_crowds
from dupin_ray.surprise.scene import Lens, Scene
from dupin_ray.surprise.words import LONGEST_NOUN
from dupin_ray.worker.building.row_values import shared_field


class SharedRings(FoundRings):
    """The rings of the `crowds`, whose things are in the `columns` with these places. An edge joins a thing to a user.

    `naming` is what it costs to name a ring's first thing.
    """

    edges_are_rows = False

    def __init__(self, scene: Scene, crowds: Crowds, columns: I64, naming: float) -> None:
        # Uses are sorted by thing, and things are numbered in an order that no team changes.
        order = np.lexsort((crowds.things, columns))
        self._crowds = crowds = Crowds._make(field[order] for field in crowds)
        self._columns = columns[order]
        is_first_use = np.append(True, (np.diff(crowds.things) != 0) | (np.diff(self._columns) != 0))
        self._things = np.cumsum(is_first_use) - 1
        accounts, self._users = np.unique(crowds.accounts, return_inverse=True)
        self._scene = scene
        self._naming = naming

        roots = np.arange(self._things[-1] + 1 + len(accounts), dtype=np.uint32)  # The things come first.
        lists.connect(np.stack([self._things, self._things[-1] + 1 + self._users], axis=1).astype(np.uint32), roots)
        first_things, rings = np.unique(roots[-len(accounts) :], return_inverse=True)
        everyone = np.ones(len(accounts), bool)
        parties = Parties(rings.astype(np.int32), accounts, is_actor=everyone, is_paid=~everyone, is_outside=~everyone)
        super().__init__(next(scene.keys), len(first_things), parties)

    def score(self, is_kept: Mask) -> None:
        """An account counts once, at its most crowded thing. A thing that is left with one user does not count."""
        is_left = is_kept[self._users]
        self._uses = uses = np.flatnonzero(is_left & (np.bincount(self._things, is_left) > 1)[self._things])
        users = self._users[uses]
        self.party_edges = np.bincount(users, minlength=len(is_kept))
        self.is_kept = self.party_edges > 0
        self.party_evidence = np.zeros(len(is_kept), np.int64)
        np.maximum.at(self.party_evidence, users, 2 * self._crowds.evidence[uses])
        self.edges = self.by_ring(self.party_edges)
        self.surprise = self.by_ring(self.party_evidence) / (2 * NAT) - self._naming

        # The workers find a ring's components by edges between accounts, so each thing's users are put in a chain.
        chains = np.stack([users[1:], users[:-1]], axis=1)[np.diff(self._things[uses]) == 0]
        self._scene.team.defer(RingEdges.keep_at_first, self.key, InsideEdges(chains.astype(np.uint32)))

    def expected_edges(self) -> F64:
        return np.bincount(self._rings_of(self._uses), self._crowds.expected[self._uses], self.count) / NAT

    def sentences(self, labels: list[int]) -> list[str]:
        names = [
            harmless(name if isinstance(name, str) else f"column {name}", LONGEST_NOUN)
            for name in self._scene.plan.shared
        ]
        firsts = self._uses[np.diff(self._things[self._uses], prepend=-1) > 0]
        cells = self._rings_of(firsts) * len(names) + self._columns[firsts]
        things = np.bincount(cells, minlength=self.count * len(names)).reshape(self.count, -1)
        sentences = []
        for label, who in zip(labels, self._scene.wording(self).payers(self.is_kept, labels), strict=True):
            counted = zip(things[label].tolist(), names, strict=True)
            what = " and ".join(f"{count(n, 'value')} of {name}" for n, name in counted if n)
            sentences.append(f"{who} began to use the same {what}")
        return sentences

    def _rings_of(self, uses: Array) -> I64:
        return self.parties.rings[self._users[uses]].astype(np.int64)


class SharedLens(Lens):
    name = "shared"
    reads_rows = True

    def lacks(self, plan: Plan, has_history: bool) -> str | None:
        return super().lacks(plan, has_history) or (None if plan.shared else "--shared")

    def find(self, scene: Scene) -> list[FoundRings]:
        places = range(len(scene.plan.shared))
        found = [find_crowds(scene.team, scene.judged, shared_field(place)) for place in places]
        by_column, joined_things = zip(*found, strict=True)
        columns = np.repeat(places, [len(crowds.accounts) for crowds in by_column])
        if not len(columns):
            return []
        crowds = concatenated(by_column)
        rings = SharedRings(scene, crowds, columns, naming=math.log(sum(joined_things)))
        rings.score(rings.is_kept)
        return [rings]
