"""The members of a result's rings, and the search for them among the ids of the input.

Here a *member* is a place in the result's table of members, and a *ring* is a place in its list of rings, from 0.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I32, U32, Mask, to_arrow
from dupin_ray.kernels.constants import TARGET
from dupin_ray.read.table import values
from dupin_ray.worker.graph.dictionary import Dictionary
from dupin_ray.worker.graph.ids import from_arrow, new_secret

NOBODY = -1  # stands for the member of an id that is in no ring
SOURCE = 0  # the side that is not TARGET. In a one-sided graph every id has it


@dataclass(frozen=True)
class RingMembership:
    """Who is in which ring. Each array has an entry for each member, and the members go by ring."""

    ids: pa.Array  # as the readers give them
    is_target: Mask  # all false in a one-sided graph
    ring: I32
    bipartite: bool

    def codes_in(self, dictionary: Dictionary, *, add: bool) -> U32:
        """Each member's code, which is the index that `dictionary` has for its id and side.

        A member that is not there is added if `add` is true, and otherwise gets MISSING.
        """
        codes = np.empty(len(self.ids), np.uint32)
        for side, on_side in ((SOURCE, ~self.is_target), (TARGET, self.is_target)):
            ids = from_arrow(self.ids.filter(to_arrow(on_side)), side, dictionary.secret)
            codes[on_side] = dictionary.encode(ids, add=add)
        return codes


class MemberFinder:
    """Tells which member an id is. It knows only the members of the rings that are `sought`."""

    def __init__(self, membership: RingMembership, sought: Mask) -> None:
        self._ring = membership.ring
        self._target_side = TARGET if membership.bipartite else SOURCE
        self._dictionary = Dictionary(new_secret())
        codes = membership.codes_in(self._dictionary, add=True)
        members = np.flatnonzero(sought[membership.ring])
        self._member_of_code = np.full(len(codes) + 1, NOBODY, np.int32)  # The last entry serves every other id.
        self._member_of_code[codes[members]] = members

    def sources(self, ids: pa.Array) -> I32:
        """The member that each id of a source column is, or NOBODY."""
        return self._members(ids, SOURCE)

    def targets(self, ids: pa.Array) -> I32:
        """The member that each id of a target column is, or NOBODY."""
        return self._members(ids, self._target_side)

    def inside_rings(self, source_ids: pa.Array, target_ids: pa.Array) -> Mask:
        """Which edges join two different members of one ring. Few sources are members, so few targets are looked up."""
        sources = self.sources(source_ids)
        candidates = np.flatnonzero(sources != NOBODY)
        sources = sources[candidates]
        targets = self.targets(target_ids.take(to_arrow(candidates)))
        joined = (targets != NOBODY) & (targets != sources) & (self._ring[targets] == self._ring[sources])
        inside = np.zeros(len(source_ids), bool)
        inside[candidates[joined]] = True
        return inside

    def _members(self, ids: pa.Array, side: int) -> I32:
        if pa.types.is_dictionary(ids.type):
            if len(ids.dictionary) < len(ids):  # It is less work to look up each distinct id once.
                return self._members(ids.dictionary, side)[values.numbers(ids.indices)]
            ids = ids.dictionary_decode()
        codes = self._dictionary.encode(from_arrow(ids, side, self._dictionary.secret), add=False)
        return self._member_of_code.take(codes, mode="clip")  # MISSING is clipped to the last entry.
