"""The graph that is searched for blocks, in which each edge carries what chance expects of it.

That weight is the product p M of `base/chance.py`. The graph's first vertices are the Store's accounts. Any after them
are copies of accounts, each a target that stands for its account as a payee, or in one bin of time.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dupin_ray.base import chance
from dupin_ray.base.arrays import I64, U8, U32, U64, Array, Mask
from dupin_ray.base.errors import InputError
from dupin_ray.kernels.constants import MISSING, TARGET
from dupin_ray.surprise.keys import account_keys
from dupin_ray.surprise.normal.expecting import Normal
from dupin_ray.worker.building.transposing import Transposer
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.graph.ids import mixed
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker


def _no_copies() -> U32:
    return np.zeros(0, np.uint32)


@dataclass(frozen=True)
class Draft:
    """One worker's share of a graph, as a lens gives it to be searched."""

    once: Adjacency  # each edge at one end, with its product as its weight. Every neighbour is an account
    mirror: Adjacency | None = None  # each edge at its other end. The search makes it if it is not given
    copies: U32 = field(default_factory=_no_copies)  # the local index of each copy's account, in rising order
    # By local index, the degree at which chance knows each vertex, if that is not its number of edges here.
    degrees: U32 | None = None
    facts: Mapping[str, Array] = field(default_factory=dict)  # whole numbers for each entry of `once`, by name


@dataclass(frozen=True)
class ChanceGraph:
    """A draft made whole. `degrees`, `bands` and `eligible` go by local index."""

    once: Adjacency
    mirror: Adjacency
    degrees: Array
    bands: U8
    eligible: Mask  # whether the vertex may be in a ring
    span: int  # above every vertex number, and a whole number of bitmap words
    copies: U32 = field(default_factory=_no_copies)
    facts: Mapping[str, Array] = field(default_factory=dict)

    @property
    def halves(self) -> tuple[Adjacency, Adjacency]:
        return self.once, self.mirror

    def accounts(self, vertices: U32) -> U32:
        """The local index of the account that each of the local `vertices` stands for. An account stands for itself."""
        first_copy = len(self.degrees) - len(self.copies)
        accounts = vertices.copy()
        is_copy = vertices >= first_copy
        accounts[is_copy] = self.copies[vertices[is_copy] - first_copy]
        return accounts

    def keys(self, store: Store, vertices: U32) -> U64:
        """A random-looking key for each vertex, which is the same on any team and in any order of rows."""
        accounts = self.accounts(vertices)
        keys = account_keys(store, accounts)
        is_copy = accounts != vertices
        # A copy's key is mixed from its account's key and its place, from 1, among that account's copies.
        first_copies = len(store.ids) + np.searchsorted(self.copies, accounts[is_copy])
        keys[is_copy] = mixed(keys[is_copy] + (vertices[is_copy] - first_copies + 1).astype(np.uint64))
        return keys


class Searched:
    """A worker's part that holds the `graph` that is being searched, which is made of `draft(worker, *args)`."""

    def __init__(self, worker: Worker, draft: Callable[..., Draft], *args: Any) -> None:
        self._worker = worker
        self._draft = draft(worker, *args)
        self.graph: ChanceGraph

    def start(self) -> tuple[int, bool]:
        """Return how many vertices are here, and whether a Transposer has been started to make the mirror."""
        draft = self._draft
        vertices = len(draft.once.stops)
        if vertices >= MISSING >> self._worker.bits:  # A vertex number has 32 bits.
            raise InputError("The window has too many pairs to give its targets further vertices. Shorten it.")
        if draft.mirror is None:
            self._worker.create(Transposer, draft.once)
        return vertices, draft.mirror is None

    def complete(self, most_vertices: int) -> I64:
        """Make `graph`, given the most vertices on any worker. Return how many of those here each band has."""
        worker, draft = self._worker, self._draft
        mirror = worker.part(Transposer).finish() if draft.mirror is None else draft.mirror
        edge_counts = (draft.once.lengths() + mirror.lengths()).astype(np.uint32)
        degrees = edge_counts if draft.degrees is None else draft.degrees
        is_target = np.concatenate([worker.part(Store).ids.tags & TARGET, np.ones(len(draft.copies), np.uint8)])
        may_join = worker.part(Normal).eligible
        self.graph = ChanceGraph(
            once=draft.once,
            mirror=mirror,
            degrees=degrees,
            bands=chance.bands_of(degrees, is_target),
            eligible=np.concatenate([may_join, may_join[draft.copies]]) & (edge_counts > 0),
            span=worker.span(most_vertices),
            copies=draft.copies,
            facts=draft.facts,
        )
        return np.bincount(self.graph.bands[degrees > 0], minlength=chance.BANDS)
