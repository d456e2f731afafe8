"""A watch's answers, each in a folder that is named by when it was published."""

import contextlib
import dataclasses
import os
import re
from collections import deque
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

from dupin_ray.base.options import Output
from dupin_ray.result import Result
from dupin_ray.runs import compare, last_complete_run
from dupin_ray.write import stored
from dupin_ray.write.folder import DATA_FILES, SUMMARY, WORK, Folder
from dupin_ray.write.output import check_output

_FORMAT, _NAME = "%Y-%m-%dT%H%M%S.%fZ", re.compile(r"\d{4}-\d\d-\d\dT\d{6}\.\d{6}Z")


class Answers:
    """Only folders with names of its own kind are ever removed."""

    def __init__(self, output: Output, keep: int | None, storage_options: Mapping[str, Any] | None) -> None:
        self.folder, self._url = Folder(output.output, storage_options), os.fspath(output.output).rstrip("/")
        self._keep, self._options = keep, storage_options
        self._names = deque(sorted(filter(_NAME.fullmatch, self.folder.names())))
        self._unfinished = [self._next_name()]
        kept = {"report": output.report, "evidence": output.evidence}
        check_output(f"{self._url}/{self._unfinished[0]}", **kept, storage_options=storage_options)
        while self._names and not stored.holds_result(self.folder.child(self._names[-1])):  # a kill left it
            self._unfinished.append(self._names.pop())
        self._previous, self._members, self._warnings = last_complete_run(self.folder, self._names)

    def publish(self, result: Result, window: Mapping[str, Any]) -> Result:
        """Mark the new members, and write the result."""
        self.clear_up()
        name, (members, changes) = self._next_name(), compare(result.members, self._members)
        schedule = {"run": name, **window, "previous": self._previous, **changes}
        result = dataclasses.replace(
            result, members=members, schedule=schedule, warnings=result.warnings + self._warnings
        )
        self._unfinished.append(name)
        result.write(f"{self._url}/{name}", storage_options=self._options)
        self._names.append(self._unfinished.pop())
        self._previous, self._members, self._warnings = name, result.members, []
        return result

    def clear_up(self) -> None:
        """Remove what was not finished, and the answers beyond those to keep."""
        while self._unfinished:
            self._remove(self._unfinished[-1])
            self._unfinished.pop()
        while self._keep and len(self._names) > self._keep:
            self._remove(self._names[0])
            self._names.popleft()

    def _next_name(self) -> str:
        """Later than the last, even if the clock has been set back."""
        times = [datetime.now(UTC)]
        with contextlib.suppress(IndexError, ValueError):
            times.append(datetime.strptime(self._names[-1], _FORMAT).replace(tzinfo=UTC) + timedelta(microseconds=1))
        return max(times).strftime(_FORMAT)

    def _remove(self, name: str) -> None:
        """The summary goes first, so that what is left is never taken for a result."""
        folder = self.folder.child(name)
        present = folder.names()
        work = [f"{WORK}/{file}" for file in folder.names(WORK)] if WORK in present else []
        for file in [*(file for file in (SUMMARY, *DATA_FILES) if file in present), *work]:
            folder.remove(file)
        folder.remove_if_empty(folder.path(WORK), folder.root)
