"""Finding the things of one column that far more accounts have begun to use than the past predicts.

Each value of the column names a thing, such as a device. Accounts join a thing by first using it in the window, but the
one that brings a new thing is no joiner. A thing with m earlier users, taken as at least 1, has a negative binomial
number of joiners, of size m. `docs/lenses.md` has its mean.
"""

from typing import NamedTuple

import numpy as np

from dupin_ray.base.arrays import F64, I64, U8, U32, U64, concatenated
from dupin_ray.base.chance import NAT
from dupin_ray.cluster.team import Team
from dupin_ray.search.transposing import transpose
from dupin_ray.surprise.lenses.shared import use_kernels
from dupin_ray.surprise.lenses.shared.use_kernels import WINDOW
from dupin_ray.surprise.normal.expecting import Normal
from dupin_ray.surprise.rows import TimedRows, blocks_of
from dupin_ray.surprise.window import JudgedWindow
from dupin_ray.worker.bitmaps import where
from dupin_ray.worker.building.transposing import Transposer
from dupin_ray.worker.graph.adjacency import Adjacency
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.worker import Worker

CROWDING_FACTOR = 4  # A crowded thing has at least so many times the joiners that are expected.
MOST_PAST_THINGS = 32  # An account that had more in the past, as a shop that refunds to cards has, is no user of them.
PRIOR_JOINERS = 10  # The past counts as having had so many more joiners, of whom one was not the first at its thing.


class _Uses(NamedTuple):
    """Each array has a value for each account and each thing that it has used."""

    accounts: U32  # vertex numbers
    things: U64
    periods: U8  # the first in which it did


class _Counts(NamedTuple):
    """What the whole column's things have to say of any one."""

    lately_joiners: int  # in the past's last stretch, at the things that had at most one user before it
    lately_joined: int  # how many of those things had any
    joined: int  # the things that have joiners in the window
    shared_uses: int  # the uses of the things that have several users
    accounts: int  # those that use any thing


class Crowds(NamedTuple):
    """Each array has a value for each crowded thing and each account that first used it in the window."""

    accounts: U32
    things: U64
    evidence: I64  # the account's even share of the thing's, in units of 1 / NAT
    expected: I64  # likewise of the accounts that would be expected there


