"""All that one detection's second reading of the input has found."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, Mask
from dupin_ray.driver.live.replay_log import PinnedSplit
from dupin_ray.driver.transactions import dealings
from dupin_ray.driver.transactions.spool import Spool
from dupin_ray.worker.transactions.finder import Found
from dupin_ray.worker.transactions.membership import RingMembership
from dupin_ray.worker.transactions.sampling import Sampled


@dataclass(frozen=True)
class ColumnsTaken:
    """The names of the columns that gave the amounts, their currencies and the times."""

    amount: str | None = None
    currency: str | None = None
    time: str | None = None
    no_amount: str | None = None  # why none gave amounts
    warnings: tuple[str, ...] = ()  # of doubts about the amounts and the times
    dated: bool = True  # whether the times are dates, and not counts such as steps


@dataclass
class Gathered:
    """The transactions inside the rings, their members' dealings with outsiders, and a sample of the window's rows."""

    membership: RingMembership
    splits: Sequence[PinnedSplit]  # The `place` of a chunk, or of a part of the sample, is a place in these.
    schema: pa.Schema
    ring_count: int
    sample_rate: float
    columns: ColumnsTaken = field(default_factory=ColumnsTaken)

    def __post_init__(self) -> None:
        self.transactions = Spool(self.ring_count)
        self.dealings = Spool(self.ring_count)
        self.too_busy: Mask = np.zeros(self.ring_count, bool)  # the rings whose dealings have been given up
        self.sample: list[Sampled] = []
        self.is_sampled: Mask = np.zeros(len(self.splits), bool)  # the splits that the sample covers

    def give_up_beyond_limit(self, least_dealings: I64) -> None:
        """Mark the rings that are too busy, given a number of dealings that each is known to reach."""
        self.too_busy |= least_dealings > dealings.MOST_DEALINGS

    def add(self, found: Found | Sampled) -> None:
        if isinstance(found, Sampled):
            self.sample.append(found)
        elif found.are_dealings:
            self.dealings.add(found)
            self.give_up_beyond_limit(self.dealings.rows_of_ring)
        else:
            self.transactions.add(found)
