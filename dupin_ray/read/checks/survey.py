"""This module samples the input before it is read, and returns warnings. It decides how much is looked at."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from dupin_ray.base.errors import InputError
from dupin_ray.read.checks import duplicates, ids, ledgers, status_columns, status_values
from dupin_ray.read.choosing.chooser import Chosen
from dupin_ray.read.files.file import RemoteFile
from dupin_ray.read.formats.delimited import Text
from dupin_ray.read.formats.jsonl import JsonLines
from dupin_ray.read.money import amount_column
from dupin_ray.read.table.input_table import Role
from dupin_ray.read.table.samples import spread

SURVEYED = 8  # files whose first and last rows are searched for doubtful ids and currencies
SEARCHED = 32  # local files that are searched for rows that should not count, if they have a column that tells
SEARCHED_BYTES = 1 << 20  # shared among those files; one that fits its share is searched whole


def survey(all_chosen: Sequence[Chosen], used: Collection[Role], is_bipartite: bool) -> list[str]:
    """The warnings for all the tables of an input. `used` has the roles that the run reads, such as "weight"."""
    if not all_chosen:
        return []
    surveyed = spread(all_chosen, SURVEYED)
    warnings = [
        *_unlike_widths(all_chosen),
        *_fractions(all_chosen, surveyed),
        *ids.id_warnings(surveyed, is_bipartite),
    ]
    if "weight" in used:
        warnings += amount_column.weight_warnings(surveyed)
    searched, bytes_each = searched_among(all_chosen)
    are_all = len(searched) == len(all_chosen)
    warnings += status_columns.unwanted_rows(searched, bytes_each, are_all)
    warnings += duplicates.duplicate_warnings(searched, bytes_each)
    if not is_bipartite:
        warnings += ledgers.ledger_warnings(surveyed, bytes_each, are_all=len(surveyed) == len(all_chosen))
    return warnings


def searched_among(all_chosen: Sequence[Chosen]) -> tuple[list[Chosen], int]:
    """Return the tables whose rows are searched for telling values, and the bytes that may be read of each."""
    is_remote = any(isinstance(chosen.file, RemoteFile) for chosen in all_chosen)
    searched = spread(all_chosen, SURVEYED if is_remote else SEARCHED)
    return searched, SEARCHED_BYTES // max(len(searched), 1)


def _fractions(all_chosen: Sequence[Chosen], surveyed: Sequence[Chosen]) -> Iterator[str]:
    """Warn, at most once, of ids such as `1003.0`. `surveyed` are the few tables whose wider sample is searched.

    An export with one missing id has all its ids as floats, and may be the only such file. So the first rows of every
    file of text are searched too, since they are at hand.
    """
    found = [ids.fractions(chosen, widely=True) for chosen in surveyed]
    if not any(found):
        texts = (chosen for chosen in all_chosen if isinstance(chosen.table.stored_table, Text | JsonLines))
        found = [ids.fractions(chosen, widely=False) for chosen in texts]
    first_warning = next(filter(None, found), None)
    if first_warning:
        yield first_warning


def _unlike_widths(all_chosen: Sequence[Chosen]) -> Iterator[str]:
    """Warn if files without a header differ in width, since one more field at the start would shift every role.

    Raise if that field holds the letters by which a database's feed of changes tells inserts, updates and deletes.
    """
    by_width = {chosen.table.width: chosen for chosen in all_chosen if chosen.file and chosen.table.names is None}
    if len(by_width) < 2:
        return
    narrow, wide = by_width[min(by_width)], by_width[max(by_width)]
    problem = (
        f"{wide.table.label} has {wide.table.width} fields and {narrow.table.label} has {narrow.table.width}, "
        "and neither has a header"
    )
    if all(map(status_values.is_change_letter, wide.table.sample(0))):
        raise InputError(
            f"{problem}. The first field of the wider is the operation of a change feed, so a position cannot mean "
            "the same in both. Export them with headers, or read the table that the feed builds."
        )
    ends_come_first = {wide.choice.columns["source"], *wide.targets} == {0, 1}
    if not ends_come_first:
        yield f"{problem}. If a position does not mean the same in both, give them headers."
