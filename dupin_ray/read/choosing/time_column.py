"""Guessing the column that says when a row happened, as against a birthday or the moment when it was copied."""

from __future__ import annotations

from dupin_ray.base.errors import OptionError
from dupin_ray.base.moments import DAY, LEAST_DATE, SECOND
from dupin_ray.read.choosing import evidence
from dupin_ray.read.choosing.choice import MAX_LISTED, Choice, alternatives, refusal
from dupin_ray.read.parsing import names, times
from dupin_ray.read.table.input_table import Column, InputTable
from dupin_ray.read.table.samples import first_texts

# A name made of these words alone is the row's own time, like `txn_date` or `created_at`.
_OF_THE_ROW = names.ROWS.union(names.TIMES) | names.word_set(
    "created creation create occurred block at on utc local unix epoch ms data after payload"
)
# These name a date of a person or a card, and not of the row.
_OF_A_PARTY = names.word_set("birth birthday birthdate dob born expiry expiration expires exp")
# These say when a row was copied or changed, and not when it happened.
BOOKKEEPING = names.word_set(
    "updated update modified loaded load ingested ingestion ingest synced extracted exported commit etl deleted "
    "batched emitted"
)
_FORMS = names.word_set("iso str string text formatted s sec secs seconds millis us ns gmt key")
_NOT_TIMES = names.KEYS | names.ID_QUALIFIERS | names.AMOUNTS | names.SUMS


def guess(table: InputTable, choice: Choice) -> Column:
    """The column or partition of times, or an error that gives the flag to paste."""
    found = distinct_times(table, choice)
    if len(found) == 1:
        return found[0]
    problem = "--since and --until need --time"
    if found:
        problem += f", since the time could be {alternatives(table, found)}"
    examples = found or choice.free(table) or [0]
    raise OptionError(refusal(table, problem, {"time": examples[0]}))


def time_columns(table: InputTable, choice: Choice) -> list[Column]:
    """The columns and partitions that may be the rows' time, the likeliest first.

    If the list has just one item, that is a safe guess.
    """
    free = choice.free(table)
    named: list[Column] = [i for i in free if evidence.is_time(table, i)]
    named += [key for key in table.path_columns() if names.folded(key) in names.TIMES]
    if len(named) == 1 and names.folded(str(table.key(named[0]))) in names.TIMES:
        return named  # The only such column is simply called `date`, `time` or the like.

    remaining = [i for i in free[:MAX_LISTED] if i not in named]
    holding_dates = [i for i in remaining if evidence.holds_times(table, i)]
    found = [column for column in (*named, *holding_dates) if not table.words(column) & _OF_A_PARTY]
    if found:  # Unix times alone are never guessed, but they make another guess unsafe.
        found += [i for i in remaining if i not in holding_dates and _may_be_unix_time(table, i)]
    of_the_row = [column for column in found if table.words(column) <= _OF_THE_ROW]
    others = [column for column in found if column not in of_the_row]
    # `created_at` is safe beside `updated_at`, but not beside `shipped_at`.
    if len(of_the_row) == 1 and all(table.words(column) & BOOKKEEPING for column in others):
        return of_the_row
    return of_the_row + others


def distinct_times(table: InputTable, choice: Choice) -> list[Column]:
    """The `time_columns`, less those whose first values repeat another's: in a second form, or as only its date."""
    found = time_columns(table, choice)
    if len(found) < 2:
        return found
    seconds = {column: _first_seconds(table, column) for column in found if isinstance(column, int)}

    def event(column: int) -> set[str]:
        """What the column's name says has happened. Two events may coincide in the first rows and not later."""
        return table.words(column) - _OF_THE_ROW - _FORMS

    kept = list(found)
    for column in reversed(seconds):
        others = [other for other in seconds if other != column and other in kept and event(other) == event(column)]
        if any(_repeats(seconds[column], seconds[other]) for other in others):
            kept.remove(column)
    return kept


def _first_seconds(table: InputTable, column: int) -> list[int]:
    """The first times of a column in Unix seconds. There are none unless all are dates."""
    texts = first_texts(table, column)
    order = min(times.orders_shown(texts) or (), default=None)
    moments = [times.parse_time(text, order=order) for text in texts]
    return [moment // SECOND for moment in moments] if all(moment >= LEAST_DATE for moment in moments) else []


def _repeats(seconds: list[int], others: list[int]) -> bool:
    """Whether some times are the same as the `others`, or are their dates."""
    return bool(seconds) and seconds in (others, [time - time % (DAY // SECOND) for time in others])


def stored_times(table: InputTable, choice: Choice) -> list[int]:
    """The columns of times that two duplicates of a row have in common, in the order of their names.

    Partitions and columns such as `ingested_at` are left out, since they say when a duplicate was delivered.
    """
    stored = [column for column in time_columns(table, choice) if isinstance(column, int)]
    return sorted((i for i in stored if not table.words(i) & BOOKKEEPING), key=table.name)


def _may_be_unix_time(table: InputTable, column: int) -> bool:
    """Whether a column's values look like Unix times, unless it is named as an id or amount, which may be as long."""
    return not table.words(column) & _NOT_TIMES and evidence.holds_unix_times(table, column)
