"""`--names`: adding the user's own columns to every table of a result that lists accounts."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import pyarrow as pa

from dupin_ray.base.record import Dealings, Ring
from dupin_ray.read.lists.labels import Labels
from dupin_ray.read.parsing.columns import texts
from dupin_ray.result import Result
from dupin_ray.show.phrases import count, name_of

# The names that a result's tables of accounts have, or may get later, for columns of their own.
_OF_MEMBERS = {"ring", "id", "side", "column", "score", "share", "component", "rows", "amount", "new", "known"}
_OURS = _OF_MEMBERS | {"direction", "nearness", "hops", "degree", "known_neighbours", "paths"}


def with_names(result: Result, labels: Labels) -> Result:
    """Add the columns of `labels` to the members, the counterparties and the nearest accounts, and name outsiders."""
    names = _free_names(labels.table.column_names)
    if not names:
        return replace(result, warnings=[*result.warnings, "--names has no rows, so nobody was named. Check the file."])
    labels = replace(labels, table=labels.table.rename_columns(names))
    changes: dict[str, Any] = {"input": result.input | {"names": names}}
    conflicts = 0
    for field in ("members", "counterparties", "nearest"):
        if (table := getattr(result, field)) is not None:
            found, differing = labels.look_up(table)
            conflicts = max(conflicts, differing)
            changes[field] = pa.Table.from_arrays([*table.columns, *found.columns], [*table.column_names, *names])
    warnings = list(result.warnings)
    if conflicts:
        warnings.append(f"--names has rows that differ for {count(conflicts, 'id')}. The first of each was taken.")
    rings = _with_named_outsiders(result.rings, labels, two_sided=result.settings["bipartite"])
    return replace(result, rings=rings, warnings=warnings, **changes)


def names_of(accounts: pa.Table, labels: Labels) -> list[str | None]:
    """For each of a few accounts, all that `labels` says of it as one text, or None."""
    if not labels.table.num_columns:
        return [None] * len(accounts)
    found, _ = labels.look_up(accounts)
    return [name_of(row, {"names": found.column_names}) or None for row in found.to_pylist()]


def _free_names(names: Collection[str]) -> list[str]:
    """The user's names, with `names_` before any that a result has for itself. Letter case is ignored."""
    taken = _OURS | {name.casefold() for name in names}

    def free(name: str) -> str:
        while name.casefold() in taken:
            name = f"names_{name}"
        return name

    return [free(name) if name.casefold() in _OURS else name for name in names]


def _with_named_outsiders(rings: list[Ring], labels: Labels, two_sided: bool) -> list[Ring]:
    """The rings, with a `name` for each of the largest outsiders that they deal with."""
    keys = [
        (side, outsider.id)
        for ring in rings
        for side, dealings in (("source", ring.incoming), ("target", ring.outgoing))
        for outsider in (dealings.largest if dealings else ())
    ]
    if not keys:
        return rings
    sides, ids = (texts(list(column)) for column in zip(*keys, strict=True))
    accounts = pa.Table.from_arrays([ids, sides if two_sided else pa.nulls(len(ids), pa.string())], ["id", "side"])
    names = dict(zip(keys, names_of(accounts, labels), strict=True))

    def named(side: str, dealings: Dealings | None) -> Dealings | None:
        if dealings is None:
            return None
        return replace(dealings, largest=tuple(replace(one, name=names[side, one.id]) for one in dealings.largest))

    return [
        replace(one, incoming=named("source", one.incoming), outgoing=named("target", one.outgoing)) for one in rings
    ]
