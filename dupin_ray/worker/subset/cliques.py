"""Keeping the number of cliques of each of a worker's members of S, which is its peeling weight.

Vertices are ordered by a coarse grade of their degree, and then by number. Each clique is found from its lowest vertex,
among the higher neighbours of that root.

The counting is the relay `request`, `serve`, `count`, `receive`, repeated until all workers have finished. To recount
all S, it opens with `grade`, `orient` and one of the `begin` methods in place of the first `request`. To subtract only
the cliques that a removal broke, `prepare_update` comes before it.
"""

from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import I64, U8, U32, U64, Array, starts_of
from dupin_ray.worker.bitmaps import has_bits, mask_of
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.subset.clique_job import CliqueJob
from dupin_ray.worker.subset.orientation import FetchedLists, Orientation
from dupin_ray.worker.subset.peeler import Deltas, Measures, Peeler, Update
from dupin_ray.worker.worker import Worker, broadcasts

WIDEST_UPDATE = 8192  # If a removed vertex has more candidates, their matrix is too large and S is recounted.
GRADES_AN_OCTAVE = 6  # The grade rises by so much when the degree doubles, so it stays below TOP_GRADE.
TOP_GRADE = np.uint8(255)


class CountCosts(NamedTuple):
    """The work that each way to new counts would take on one worker.

    That of an update is infinite if a root has more than WIDEST_UPDATE candidates.
    """

    update: float
    recount: float


class CountProgress(NamedTuple):
    """How far one worker has got with the cliques of its roots."""

    done: float  # the work so far
    total: float  # the work of all its roots
    cliques: int  # in its finished batches
    finished: bool
    measures: Measures  # They are right only once every worker has finished.