class CrowdFinder:
    """A worker's part for the column `name` of the rows. It starts a Transposer. Periods begin at the `bounds`."""

    def __init__(self, worker: Worker, name: str, bounds: I64) -> None:
        self._worker = worker
        rows = worker.part(TimedRows).by_target
        marks = rows.column(name).copy()
        use_kernels.mark_periods(rows.column("time"), bounds, marks)
        lists = rows.without_gaps()
        worker.create(Transposer, Adjacency(lists.offsets, lists.neighbours, marks))

    def send(self) -> list[_Uses]:
        """List the distinct uses of the accounts here, and deal them to the workers by their things."""
        worker = self._worker
        by_source = worker.part(Transposer).finish()
        vertices = where((by_source.lengths() > 0) & ~worker.part(Store).benign)
        is_left_out = ~worker.part(Normal).eligible & (worker.part(Normal).degrees > 0)
        vertices = vertices[~is_left_out[vertices]]
        lengths = by_source.lengths()[vertices]
        marks = np.asarray(by_source.weights)
        has_past = ~worker.part(TimedRows).is_suspect

        def list_some(at: slice) -> _Uses:
            table = np.full(4 << int(lengths[at].max(initial=0)).bit_length(), -1, np.int64)
            room = int(lengths[at].sum())  # Only the pages that are written take memory.
            uses = _Uses(np.empty(room, np.uint32), np.empty(room, np.uint64), np.empty(room, np.uint8))
            count = use_kernels.list_uses(vertices[at], by_source.offsets, marks, has_past, table, *uses)
            uses = _Uses._make(field[:count] for field in uses)
            _, users = np.unique(uses.accounts, return_inverse=True)
            is_user = np.bincount(users, uses.periods != WINDOW) <= MOST_PAST_THINGS
            return _Uses._make(field[is_user[users]] for field in uses)

        uses = concatenated(worker.map(list_some, blocks_of(lengths)))
        self._accounts = int(np.count_nonzero(np.diff(uses.accounts.astype(np.int64), prepend=-1)))
        uses = uses._replace(accounts=worker.numbers(uses.accounts))
        owners = (uses.things >> np.uint64(2)) % np.uint64(worker.size)
        return [_Uses._make(field[at] for field in uses) for at in worker.by_rank(owners)]

    def count(self, inbox: list[_Uses]) -> _Counts:
        """Count the users of each thing that was dealt here, by the period in which they came."""
        uses = concatenated(inbox)
        ordered = np.sort(uses.things)
        shared = np.unique(ordered[1:][ordered[1:] == ordered[:-1]])
        places = np.searchsorted(shared, uses.things)
        is_shared = np.append(shared, np.uint64(1))[places] == uses.things  # No thing is 1, since its low bits are 0.
        self._uses = _Uses._make(field[is_shared] for field in uses)
        self._places = places[is_shared]
        cells = self._places * (WINDOW + 1) + self._uses.periods
        early, lately, window = np.bincount(cells, minlength=len(shared) * (WINDOW + 1)).reshape(-1, WINDOW + 1).T
        self._earlier, self._arrivals = early + lately, window
        lately_joiners = _joiners(early, lately)[early <= 1]
        joined = np.count_nonzero(_joiners(self._earlier, window))
        counted = (lately_joiners.sum(), np.count_nonzero(lately_joiners), joined, len(self._places), self._accounts)
        return _Counts._make(map(int, counted))

    def crowds(self, counts: _Counts, pace: float) -> Crowds:
        """The things here that have evidence. `pace` is the window's length over the past's. This is the last step."""
        self._worker.drop(CrowdFinder)
        joiners, sizes = _joiners(self._earlier, self._arrivals), np.maximum(self._earlier, 1)
        # The odds are those that a thing with a joiner gets another.
        odds = (counts.lately_joiners - counts.lately_joined + 1) / (counts.lately_joined + PRIOR_JOINERS - 1)
        means = np.maximum(sizes * odds, self._earlier * pace)
        # A ring that has some of a thing's users could have reached so many other things through them.
        reachable = self._arrivals * counts.shared_uses / max(counts.accounts, 1)
        evidence = _tail_evidence(np.maximum(joiners, means), sizes, means) - np.log1p(np.e * reachable)
        is_crowded = (joiners >= CROWDING_FACTOR * means) & (evidence > 0)
        listed = np.flatnonzero(is_crowded[self._places] & (self._uses.periods == WINDOW))
        places = self._places[listed]

        def even_share(values: F64) -> I64:
            return np.rint(values[places] / self._arrivals[places] * NAT).astype(np.int64)

        expected = even_share(means + (self._earlier == 0))
        return Crowds(self._uses.accounts[listed], self._uses.things[listed], even_share(evidence), expected)


def find_crowds(team: Team, window: JudgedWindow, name: str) -> tuple[Crowds, int]:
    """The crowds of the rows' column `name`, and how many of its things have any joiner."""
    team.defer(Worker.create, CrowdFinder, name, np.array([window.past_from, window.lately, window.since]))
    transpose(team)
    counts = _Counts._make(map(sum, zip(*team.relay(CrowdFinder.send, CrowdFinder.count), strict=True)))
    pace = (window.times.stop - window.since) / max(window.since - window.past_from, 1)
    shares = team.call(CrowdFinder.crowds, counts, pace)
    return concatenated(shares), counts.joined


def _joiners(earlier: I64, arrivals: I64) -> I64:
    return np.maximum(arrivals - (earlier == 0), 0)


def _tail_evidence(counts: F64, sizes: I64, means: F64) -> F64:
    """Chernoff's bound on -ln of the chance that a negative binomial variable reaches `counts`."""
    return counts * np.log(counts / means) - (counts + sizes) * np.log((counts + sizes) / (means + sizes))
