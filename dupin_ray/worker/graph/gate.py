"""A lock that many threads hold at once to use a structure, or one holds alone to replace it."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator


class Gate:
    def __init__(self) -> None:
        self._entry, self._left = threading.Lock(), threading.Condition()
        self._inside = 0

    @contextlib.contextmanager
    def shared(self) -> Iterator[None]:
        with self._entry, self._left:
            self._inside += 1
        try:
            yield
        finally:
            with self._left:
                self._inside -= 1
                self._left.notify()

    @contextlib.contextmanager
    def alone(self) -> Iterator[None]:
        with self._entry, self._left:
            self._left.wait_for(lambda: not self._inside)
            yield
