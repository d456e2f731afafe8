"""The results that a watch publishes, each in a folder that is named by when that was.

The watch holds a claim on the output folder, so that no other watch writes there at the same time.
"""

import contextlib
import os
from collections import deque
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

from dupin_ray.base.options import Output
from dupin_ray.result import Result
from dupin_ray.runs.book import Book
from dupin_ray.runs.comparison import Place
from dupin_ray.runs.run import WATCHED_NAME, Run, complete_runs
from dupin_ray.runs.store import CaseStore
from dupin_ray.write import stored
from dupin_ray.write.claim import WatchClaim
from dupin_ray.write.folder import ACCOUNTS, SUMMARY, WORK, is_data_file
from dupin_ray.write.output import check_output

_NAME_FORMAT = "%Y-%m-%dT%H%M%S.%fZ"


class Answers:
    """Publishes answers in the output folder, and removes old ones. `keep` is how many stay, or None for all.

    Only folders whose names have the form of an answer's are ever removed.
    """

    def __init__(self, output: Output, keep: int | None, storage_options: Mapping[str, Any] | None) -> None:
        self.cases = CaseStore(output.output, storage_options)
        self.folder = self.cases.runs
        self._output = output
        self._keep = keep
        self._storage_options = storage_options
        self._claim = WatchClaim(self.folder)
        self._names: deque[str] = deque()  # of the answers that are there, oldest first
        self._unfinished: list[str] = []  # the names of answers whose writing was cut short
        self._previous: Run | None = None  # the last whole answer
        self._warnings: list[str] = []  # for the next answer
        self._is_entered = False  # whether the case book has all the answers. None is removed before it does

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Be the only watch of the output while the block runs. Raise if it cannot be written, or has another watch."""
        created = self.folder.missing_folders()  # They are removed at the end if they are still empty.
        check_output(
            self._url_of(self._next_name()),
            report=self._output.report,
            evidence=self._output.evidence,
            transactions=self._output.transactions,
            storage_options=self._storage_options,
        )
        try:
            with self._claim:
                self._list_answers()
                yield
        finally:
            self.folder.remove_if_empty(*created)

    def read_book(self) -> Book:
        """The output's cases and verdicts as they are now."""
        return self.cases.read(self._names)

    def publish(self, result: Result, schedule: Mapping[str, Any], past: int) -> Result:
        """Give the result its cases, write it to a new folder, and return it as written.

        `schedule` has the `since` and `until` that its summary is to show, and `past` is the length of `--history`.
        """
        self._renew_claim()
        self._remove_unfinished()
        name = self._next_name()

        def write(answer: Result) -> None:
            self._unfinished.append(name)  # It stays there if the writing fails.
            answer.write(self._url_of(name), storage_options=self._storage_options)
            self._names.append(self._unfinished.pop())
            self._previous = Run.of(name, answer)
            self._warnings = []

        place = Place(name, schedule, past, self._previous, warnings=self._warnings)
        self._is_entered = False
        result = self.cases.publish(result, lambda: place, write, self._names)
        self._is_entered = True
        return result

    def clear_up(self) -> None:
        """Remove what was not finished, and the answers beyond those to keep."""
        if self._unfinished or self._has_too_many():
            self._renew_claim()
        self._remove_unfinished()
        while self._has_too_many():
            self._remove(self._names[0])
            self._names.popleft()

    def _remove_unfinished(self) -> None:
        while self._unfinished:
            self._remove(self._unfinished[-1])
            self._unfinished.pop()

    def _renew_claim(self) -> None:
        """Make sure of the claim. If it had been lost, another watch may have published, so list the answers again."""
        if self._claim.renew():
            self._list_answers()

    def _list_answers(self) -> None:
        """Find the answers that are there, and the last whole one. A kill may have left unfinished ones after it."""
        self._names = deque(sorted(filter(WATCHED_NAME.fullmatch, self.folder.names())))
        self._unfinished = []
        while self._names and not stored.holds_result(self.folder.child(self._names[-1])):
            self._unfinished.append(self._names.pop())
        self._warnings = []
        self._previous = next(complete_runs(self.folder, reversed(self._names), self._warnings), None)

    def _has_too_many(self) -> bool:
        return self._is_entered and self._keep is not None and len(self._names) > self._keep

    def _url_of(self, name: str) -> str:
        return f"{os.fspath(self._output.output).rstrip('/')}/{name}"

    def _next_name(self) -> str:
        """The name for an answer published now. It sorts after the last one, even if the clock has been set back."""
        moment = datetime.now(UTC)
        if self._names:
            with contextlib.suppress(ValueError):  # a name of the right form that is no date
                last = datetime.strptime(self._names[-1], _NAME_FORMAT).replace(tzinfo=UTC)
                moment = max(moment, last + timedelta(microseconds=1))
        return moment.strftime(_NAME_FORMAT)

    def _remove(self, name: str) -> None:
        """Delete an answer's files. The summary goes first, so that what is left is never taken for a result."""
        folder = self.folder.child(name)
        present = folder.names_with_accounts()
        files = [*present & {SUMMARY}, *filter(is_data_file, sorted(present))]
        if WORK in present:  # It is the subfolder that is used while a result is being written.
            files += [f"{WORK}/{file}" for file in folder.names(WORK)]
        for file in files:
            folder.remove(file)
        folder.remove_if_empty(folder.path(WORK), folder.path(ACCOUNTS), folder.root)
