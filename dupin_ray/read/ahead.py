"""A worker's splits, handed to its threads in order."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping

from dupin_ray.read.table.rows import Split


class SplitQueue:
    def __init__(self, splits: Mapping[int, Split]) -> None:
        self._unread = deque(sorted(splits.items()))

    def take(self) -> tuple[int, Split] | None:
        """The next split and its place in the plan, or None at the end. Any thread may call it."""
        try:
            return self._unread.popleft()
        except IndexError:
            return None
