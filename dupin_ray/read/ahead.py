"""A worker's splits, handed to its threads in order. The bytes of remote ones are fetched while others are decoded."""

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
from dupin_ray.read.splits import RowSplit
from dupin_ray.read.table.rows import Rows, Split

if TYPE_CHECKING:
    from dupin_ray.read.whole import Choose, WholeRows

AHEAD_BYTES = 1 << 27  # fetched for splits that no thread has taken yet
SPLIT_BYTES = 1 << 25  # fetched for one split; it asks for any more as it goes
REQUEST_BYTES = 1 << 23
GAP_BYTES = 1 << 20  # reading this much that is not needed takes no longer than another request


class _Started(NamedTuple):
    """A split whose bytes have been asked for, if it has any to fetch."""

    place: int  # in the plan
    split: Split
    fetched_bytes: int


class SplitQueue:
    """Hands out splits, which are given by their places in the plan, and keeps the next few being fetched."""

    def __init__(self, splits: Mapping[int, Split]) -> None:
        self._unread = deque(sorted(splits.items()))
        self._started: deque[_Started] = deque()
        self._bytes_ahead = 0  # of the started splits
        self._lock = threading.Lock()
        self._pool = ThreadPoolExecutor(CONNECTIONS, "fetch")
        weakref.finalize(self, self._pool.shutdown, wait=False, cancel_futures=True)

    def take(self) -> tuple[int, Split] | None:
        """The next split and its place in the plan, or None at the end. Any thread may call it."""
        with self._lock:
            while self._unread and self._bytes_ahead + SPLIT_BYTES <= AHEAD_BYTES:
                self._start(*self._unread.popleft())
            if not self._started:
                return None
            first = self._started.popleft()
            self._bytes_ahead -= first.fetched_bytes
            return first.place, first.split

    def _start(self, place: int, split: Split) -> None:
        size = 0
        if isinstance(split, RowSplit) and isinstance(file := split.rules.file, RemoteFile):
            # A part that does not say what it reads may be one of many, which is unlikely in a small file.
            whole = [(0, file.size)] if file.size <= REQUEST_BYTES else []
            requests = _requests(getattr(split.part, "ranges", whole), file.size)
            size = sum(stop - start for start, stop in requests)
            split = _FetchedSplit(split, file, self._fetch(file, requests))
        self._started.append(_Started(place, split, size))
        self._bytes_ahead += size

    def _fetch(self, file: RemoteFile, requests: list[tuple[int, int]]) -> list[Piece]:
        """Send the requests, and return pieces whose bytes can be waited for."""
        arrived = itertools.count(1)

        def fetch(start: int, stop: int) -> bytes:
            content = file.fetch(start, stop)
            if next(arrived) == len(requests):  # which spares the decoding thread its own check at the end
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

    def rows(self, choose: Choose) -> Iterator[WholeRows]:
        """`WholeSplit.rows`, if the split is one."""
        return self._reading(self.split.rows(choose))  # type: ignore[attr-defined]

    def _reading(self, unread: Iterator[Any]) -> Iterator[Any]:
        pieces, self.pieces = self.pieces, []
        with self.file.holding(pieces):
            yield from unread


def _requests(ranges: Iterable[tuple[int, int]], size: int) -> list[tuple[int, int]]:
    """Merge the ranges that lie close together and cut up the long ones, as far as SPLIT_BYTES go."""
    merged: list[tuple[int, int]] = []
    for start, stop in sorted((max(0, start), min(stop, size)) for start, stop in ranges):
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
