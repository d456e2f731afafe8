"""Warnings of sampled ids that may not mean what they are taken for: totals, floats, placeholders and spellings."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from dupin_ray.read.checks import placeholders, spellings
from dupin_ray.read.choosing.chooser import Chosen
from dupin_ray.read.parsing import values
from dupin_ray.read.table.input_table import InputTable, Role, shown

_FRACTION = re.compile(r"\d+[.,]\d+([eE]\+\d+)?")
_TOTAL = re.compile(
    r"(grand |sub-? ?)?(totals?|totale|totaal|sum|summe|gesamt|合计|合計|итого)\b.{0,20}", re.IGNORECASE
)


def id_warnings(all_chosen: Sequence[Chosen], is_bipartite: bool) -> Iterator[str]:
    """Warn of totals rows, of placeholders for a missing id, and of ids that are spelled in two ways."""
    ids: Counter[str] = Counter()
    for chosen in all_chosen:
        id_columns = [chosen.table.wider_sample(column) for _, column in _stored_ends(chosen)]
        ids_of_table = Counter(id_text for id_column in id_columns for id_text in id_column)
        yield from _totals_warning(chosen.table, id_columns, ids_of_table)
        ids += ids_of_table
    yield from _placeholder_warnings(all_chosen, ids)
    yield from _spelling_warnings(all_chosen, is_bipartite)


def fractions(chosen: Chosen, widely: bool) -> str | None:
    """The warning for an id with a fraction, such as `1003.0`, or None if there is no such id.

    With `widely` the columns' wider samples are searched, and else only their first values.
    """
    table = chosen.table
    for role, column in _stored_ends(chosen):
        if values.is_numeric(table.type_of(column)):  # Typed floats are read as integers, or are bad rows.
            continue
        ids = table.wider_sample(column) if widely else table.sample(column)
        if example := next(filter(_FRACTION.fullmatch, ids), None):
            other_remedy = f"; if it is no id, name another column with --{role}"
            return placeholders.float_warning(f"{table.label} has the {role}", example, other_remedy)
    return None


def _stored_ends(chosen: Chosen) -> list[tuple[Role, int]]:
    """The role and position of the source and of each target column. Partitions and bytes are left out."""
    ends = [("source", chosen.choice.columns["source"]), *(("target", column) for column in chosen.targets)]
    return [
        (role, column)
        for role, column in ends
        if isinstance(column, int) and not values.is_bytes(chosen.table.type_of(column))
    ]


def _totals_warning(table: InputTable, id_columns: Sequence[Sequence[str]], counts: Counter[str]) -> Iterator[str]:
    """Warn, at most once, of an id such as `Grand total` that occurs only once or in the last row.

    `id_columns` has the sampled values of each end, and `counts` how often each id is among them.
    """
    last_row = {ids[-1] for ids in id_columns if ids}
    for id_text, count in counts.items():
        if _TOTAL.fullmatch(id_text) and (count == 1 or id_text in last_row):
            row = f"{table.label} has a row for {shown(id_text)}"
            yield f"{row}, which counts as an edge. If it is a total, remove it."
            return


def _placeholder_warnings(all_chosen: Sequence[Chosen], counts: Counter[str]) -> Iterator[str]:
    """Warn of each id, such as UNKNOWN, that stands in for a missing one. `counts` says how often each id was seen.

    An id that occurs once joins nothing, and a spelling of null such as `NULL` makes a bad row, which is reported
    elsewhere. In a column that --where reads, the placeholder may be filtered out already, so that is left to
    `placeholders.member_warnings`, which checks the rings.
    """
    for id_text, count in counts.items():
        if count == 1 or id_text in values.NULL_SPELLINGS or not placeholders.is_placeholder(id_text):
            continue
        ends = [
            placeholders.End(chosen.table.key(column), is_one_of_targets=role == "target" and len(chosen.targets) > 1)
            for chosen in all_chosen
            for role, column in _stored_ends(chosen)
            if column not in chosen.filtered and id_text in chosen.table.wider_sample(column)
        ]
        if ends:
            yield placeholders.placeholder_warning(id_text, list(dict.fromkeys(ends)))


def _spelling_warnings(all_chosen: Sequence[Chosen], is_bipartite: bool) -> Iterator[str]:
    """Warn of ids in two spellings. The ends share their ids, unless the graph is bipartite."""
    ids: dict[int, list[str]] = defaultdict(list)  # by the place of the end, or all under 0
    keys: dict[int, list[str | int]] = defaultdict(list)  # the columns of text that hold them
    for chosen in all_chosen:
        for place, (_, column) in enumerate(_stored_ends(chosen)):
            side = place if is_bipartite else 0
            ids[side] += chosen.table.wider_sample(column)
            if chosen.table.has_text(column):
                keys[side].append(chosen.table.key(column))
    for side, columns in keys.items():
        real = [id_text for id_text in dict.fromkeys(ids[side]) if not placeholders.is_placeholder(id_text)]
        if warning := spellings.spelling_warning(real, list(dict.fromkeys(columns))):
            yield warning
