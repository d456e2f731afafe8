"""The rows of a backtest, read once and kept on the worker's own disk, by the run that is the first to need them.

A run is known by its place in `ends`, the rising times at which the runs' windows end, in microseconds.
"""

import pickle
import threading
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64
from dupin_ray.base.scratch import ScratchFile
from dupin_ray.read.table.rows import Rows, Split
from dupin_ray.worker.backtest.labelled import LabelledRows, LabelledSplit
from dupin_ray.worker.building.feed import Feed, Tally
from dupin_ray.worker.worker import Worker

# The shelves of this process, by the name of the backtest and the worker's rank. They are no parts of a worker, since
# a load drops all parts, and a split has no other way to reach them.
_SHELVES: dict[tuple[str, int], "_Shelf"] = {}


class _Shelf:
    """Batches of rows in a temporary file. Any thread may add to it."""

    def __init__(self, ends: I64) -> None:
        self._ends = ends
        self._file = ScratchFile()
        self._lock = threading.Lock()
        self._places: dict[int, list[tuple[int, int]]] = defaultdict(list)  # each run's batches, as start and length

    def add(self, rows: Rows) -> None:
        assert rows.time is not None
        run_of_row = np.searchsorted(self._ends, rows.time, side="right")
        order = np.argsort(run_of_row, kind="stable")
        runs, starts = np.unique(run_of_row[order], return_index=True)
        for run, (start, stop) in zip(runs.tolist(), pairwise([*starts, len(order)]), strict=True):
            content = pickle.dumps(rows.part(order[start:stop]), pickle.HIGHEST_PROTOCOL)
            with self._lock:
                self._places[run].append((self._file.size, len(content)))
                self._file.write(content)

    def batches(self, runs: range, share: slice) -> Iterator[Rows]:
        """Yield a `share` of the batches of some runs."""
        for start, length in self._places_of(runs)[share]:
            yield pickle.loads(self._file.read_at(start, length))

    def sizes(self) -> list[int]:
        """The bytes that it holds for each run."""
        return [sum(length for _, length in self._places.get(run, ())) for run in range(len(self._ends))]

    def _places_of(self, runs: range) -> list[tuple[int, int]]:
        return [place for run in runs for place in self._places.get(run, ())]


@dataclass(frozen=True)
class ShelvedSplit:
    """A share of the rows that one worker has shelved for some runs. Only that worker can read it."""

    backtest: str
    rank: int
    runs: range
    share: slice
    size: int

    def batches(self) -> Iterator[Rows]:
        return _SHELVES[self.backtest, self.rank].batches(self.runs, self.share)


class Shelver:
    """Reads a worker's splits onto a new shelf."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker

    def shelve(
        self, backtest: str, splits: Mapping[int, Split], ends: I64, labelled: LabelledRows | None
    ) -> tuple[Tally, list[int], list[pa.Table]]:
        """Return the tally of the splits, the bytes that are shelved for each run, and what `labelled` has summed."""
        shelf = _SHELVES[backtest, self._worker.rank] = _Shelf(ends)
        sums: list[pa.Table] = []
        if labelled:
            splits = {
                place: replace(split, labelled=labelled, sums=sums)
                for place, split in splits.items()
                if isinstance(split, LabelledSplit)
            }
        feed = Feed(splits)

        def read(_: object) -> None:
            for rows in feed.batches():
                shelf.add(rows)

        self._worker.together(read)
        return feed.tally(), shelf.sizes(), sums


def discard_shelves(backtest: str) -> None:
    """Let go of a backtest's shelves in this process. Those of a Ray worker end with it."""
    for key in [key for key in _SHELVES if key[0] == backtest]:
        del _SHELVES[key]
