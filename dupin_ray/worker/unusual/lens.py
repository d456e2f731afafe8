"""The graph that is searched for surprising rings, in which each edge carries what chance expects of it.

That weight is the edge's *product*: without a past, the product of its ends' degrees. A vertex's *band* is its class by
side and degree. `base/chance.py` defines both. The *links* are the lens whose edges are the distinct pairs of accounts.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dupin_ray.base import chance
from dupin_ray.base.arrays import F32, I64, U8, U32, U64, Array, Mask, pieces
from dupin_ray.kernels.constants import TARGET
from dupin_ray.kernels.unusual import rings
from dupin_ray.worker.bitmaps import where
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.graph.callbacks import BATCH, PeeledVertices, ask
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker, broadcasts


@dataclass(frozen=True)
class Lens:
    """One worker's share of such a graph. `degrees`, `bands` and `eligible` go by local index.

    Each edge is in `once` at one end and in `mirror` at the other, with its product as its weight.
    The first vertices are the Store's accounts. Any after them are slots of time, each of one account.
    """

    once: Adjacency
    mirror: Adjacency
    degrees: Array
    bands: U8
    eligible: Mask  # whether the vertex may be in a ring
    span: int  # above every vertex number, and a whole number of bitmap words
    # This has the local index of each slot's account. It is sorted, so an account's slots lie together.
    slot_accounts: U32 = field(default_factory=lambda: np.zeros(0, np.uint32))
    # These are named arrays with a value for each entry of `once`, from which a ring is explained in words.
    facts: Mapping[str, Array] = field(default_factory=dict)

    @property
    def halves(self) -> tuple[Adjacency, Adjacency]:
        return self.once, self.mirror

    def population(self) -> I64:
        """For each band, how many of the vertices here are in it and have an edge."""
        return np.bincount(self.bands[self.degrees > 0], minlength=chance.BANDS)

    def accounts(self, vertices: U32) -> U32:
        """The local index of the account that each of the local `vertices` stands for. An account stands for itself."""
        first_slot = len(self.degrees) - len(self.slot_accounts)
        accounts = vertices.copy()
        is_slot = vertices >= first_slot
        accounts[is_slot] = self.slot_accounts[vertices[is_slot] - first_slot]
        return accounts

    def keys(self, store: Store, vertices: U32) -> U64:
        """A random-looking key for each vertex, which is the same on any team and in any order of rows."""
        accounts = self.accounts(vertices)
        keys = account_keys(store, accounts)
        is_slot = accounts != vertices
        # A slot's key is mixed from its account's key and its place, from 1, among that account's slots.
        first_slots = len(store.ids) + np.searchsorted(self.slot_accounts, accounts[is_slot])
        keys[is_slot] = _mixed(keys[is_slot] + (vertices[is_slot] - first_slots + 1).astype(np.uint64))
        return keys


def weighted(lists: Adjacency) -> tuple[Array, Array, U32, Array]:
    """The offsets, stops, neighbours and weights of lists that have weights, as kernels take them."""
    assert lists.weights is not None
    return (*lists.arrays, lists.weights)


def account_keys(store: Store, accounts: U32) -> U64:
    """A random-looking key for each of the local `accounts`, which depends only on its id and its side."""
    keys = np.empty(len(accounts), np.uint64)
    for at in pieces(len(accounts), BATCH):
        ids = store.ids.ids(accounts[at])
        keys[at] = _mixed(_mixed(ids.keys) + ids.is_target.astype(np.uint64) + np.uint64(1))
    return keys


def _mixed(keys: U64) -> U64:
    """The last step of SplitMix64, which maps keys one to one."""
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))


def products_of(worker: Worker, half: Adjacency, own_degrees: U32, degrees: U32) -> F32:
    """For each entry of `half`, the product of its ends' degrees.

    `own_degrees` goes by local index, and `degrees` by vertex number.
    """
    products = np.empty(len(half), np.float32)
    worker.together(lambda ticket: rings.multiply_degrees(ticket, *half.arrays, own_degrees, degrees, products))
    return products


class Lenses:
    """Holds the lens that is being searched, and the links between the accounts, from which every lens is made.

    The driver makes the links by the relay `take_view`, `weigh_by_degrees`. `is_benign` is the user's callback, which
    names accounts that may be in no ring.
    """

    def __init__(self, worker: Worker, is_benign: Callable[[Any], Any] | None) -> None:
        self._worker = worker
        self._store = worker.part(Store)
        self._is_benign = is_benign
        self.links: Lens
        self.current: Lens
        self.degrees: U32  # in `links`, by vertex number

    @broadcasts
    def take_view(self) -> U32:
        """Make the Store's view the links, as yet without products. Send everyone the degrees of the vertices here."""
        store = self._store
        once, mirror = store.view.halves
        degrees = (once.lengths() + mirror.lengths()).astype(np.uint32)
        bands = chance.bands_of(degrees, store.ids.tags & TARGET)
        eligible = (degrees > 0) & ~store.benign
        self._leave_out_named(eligible, degrees)
        self.links = Lens(once, mirror, degrees, bands, eligible, store.span)
        return degrees

    def weigh_by_degrees(self, inbox: list[U32]) -> I64:
        """Give each link the product of its ends' degrees, and make that the current lens. Return its population."""
        self.degrees = self._worker.interleave(inbox)
        once, mirror = (
            replace(half, weights=products_of(self._worker, half, self.links.degrees, self.degrees))
            for half in self.links.halves
        )
        self.current = self.links = replace(self.links, once=once, mirror=mirror)
        return self.links.population()

    def _leave_out_named(self, eligible: Mask, degrees: U32) -> None:
        """Ask `is_benign` once about each eligible vertex, and clear `eligible` for those that it names.

        Nothing has been peeled, so a vertex's peeling weight is its degree.
        """
        if self._is_benign is None:
            return
        asked = where(eligible)
        for at in pieces(len(asked), BATCH):
            vertices = asked[at]
            peeling_weights = degrees[vertices].astype(np.float64)
            batch = PeeledVertices(self._store, vertices, peeling_weights)
            batch.degree = degrees[vertices].astype(np.int64)
            eligible[vertices] = ~ask("is_benign", self._is_benign, batch).astype(bool)