class CliqueCounter:
    """The part that counts k-cliques into the weights `w` of this worker's Peeler."""

    def __init__(self, worker: Worker, k: int) -> None:
        self._worker, self._k, self._peeler = worker, k, worker.part(Peeler)
        self._sign = 1  # whether the job's cliques are added to the weights, or taken from them

    @broadcasts
    def grade(self) -> U8:
        """Return the grades by local index. A member's comes from its degree in S, and other vertices get 0."""
        peeler = self._peeler
        degrees = sum(half.count_inside(self._worker, peeler.members, peeler.alive) for half in peeler.view.halves)
        grades = np.zeros(len(peeler.w), np.uint8)
        grades[peeler.members] = 1 + GRADES_AN_OCTAVE * np.log2(degrees + 1)
        return grades

    @broadcasts
    def regrade(self, given: U32) -> U32:
        """In place of `grade`: take a grade above 0 for each member from the driver, and return them by local index."""
        self._given_grades = given
        grades = np.zeros(len(self._peeler.w), np.uint32)
        grades[self._peeler.members] = given
        return grades

    @broadcasts
    def orient(self, inbox: list[Array]) -> U32:
        """From every worker's grades, list each member's higher neighbours. Tell everybody the lists' lengths."""
        grades = self._worker.interleave(inbox)
        self._order = Orientation(self._worker, self._peeler.view, self._peeler.members, grades)
        return self._order.lengths

    def begin_recount(self, inbox: list[U32]) -> list[U32]:
        """Take the lengths from `orient`, start to count all S, and make the first `request`."""
        self._plan_recount(inbox)
        return self.request()

    def begin_listing(self, inbox: list[U32]) -> list[U32]:
        """As `begin_recount`, but also list the cliques, for `take_listed`."""
        self._plan_recount(inbox)
        self._job.listed = [np.empty((0, self._k), np.uint32)]
        return self.request()

    def begin_roots_only(self, inbox: list[U32]) -> list[U32]:
        """As `begin_recount`, but a clique adds only to the weight of its root."""
        self._plan_recount(inbox)
        self._job.roots_only = True
        return self.request()

    def prepare_update(self, inbox: list[Update]) -> CountCosts:
        """Follow a removal, prepare an update, and return its cost beside that of a recount. The driver then chooses.

        The root of a broken clique is the lowest of its vertices that left.
        """
        peeler, order = self._peeler, self._order
        peeler.follow([update.move for update in inbox])
        # Vertices that stay go above those that just left, which keep their order. Those that left earlier get the
        # grade 0, and so are nobody's candidate.
        grades = order.grades * mask_of(peeler.alive_before, len(order.grades))
        grades[mask_of(peeler.alive, len(grades))] = TOP_GRADE
        leaving = peeler.leaving
        roots = leaving[peeler.w[leaving] > 0]
        candidates = order.above(roots, grades)
        self._job = CliqueJob(self._worker, self._k, order, roots, candidates)
        self._sign = -1
        too_wide = candidates.lengths().max(initial=0) > WIDEST_UPDATE
        recount = np.square(order.lengths[peeler.members], dtype=np.float64).sum()
        return CountCosts(update=np.inf if too_wide else self._job.work, recount=recount)

    def request(self) -> list[U32]:
        """Ask each worker for the lists that the next batch needs, unless a batch is open or there is no next."""
        if self._job.batch or self._job.finished:
            return [np.zeros(0, np.uint32)] * self._worker.size
        return self._job.request()

    def serve(self, inbox: list[U32]) -> list[FetchedLists]:
        """Send each worker the lists of higher neighbours that it has requested."""
        return self._worker.map(self._order.lists, inbox)

    def count(self, inbox: list[FetchedLists]) -> list[Deltas]:
        """Work on a batch for about a second, so that the driver can show progress. When it ends, send its counts."""
        job = self._job
        numbers, amounts = np.zeros(0, np.uint32), np.zeros(0, np.int64)
        if not job.finished:
            batch = job.batch or job.open(inbox)
            batch.work(self._worker)
            if batch.finished:
                numbers, amounts = batch.found()
                job.close(batch)
        living = has_bits(self._peeler.alive, numbers)
        return self._peeler.to_owners(numbers[living], amounts[living])

    def receive(self, inbox: list[Deltas]) -> CountProgress:
        """Add the counts that were sent to the members' weights, or in an update subtract them."""
        job = self._job
        self._peeler.add(inbox, self._sign)
        return CountProgress(job.done, job.work, job.cliques, job.finished, self._peeler.measure())

    def remember_whole(self) -> None:
        """Keep the counts with the view, for later searches. S must be the whole graph."""
        self._peeler.view.whole_weights[self._k] = self._peeler.w.copy()

    def take_listed(self) -> U32:
        """Hand over the cliques that were listed here, as vertex numbers in the shape (cliques, k)."""
        listed = self._job.listed
        self._job.listed = None
        assert listed is not None
        return np.concatenate(listed)

    def ids_and_weights(self) -> tuple[U64, U8, I64]:
        """The keys and tags of the members' ids, which order them alike on any team, and their weights."""
        ids = self._peeler.ids.ids(self._peeler.members)
        return ids.keys, ids.tags, self.weights()

    def weights(self) -> I64:
        """The members' counts of cliques, in the order of their local indices."""
        return self._peeler.w[self._peeler.members]

    def keep(self, grade: int) -> None:
        """Keep as the Peeler's best set the members to which `regrade` gave a higher grade than this."""
        self._peeler.best = self._peeler.members[self._given_grades > grade]

    def _plan_recount(self, lengths_by_rank: list[U32]) -> None:
        """Clear the weights, and start a job whose roots are the members with k - 1 higher neighbours or more."""
        worker, order = self._worker, self._order
        order.note_lengths(lengths_by_rank)
        self._peeler.w[self._peeler.members] = 0
        roots = np.flatnonzero(order.lengths >= self._k - 1).astype(np.uint32)
        lengths, entries = order.lists(roots)
        candidates = Adjacency(starts_of(lengths), entries)
        self._job = CliqueJob(worker, self._k, order, roots, candidates)
        self._sign = 1
