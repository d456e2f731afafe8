"""A worker's part in spreading suspicion from the known accounts, and in tracing it back to them.

It is personalised PageRank over the Links, in fixed point. Vertices are ranked by their PageRank over their degree,
which is also what each hands to a neighbour in a pass. Benign vertices take no part. The pass that first reaches a
vertex gives its distance in hops from the known ones.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import F64, I64, U8, U32, U64, Array, Mask, places_in_groups
from dupin_ray.kernels.constants import MISSING
from dupin_ray.read.table.rows import VertexList
from dupin_ray.worker.accounts.links import Links
from dupin_ray.worker.bitmaps import bitmap_of, has_bits, where
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.transactions.membership import RingMembership
from dupin_ray.worker.worker import Worker

WHOLE = 1 << 62  # all the suspicion that there is
RESTART_PARTS, PARTS = 3, 20  # In each pass, 0.15 of it goes back to the known vertices.
UNREACHED = np.iinfo(np.uint8).max  # in place of hops

# The names of what is kept in `Links.values`.
TAKES_PART, DEGREE = "takes part", "degree"
IS_KNOWN, KNOWN_NEIGHBOURS = "is known", "known neighbours"
NEARNESS, INFLOW = "nearness", "inflow"


class Ranked(NamedTuple):
    """Some vertices, with all that puts them in an order that is the same on any team."""

    numbers: U32
    nearness: I64
    keys: U64  # a hash of each id
    tags: U8

    def order(self, groups: Array | None = None) -> I64:
        """The places by falling nearness, within each of the `groups` if they are given."""
        keys: list[Array] = [self.tags, self.keys, -self.nearness]
        return np.lexsort(keys if groups is None else [*keys, groups])

    def take(self, places: Array) -> "Ranked":
        return Ranked._make(column[places] for column in self)


class Described(NamedTuple):
    """What a result says of some vertices."""

    numbers: U32
    ids: pa.Array
    is_target: Mask
    nearness: F64
    hops: U8
    degrees: I64
    known_neighbours: I64


def best_of_each(groups: Array, ranked: Ranked, most: int) -> tuple[Array, Ranked]:
    """Keep the `most` nearest vertices of each group. Return their groups and them, by group and falling nearness."""
    order = ranked.order(groups)
    groups = groups[order]
    is_kept = places_in_groups(groups) < most
    return groups[is_kept], ranked.take(order[is_kept])


class Nearness:
    """Holds each local vertex's nearness. The driver has the Links sum over neighbours between these methods."""

    def __init__(self, worker: Worker, lists: list[VertexList]) -> None:
        self._worker = worker
        self._store = store = worker.part(Store)
        self._links = worker.part(Links)
        self._found = [store.find(listed) for listed in lists]
        self.is_known = np.zeros(len(store.ids), bool)
        for _, vertices in self._found:
            self.is_known[vertices] = True
        self.is_known &= ~store.benign
        self._links.values[TAKES_PART] = (~store.benign).astype(np.int64)
        self._links.values[IS_KNOWN] = self.is_known.astype(np.int64)

    def count_seeds(self) -> tuple[int, list[Array]]:
        """Once DEGREE is summed: how many known vertices here have a link, and the entries of each list that do."""
        values = self._links.values
        has_link = (values[DEGREE] > 0) & (values.pop(TAKES_PART) > 0)
        self._seeds = where(self.is_known & has_link)
        self._left_out = where(~has_link)
        self._divisors = np.maximum(values[DEGREE], 1)
        return len(self._seeds), [entries[has_link[vertices]] for entries, vertices in self._found]

    def start(self, seed_count: int) -> None:
        """Share all the suspicion evenly among the team's `seed_count` known vertices."""
        self._each = WHOLE // max(seed_count, 1)
        ranks = np.zeros(len(self._divisors), np.int64)
        ranks[self._seeds] = self._each
        self._hops = np.where(ranks > 0, np.uint8(0), np.uint8(UNREACHED))
        self._links.values[NEARNESS] = ranks // self._divisors

    def end_pass(self, number: int) -> None:
        """Turn the INFLOW of the pass with this number, from 1, into the new nearness."""
        ranks = self._links.values.pop(INFLOW)
        ranks[self._left_out] = 0
        self._hops[(self._hops == UNREACHED) & (ranks > 0)] = number
        ranks //= PARTS
        ranks *= PARTS - RESTART_PARTS
        ranks[self._seeds] += self._each // PARTS * RESTART_PARTS
        ranks //= self._divisors
        self._links.values[NEARNESS] = ranks

    def of(self, vertices: U32) -> F64:
        """The nearness of some local vertices."""
        return self._links.values[NEARNESS][vertices] / WHOLE

    def find_members(self, membership: RingMembership) -> tuple[I64, Mask]:
        """For each of the rings' members, its vertex number and whether it is known, or -1 and false if not here."""
        codes = membership.codes_in(self._store.ids, add=False)
        is_here = codes != MISSING
        numbers = np.where(is_here, self._worker.numbers(codes).astype(np.int64), -1)
        is_known = np.zeros(len(codes), bool)
        is_known[is_here] = self.is_known[codes[is_here]]
        return numbers, is_known

    def nearest(self, most: int) -> Ranked:
        """The nearest vertices here that are not known. None has a nearness of 0."""
        nearness = np.where(self.is_known, 0, self._links.values[NEARNESS])
        least = np.partition(nearness, -most)[-most] if len(nearness) > most else 0
        ranked = self._ranked(where(nearness >= max(least, 1)))
        return ranked.take(ranked.order()[:most])

    def describe(self, numbers: U32) -> Described:
        """Describe those of these vertices that are here."""
        own = self._worker.own_vertices(numbers)
        values = self._links.values
        ids, is_target = self._store.named(own)
        numbers = self._worker.numbers(own)
        return Described(
            numbers, ids, is_target, self.of(own), self._hops[own], values[DEGREE][own], values[KNOWN_NEIGHBOURS][own]
        )

    # These three steps are a relay. It finds the neighbours by which some vertices are closest to a known one.

    def offer_hops(self, numbers: U32, most: int) -> list[U8]:
        self._traced = bitmap_of(self._store.span, numbers)
        self._most_steps = most
        return self._links.parcels_of(self._hops)

    def find_steps(self, inbox: list[U8]) -> list[tuple[U32, U32]]:
        """Find the pairs here that lead one hop closer from a traced vertex. Send each to the closer end's owner."""
        links = self._links
        far_hops = np.concatenate(inbox).astype(np.int16)
        own_numbers = self._worker.numbers(np.arange(len(self._hops), dtype=np.uint32))
        holder_is_traced = has_bits(self._traced, own_numbers)
        far_is_traced = has_bits(self._traced, links.far_numbers)
        pairs = np.flatnonzero(np.repeat(holder_is_traced, np.diff(links.offsets)) | far_is_traced[links.far_ends])
        holders = np.searchsorted(links.offsets, pairs.astype(links.offsets.dtype), "right") - 1
        far_ends = links.far_ends[pairs]
        gain = self._hops[holders] - far_hops[far_ends]
        outwards = holder_is_traced[holders] & (gain == 1)
        inwards = far_is_traced[far_ends] & (gain == -1)
        traced = np.append(own_numbers[holders[outwards]], links.far_numbers[far_ends[inwards]])
        closer = np.append(links.far_numbers[far_ends[outwards]], own_numbers[holders[inwards]])
        return [(traced[places], closer[places]) for places in self._worker.by_owner(closer)]

    def best_steps(self, inbox: list[tuple[U32, U32]]) -> tuple[Array, Ranked]:
        """For each traced vertex, the nearest few of its closer neighbours that are here."""
        traced, closer = map(np.concatenate, zip(*inbox, strict=True))
        return best_of_each(traced, self._ranked(self._worker.own_vertices(closer)), self._most_steps)

    def _ranked(self, vertices: U32) -> Ranked:
        ids = self._store.ids.ids(vertices)
        return Ranked(self._worker.numbers(vertices), self._links.values[NEARNESS][vertices], ids.keys, ids.tags)
