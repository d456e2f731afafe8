"""Guessing the column that says when a row happened, as against a birthday or the moment when it was copied."""

from __future__ import annotations

from dupin_ray.base.errors import OptionError
from dupin_ray.read.table import evidence, names
from dupin_ray.read.table.choice import MAX_LISTED, Choice, alternatives, refusal
from dupin_ray.read.table.source import Column, Source

# A name made of these words alone is the row's own time, like `txn_date` or `created_at`.
_OF_THE_ROW = names.ROWS.union(names.TIMES) | names.word_set(
    "created creation create occurred block at on utc local unix epoch ms data after payload"
)
_OF_A_PARTY = names.word_set("birth birthday birthdate dob born expiry expiration expires exp")
_BOOKKEEPING = names.word_set(
    "updated update modified loaded load ingested ingestion ingest synced extracted exported commit etl deleted "
    "batched emitted"
)
_NOT_TIMES = names.KEYS | names.HANDLES | names.AMOUNTS | names.SUMS


def guess(source: Source, choice: Choice) -> Column:
    """The column or partition of times, or an error that gives the flag to paste."""
    found = time_columns(source, choice)
    if len(found) == 1:
        return found[0]
    problem = "--since and --until need --time"
    if found:
        problem += f", since the time could be {alternatives(source, found)}"
    likely = (found or choice.free(source) or [0])[0]
    raise OptionError(refusal(source, problem, {"time": likely}))


def time_columns(source: Source, choice: Choice) -> list[Column]:
    """The columns and partitions that may be the rows' time, the likeliest first. One alone is a safe guess."""

    def words(column: Column) -> set[str]:
        return set(names.words(column)) if isinstance(column, str) else source.words(column)

    free = choice.free(source)
    named: list[Column] = [i for i in free if evidence.is_time(source, i)]
    named += [key for key in source.partitions if names.folded(key) in names.TIMES and key not in (source.names or ())]
    if len(named) == 1 and names.folded(str(source.key(named[0]))) in names.TIMES:
        return named

    unnamed = [i for i in free[:MAX_LISTED] if i not in named]
    spelled = [i for i in unnamed if evidence.holds_times(source, i)]
    found = [column for column in (*named, *spelled) if not words(column) & _OF_A_PARTY]
    if found:  # Unix times alone are never guessed, but they are rivals.
        found += [i for i in unnamed if i not in spelled and _may_be_unix_time(source, i)]
    own = [column for column in found if words(column) <= _OF_THE_ROW]
    others = [column for column in found if column not in own]
    if len(own) == 1 and all(words(column) & _BOOKKEEPING for column in others):
        return own
    return own + others


def stored_times(source: Source, choice: Choice) -> list[int]:
    """The columns of times that two copies of a row have in common, in the order of their names.

    A partition, or a column such as `ingested_at`, says when a copy was delivered.
    """
    stored = [column for column in time_columns(source, choice) if isinstance(column, int)]
    return sorted((i for i in stored if not source.words(i) & _BOOKKEEPING), key=source.name)


def _may_be_unix_time(source: Source, column: int) -> bool:
    """An account's number or an amount may have as many digits."""
    return not source.words(column) & _NOT_TIMES and evidence.holds_unix_times(source, column)
