"""The cases of an output as they are stored, in its folder `.cases/`.

- `book.parquet` is the case book. It is replaced whole, by one run at a time.
- `verdicts/` has a file for each verdict.
- `unsent/` has a file for each notification that has not been posted yet.

A run stores its result, then its notifications, and then the book. If it is killed in between, the book catches up
from the result.
"""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from dupin_ray.base.errors import OutputError
from dupin_ray.result import Result
from dupin_ray.runs.book import ACCOUNTS, Book, Entry, News
from dupin_ray.runs.comparison import Place, entered
from dupin_ray.runs.notify import Outbox
from dupin_ray.runs.run import Run, complete_runs, is_run_name
from dupin_ray.runs.verdicts import VerdictFiles
from dupin_ray.write.claim import Claim
from dupin_ray.write.folder import Folder, Url

CASES = ".cases"  # Table readers, and scripts that take the last name for the latest run, pass over a name with a dot.
BOOK = "book.parquet"
FORMAT = 1  # This rises only with a change that an older reader would misread.
MOST_TO_CATCH_UP = 400  # Of the runs that the book lacks, it reads only this many, the latest.
_FOOTER_KEY = b"dupin-ray.cases"

_Unsent = list[tuple[Run, News]]


class CaseStore:
    """The cases of the schedule or the watch that writes to `output`."""

    def __init__(self, output: Url, storage_options: Mapping[str, Any] | None = None) -> None:
        self.runs = Folder(output, storage_options)
        self._folder = self.runs.child(CASES)
        self.verdicts = VerdictFiles(self._folder.child("verdicts"))
        self.outbox = Outbox(self._folder.child("unsent"), self.runs.name)

    def read(self, run_names: Iterable[str] | None = None) -> Book:
        """Return the book as it is now, and change nothing. `run_names` spares a listing of the output."""
        book, _ = self._caught_up(run_names)
        return book

    def read_existing(self) -> Book:
        """As `read`, but raise OutputError if no run has been stored in the output."""
        book = self.read()
        if not book.last_run:
            raise OutputError(
                f"There are no cases in {self.runs.name}, since no run is stored there. Name the folder that a "
                "scheduled job or a watch has as its --output."
            )
        return book

    def publish(
        self,
        result: Result,
        find_place: Callable[[], Place],
        write: Callable[[Result], None],
        run_names: Iterable[str] | None = None,
    ) -> Result:
        """Give a result its cases, have it written, and enter it in the book. Return it as it was written.

        `find_place` is called once no other run is publishing, so that it sees every run that the book has.
        """
        with Claim(self._folder) as claim:
            book, unsent = self._caught_up(run_names)
            place = find_place()
            result, book, news = entered(result, place, book)
            write(result)
            claim.confirm()
            self._save(book, unsent + _to_send(Run.of(place.name, result), news))
        return result

    def enter(self, run: Run) -> None:
        """Make sure that the book has a stored run, which may have been killed before it could enter itself."""
        with Claim(self._folder):
            book, unsent = self._caught_up(None)
            book, news = book.with_run(run)
            self._save(book, unsent + _to_send(run, news))

    def _caught_up(self, run_names: Iterable[str] | None) -> tuple[Book, _Unsent]:
        """The stored book with its verdicts and with the runs after its last, and the news of those runs."""
        book = self._stored_book()
        names = self.runs.names() if run_names is None else run_names
        later = sorted(name for name in names if name > book.last_run and is_run_name(name))
        unsent: _Unsent = []
        for run in complete_runs(self.runs, later[-MOST_TO_CATCH_UP:], warnings=[]):
            book, news = book.with_run(run)
            unsent += _to_send(run, news)
        return replace(book, verdicts=self.verdicts.by_case()), unsent

    def _save(self, book: Book, unsent: _Unsent) -> None:
        for run, news in unsent:
            self.outbox.add(run, news)
        entries = {case: asdict(entry) for case, entry in book.entries.items()}
        facts = {"format": FORMAT, "last_run": book.last_run, "last_time": book.last_time, "active": book.active}
        content = pa.BufferOutputStream()
        with pq.ParquetWriter(content, ACCOUNTS, compression="zstd", write_page_checksum=True) as writer:
            writer.write_table(book.accounts)
            writer.add_key_value_metadata({_FOOTER_KEY: json.dumps(facts | {"entries": entries})})
        self._folder.put_whole(BOOK, content.getvalue().to_pybytes())

    def _stored_book(self) -> Book:
        """The book in its file, without verdicts, or an empty one. Raise OutputError if it cannot be read."""
        content = self._folder.get(BOOK)
        if content is None:
            return Book()
        place = self._folder.child(BOOK).name
        try:
            file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
            facts = json.loads(file.metadata.metadata[_FOOTER_KEY])
            if facts["format"] <= FORMAT:
                entries = {case: _entry_of(stored) for case, stored in facts["entries"].items()}
                accounts = _accounts_of(file.read())
                return Book(entries, accounts, facts["last_run"], facts["last_time"], tuple(facts["active"]))
        except (pa.ArrowException, OSError, KeyError, TypeError, ValueError):
            raise OutputError(
                f"The case book {place} is damaged. Restore it, or remove it, and it is made again from the runs that "
                "are still stored. Verdicts are kept apart from it."
            ) from None
        raise OutputError(
            f"{place} is in format {facts['format']}, and this release reads formats up to {FORMAT}. Upgrade dupin-ray."
        )


def _accounts_of(stored: pa.Table) -> pa.Table:
    """The book's accounts from those in its file, which an earlier release wrote without `dedicated`."""
    if "dedicated" not in stored.column_names:
        stored = stored.append_column("dedicated", pa.nulls(len(stored)))
    return stored.select(ACCOUNTS.names).replace_schema_metadata().cast(ACCOUNTS)


def _entry_of(stored: Mapping[str, Any]) -> Entry:
    """Make an Entry of a stored one. Fields that a later release has added are passed over."""
    entry = Entry(**{name: stored[name] for name in Entry.__dataclass_fields__})
    return replace(entry, starts=tuple(entry.starts))


def _to_send(run: Run, news: list[News]) -> _Unsent:
    """A run's news, if it was given an address to notify."""
    return [(run, item) for item in news] if run.schedule.get("notify") else []
