"""From thinned levels to rings that are polished against the whole graph.

The levels that `thinning.py` leaves are cut into pieces and searched for candidates. Once disjoint rings have been
chosen among those, each vertex of the graph moves to the ring whose surprise it raises most.

The relay `Thinner.send`, `search`, `choose` gives every worker the same rings. One turn of polishing is the relay
`count`, `move`, `adopt`.
"""

from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import F64, U32, Mask, concatenated
from dupin_ray.base.chance import SIDE_BANDS, Chance
from dupin_ray.surprise.blocks.candidates import NO_CANDIDATES, Candidates, choose_disjoint
from dupin_ray.surprise.blocks.graph import Searched
from dupin_ray.surprise.blocks.labelling import Labelling, Membership
from dupin_ray.surprise.blocks.level_kernels import LEVELS
from dupin_ray.surprise.blocks.piece_search import PieceSearch
from dupin_ray.surprise.blocks.pieces import cut_into_pieces, joined
from dupin_ray.surprise.blocks.thinning import Piece, Thinner
from dupin_ray.worker.bitmaps import where
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker, broadcasts


class LevelFinds(NamedTuple):
    """What the search of one level has given."""

    offers: list[Candidates]  # by piece
    is_full: bool  # whether they have half the vertices that were searched
    is_in_small_pieces: bool  # whether all that was handed over could be searched


class Choice(NamedTuple):
    """What the search of all levels has given. The arrays go by level, and say what LevelFinds say."""

    rings: int  # how many there now are
    is_full: Mask
    is_in_small_pieces: Mask


class Polisher:
    """A worker's part that finds the rings of the searched graph. `labelling` has them, once there are any.

    One thread searches about `most_edges` at a time.
    """

    def __init__(self, worker: Worker, chance: Chance, most_edges: int) -> None:
        self._worker = worker
        self._chance = chance
        self._most_edges = most_edges
        self._graph = worker.part(Searched).graph
        self._has_rings = False
        self.labelling: Labelling

    def start_thinning(self, exponents: list[int]) -> None:
        """Create the Thinner of what the rings so far have left."""
        members = self.labelling.members if self._has_rings else np.zeros(0, np.uint32)
        self._worker.create(Thinner, exponents, members)

    @broadcasts
    def search(self, inbox: list[dict[int, Piece]]) -> dict[int, LevelFinds]:
        """Search the levels that were dealt here, each piece on a thread. Send everyone the finds by level."""
        worker = self._worker

        def cut_level(level: int) -> tuple[list[Piece], bool]:
            return cut_into_pieces(joined([parcel[level] for parcel in inbox], self._graph.span), self._most_edges)

        levels = list(inbox[0])  # Every parcel has the same levels.
        cuts = worker.map(cut_level, levels)
        all_pieces = [piece for pieces, _ in cuts for piece in pieces]
        all_offers = iter(worker.map(lambda piece: PieceSearch(piece, self._chance).run(), all_pieces))
        finds = {}
        for level, (pieces, is_in_small_pieces) in zip(levels, cuts, strict=True):
            offers = [next(all_offers) for _ in pieces]
            is_full = 2 * sum(len(offer.numbers) for offer in offers) > sum(len(piece.numbers) for piece in pieces)
            finds[level] = LevelFinds(offers, is_full, is_in_small_pieces)
        return finds

    def choose(self, inbox: list[dict[int, LevelFinds]]) -> Choice:
        """Choose among the candidates of all levels, as every worker does alike, and add them to the rings."""
        by_level = {level: found for parcel in inbox for level, found in parcel.items()}
        offers = [offer for level in sorted(by_level) for offer in by_level[level].offers]
        chosen = choose_disjoint([NO_CANDIDATES, *offers], self._graph.span)  # It needs an offer even without a level.
        if chosen.ring_count:
            self._add_rings(chosen)
        nothing = LevelFinds([], is_full=False, is_in_small_pieces=False)
        finds = [by_level.get(level, nothing) for level in range(LEVELS)]
        return Choice(
            rings=self.labelling.count if self._has_rings else 0,
            is_full=np.array([found.is_full for found in finds]),
            is_in_small_pieces=np.array([found.is_in_small_pieces for found in finds]),
        )

    def _add_rings(self, chosen: Candidates) -> None:
        worker, graph = self._worker, self._graph
        if not self._has_rings:
            numbers = worker.numbers(np.arange(len(graph.bands), dtype=np.uint32))
            self.labelling = Labelling(graph, self._chance, numbers, worker.together)
            self._turns = self._split_in_turns()
            self._has_rings = True
        labelling = self.labelling
        added = Membership(chosen.numbers, chosen.rings + np.int32(labelling.count), chosen.bands)
        everyone = concatenated([labelling.everyone, added])
        labelling.adopt(everyone, worker.own_vertices(everyone.numbers), labelling.count + chosen.ring_count)

    @broadcasts
    def count(self, turn: int) -> F64:
        """Begin a turn. Send everyone, for each ring, how many ends of its edges are here."""
        self._turn = turn
        return self.labelling.end_counts()

    @broadcasts
    def move(self, inbox: list[F64]) -> Membership:
        """Let each vertex here whose turn it is pick its ring. Send everyone the members that are then here."""
        rates = self.labelling.rates(np.sum(inbox, axis=0))
        self._own_members, membership = self.labelling.moved(rates, self._turns[self._turn % 2])
        return membership

    def adopt(self, inbox: list[Membership]) -> bool:
        """Make all workers' members from `move` the new rings. Return whether any vertex has moved."""
        labelling = self.labelling
        everyone = concatenated(inbox)
        same_size = len(everyone.numbers) == len(labelling.everyone.numbers)
        unchanged = same_size and np.array_equal(labelling.labels[everyone.numbers], everyone.rings)
        labelling.adopt(everyone, self._own_members, labelling.count)
        return not unchanged

    def _split_in_turns(self) -> tuple[U32, U32]:
        """Split the eligible vertices here in two: sources and targets, or in a one-sided graph random halves."""
        graph = self._graph
        vertices = where(graph.eligible)
        if self._chance.two_sided:
            moves_second = graph.bands[vertices] >= SIDE_BANDS
        else:
            moves_second = (graph.keys(self._worker.part(Store), vertices) & np.uint64(1)).astype(bool)
        return vertices[~moves_second], vertices[moves_second]
