"""This module hands a worker's splits to its threads in order, and fetches the bytes of remote ones ahead of use."""

from __future__ import annotations

import itertools
import threading
import weakref
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from dupin_ray.base.storage import CONNECTIONS
from dupin_ray.read.files.file import Piece, RemoteFile
from dupin_ray.read.splits.row_split import RowSplit
from dupin_ray.read.table.rows import Rows, Split

if TYPE_CHECKING:
    from dupin_ray.read.splits.whole_rows import WholeBlock

# AHEAD_BYTES must be at least SPLIT_BYTES, or no split would ever be started.
AHEAD_BYTES = 1 << 27  # the most that is fetched for splits that no thread has taken yet
SPLIT_BYTES = 1 << 25  # the most that is fetched ahead for one split, which asks for any more as it goes
REQUEST_BYTES = 1 << 23  # the most that one request asks for
GAP_BYTES = 1 << 20  # reading this much that is not needed takes no longer than another request


class _Started(NamedTuple):
    """A split whose bytes have been asked for, if it has any to fetch."""

    place: int  # in the plan
    split: Split
    fetched_bytes: int


class SplitQueue:
    """A queue of splits that keeps the bytes of the next few being fetched while earlier ones are decoded.

    `splits` maps each split's place in the plan to the split. They are handed out in the order of those places.
    """

    def __init__(self, splits: Mapping[int, Split]) -> None:
        self._unread = deque(sorted(splits.items()))
        self._started: deque[_Started] = deque()
        self._bytes_ahead = 0  # the sum of `fetched_bytes` in `_started`
        self._lock = threading.Lock()
        self._pool = ThreadPoolExecutor(CONNECTIONS, "fetch")
        weakref.finalize(self, self._pool.shutdown, wait=False, cancel_futures=True)

    def take(self) -> tuple[int, Split] | None:
        """The next split and its place in the plan, or None at the end. Any thread may call it."""
        with self._lock:
            while self._unread and self._bytes_ahead + SPLIT_BYTES <= AHEAD_BYTES:
                place, split = self._unread.popleft()
                self._start(place, split)
            if not self._started:
                return None
            first = self._started.popleft()
            self._bytes_ahead -= first.fetched_bytes
            return first.place, first.split

    def _start(self, place: int, split: Split) -> None:
        """Add a split to `_started`, and begin to fetch its bytes if they are remote. The caller holds the lock."""
        fetched_bytes = 0
        if isinstance(split, RowSplit) and isinstance(split.rules.file, RemoteFile):
            file = split.rules.file
            # A split that does not list its `ranges` may need only a piece of a large file, but all of a small one.
            whole = [(0, file.size)] if file.size <= REQUEST_BYTES else []
            ranges = getattr(split.fragment, "ranges", whole)
            requests = _requests(ranges, file.size)
            fetched_bytes = sum(stop - start for start, stop in requests)
            split = _FetchedSplit(split, file, self._fetch(file, requests))
        self._started.append(_Started(place, split, fetched_bytes))
        self._bytes_ahead += fetched_bytes

    def _fetch(self, file: RemoteFile, requests: list[tuple[int, int]]) -> list[Piece]:
        """Send the requests, and return pieces whose bytes can be waited for."""
        arrived = itertools.count(1)

        def fetch(start: int, stop: int) -> bytes:
            content = file.fetch(start, stop)
            if next(arrived) == len(requests):
                # The last to arrive checks that the file is unchanged, so that the decoding thread need not.
                file.check()
            return content

        return [Piece(start, stop, self._pool.submit(fetch, start, stop).result) for start, stop in requests]


@dataclass
class _FetchedSplit:
    """A split whose bytes are on their way. They are let go once it has been read."""

    split: Split
    file: RemoteFile
    pieces: list[Piece]

    @property
    def size(self) -> int:
        return self.split.size

    def batches(self) -> Iterator[Rows]:
        return self._reading(self.split.batches())

    def whole_blocks(self) -> Iterator[WholeBlock]:
        """`WholeSplit.whole_blocks`, if the split is one."""
        return self._reading(self.split.whole_blocks())  # type: ignore[attr-defined]

    def _reading(self, unread: Iterator[Any]) -> Iterator[Any]:
        """Yield what `unread` yields, while the file serves its reads from the fetched pieces."""
        pieces, self.pieces = self.pieces, []
        with self.file.holding(pieces):
            yield from unread


def _requests(ranges: Iterable[tuple[int, int]], file_size: int) -> list[tuple[int, int]]:
    """Turn (start, stop) ranges of a file's bytes into the ranges to request, in ascending order.

    Ranges that lie close together are merged, and long ones are cut up. Requests beyond SPLIT_BYTES in all are left
    out.
    """
    merged: list[tuple[int, int]] = []
    for start, stop in sorted((max(0, start), min(stop, file_size)) for start, stop in ranges):
        if merged:
            last_start, last_stop = merged[-1]
            if start - last_stop <= GAP_BYTES:
                merged[-1] = (last_start, max(last_stop, stop))
                continue
        merged.append((start, stop))
    requests = [
        (at, min(at + REQUEST_BYTES, stop)) for start, stop in merged for at in range(start, stop, REQUEST_BYTES)
    ]
    totals = itertools.accumulate(stop - start for start, stop in requests)
    return [request for request, total in zip(requests, totals, strict=True) if total <= SPLIT_BYTES]
