"""Warnings from a sample of the rows: values that can be read, but may not mean what they are taken for.

`Source.sample` gives the first values of a column as text. `Source.survey` adds more where they are cheap to reach,
with the last rows last. A column is a position in the file, or else the key of a partition in its path.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from dupin_ray.read.checks import placeholders, spellings
from dupin_ray.read.choosing.chooser import Chosen
from dupin_ray.read.parsing import values
from dupin_ray.read.table.input_table import Role, Source, shown

_FRACTION = re.compile(r"\d+[.,]\d+([eE]\+\d+)?")
_TOTAL = re.compile(
    r"(grand |sub-? ?)?(totals?|totale|totaal|sum|summe|gesamt|合计|合計|итого)\b.{0,20}", re.IGNORECASE
)


def doubtful_ids(tables: Sequence[Chosen], is_bipartite: bool) -> Iterator[str]:
    """Warn of totals rows, of stand-ins for a missing id, and of ids that are spelled in two ways."""
    ids: Counter[str] = Counter()
    for table in tables:
        id_columns = [table.source.survey(column) for _, column in _stored_ends(table)]
        ids_of_table = Counter(id_text for id_column in id_columns for id_text in id_column)
        yield from _totals_warning(table.source, id_columns, ids_of_table)
        ids += ids_of_table
    yield from _stand_in_warnings(tables, ids)
    yield from _spelling_warnings(tables, is_bipartite)


def fractions(table: Chosen, surveyed: bool) -> str | None:
    """The warning for an id with a fraction, such as `1003.0`, or None if there is no such id.

    With `surveyed` the columns' surveys are searched, and else only their samples.
    """
    source = table.source
    for role, column in _stored_ends(table):
        if values.is_numeric(source.type_of(column)):  # Typed floats are read as integers, or are bad rows.
            continue
        ids = source.survey(column) if surveyed else source.sample(column)
        if example := next(filter(_FRACTION.fullmatch, ids), None):
            other_remedy = f"; if it is no id, name another column with --{role}"
            return placeholders.float_warning(f"{source.label} has the {role}", example, other_remedy)
    return None


def _stored_ends(table: Chosen) -> list[tuple[Role, int]]:
    """The role and position of the source and of each target column. Partitions and bytes are left out."""
    ends = [("source", table.choice.columns["source"]), *(("target", column) for column in table.targets)]
    return [
        (role, column)
        for role, column in ends
        if isinstance(column, int) and not values.is_bytes(table.source.type_of(column))
    ]


def _totals_warning(source: Source, id_columns: Sequence[Sequence[str]], counts: Counter[str]) -> Iterator[str]:
    """Warn, at most once, of an id such as `Grand total` that occurs only once or in the last row.

    `id_columns` has the surveyed values of each end, and `counts` how often each id is among them.
    """
    last_row = {ids[-1] for ids in id_columns if ids}
    for id_text, count in counts.items():
        if _TOTAL.fullmatch(id_text) and (count == 1 or id_text in last_row):
            row = f"{source.label} has a row for {shown(id_text)}"
            yield f"{row}, which counts as an edge. If it is a total, remove it."
            return


def _stand_in_warnings(tables: Sequence[Chosen], counts: Counter[str]) -> Iterator[str]:
    """Warn of each id, such as UNKNOWN, that stands in for a missing one. `counts` says how often each id was seen.

    An id that occurs once joins nothing, and a spelling of null such as `NULL` makes a bad row, which is reported
    elsewhere. In a column that --where reads, the stand-in may be filtered out already, so that is left to
    `placeholders.member_warnings`, which checks the rings.
    """
    for id_text, count in counts.items():
        if count == 1 or id_text in values.NULL_SPELLINGS or not placeholders.is_stand_in(id_text):
            continue
        ends = [
            placeholders.End(table.source.key(column), is_one_of_targets=role == "target" and len(table.targets) > 1)
            for table in tables
            for role, column in _stored_ends(table)
            if column not in table.filtered and id_text in table.source.survey(column)
        ]
        if ends:
            yield placeholders.stand_in_warning(id_text, list(dict.fromkeys(ends)))


def _spelling_warnings(tables: Sequence[Chosen], is_bipartite: bool) -> Iterator[str]:
    """Warn of ids in two spellings. The ends share their ids, unless the graph is bipartite."""
    ids: dict[int, list[str]] = defaultdict(list)  # by the place of the end, or all under 0
    keys: dict[int, list[str | int]] = defaultdict(list)  # the columns of text that hold them
    for table in tables:
        for place, (_, column) in enumerate(_stored_ends(table)):
            side = place if is_bipartite else 0
            ids[side] += table.source.survey(column)
            if table.source.has_text(column):
                keys[side].append(table.source.key(column))
    for side, columns in keys.items():
        real = [id_text for id_text in dict.fromkeys(ids[side]) if not placeholders.is_stand_in(id_text)]
        if warning := spellings.spelling_warning(real, list(dict.fromkeys(columns))):
            yield warning
