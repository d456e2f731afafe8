"""A watch's answers, each in a folder that is named by when it was published."""

import contextlib
import os
import re
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

from dupin_ray.base.options import Output
from dupin_ray.result import Result
from dupin_ray.runs.comparison import StoredRun, compared, last_complete_run
from dupin_ray.write import stored
from dupin_ray.write.claim import WatchClaim
from dupin_ray.write.folder import DATA_FILES, SUMMARY, WORK, Folder
from dupin_ray.write.output import check_output

_FORMAT = "%Y-%m-%dT%H%M%S.%fZ"
_NAME = re.compile(r"\d{4}-\d\d-\d\dT\d{6}\.\d{6}Z")


class Answers:
    """Only folders with names of its own kind are ever removed. `keep` is how many stay, or None for all."""

    def __init__(self, output: Output, keep: int | None, storage_options: Mapping[str, Any] | None) -> None:
        self.folder = Folder(output.output, storage_options)
        self._output = output
        self._keep = keep
        self._storage_options = storage_options
        self._claim = WatchClaim(self.folder)
        self._names: deque[str] = deque()  # of the answers that are there, oldest first
        self._unfinished: list[str] = []
        self._previous: StoredRun | None = None
        self._warnings: list[str] = []  # for the next answer

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Be the only watch of the output while the block runs. Raise if it cannot be written, or has another."""
        created = self.folder.missing_folders()
        check_output(
            self._url_of(self._next_name()),
            report=self._output.report,
            evidence=self._output.evidence,
            transactions=self._output.transactions,
            storage_options=self._storage_options,
        )
        try:
            with self._claim:
                self._take_stock()
                yield
        finally:
            self.folder.remove_if_empty(*created)

    def publish(self, result: Result, window: Mapping[str, Any]) -> Result:
        """Compare the result with the answer before it, and write it to a new folder."""
        self._keep_claim()
        self.clear_up()
        name = self._next_name()
        result = compared(result, name, self._previous, window)
        result = replace(result, warnings=result.warnings + self._warnings)
        self._unfinished.append(name)
        result.write(self._url_of(name), storage_options=self._storage_options)
        self._names.append(self._unfinished.pop())
        self._previous = StoredRun.of(name, result)
        self._warnings = []
        return result

    def clear_up(self) -> None:
        """Remove what was not finished, and the answers beyond those to keep."""
        if self._unfinished or self._has_too_many():
            self._keep_claim()
        while self._unfinished:
            self._remove(self._unfinished[-1])
            self._unfinished.pop()
        while self._has_too_many():
            self._remove(self._names[0])
            self._names.popleft()

    def _keep_claim(self) -> None:
        if self._claim.renew():  # another watch may have published meanwhile
            self._take_stock()

    def _take_stock(self) -> None:
        """Find the answers that are there, and the last whole one. A kill may have left unfinished ones after it."""
        self._names = deque(sorted(filter(_NAME.fullmatch, self.folder.names())))
        self._unfinished = []
        while self._names and not stored.holds_result(self.folder.child(self._names[-1])):
            self._unfinished.append(self._names.pop())
        self._previous, self._warnings = last_complete_run(self.folder, self._names)

    def _has_too_many(self) -> bool:
        return self._keep is not None and len(self._names) > self._keep

    def _url_of(self, name: str) -> str:
        return f"{os.fspath(self._output.output).rstrip('/')}/{name}"

    def _next_name(self) -> str:
        """Later than the last, even if the clock has been set back."""
        moment = datetime.now(UTC)
        if self._names:
            with contextlib.suppress(ValueError):  # a name of the right form that is no date
                last = datetime.strptime(self._names[-1], _FORMAT).replace(tzinfo=UTC)
                moment = max(moment, last + timedelta(microseconds=1))
        return moment.strftime(_FORMAT)

    def _remove(self, name: str) -> None:
        """The summary goes first, so that what is left is never taken for a result."""
        folder = self.folder.child(name)
        present = folder.names()
        files = [file for file in (SUMMARY, *DATA_FILES) if file in present]
        if WORK in present:
            files += [f"{WORK}/{file}" for file in folder.names(WORK)]
        for file in files:
            folder.remove(file)
        folder.remove_if_empty(folder.path(WORK), folder.root)
