"""The columns of a Delta or Iceberg table, and how to find each in a file that was written under an older schema."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from dupin_ray.read.parsing import names


@dataclass(frozen=True)
class TableColumn:
    """A column as the table has it now, or a field inside such a column."""

    name: str
    type: pa.DataType
    field_id: int | None = None  # None where the table's files are matched by name alone
    stored_names: tuple[str, ...] = ()  # what a file without field ids may call it
    heeds_case: bool = False  # whether those names must match in letter case too, as in Iceberg's name mapping
    default: Any = None  # its value in the files that were written before it was added
    children: tuple[TableColumn, ...] = ()  # one for each of `inner_fields(type)`

    def find_in(self, stored: Sequence[pa.Field]) -> int | None:
        """Return the position of this column among the fields of a file, or None if the file lacks it.

        A field id is a number that a column keeps when it is renamed. Where both the column and the file have such
        ids, only they count. Otherwise the column is found by its `stored_names`.
        """
        ids = [field_id_of(field) for field in stored]
        if self.field_id is not None and any(field_id is not None for field_id in ids):
            return ids.index(self.field_id) if self.field_id in ids else None
        in_file = [field.name for field in stored]
        in_lower_case = [name.lower() for name in in_file]
        for name in self.stored_names:
            if name in in_file:
                return in_file.index(name)
            if not self.heeds_case and name.lower() in in_lower_case:  # Spark and Hive ignore the case of names.
                return in_lower_case.index(name.lower())
        return None


def unmistakable(column_names: Collection[str]) -> set[str]:
    """Return the names that differ from all the others in more than letter case and hyphens.

    An option may spell `paid_at` as `Paid-At`. Bounds are looked up in that loose way, so they are kept only for
    columns that cannot be taken for another.
    """
    spellings = Counter(map(names.folded, column_names))
    return {name for name in column_names if spellings[names.folded(name)] == 1}


def field_id_of(field: pa.Field) -> int | None:
    """Return the id that Parquet keeps with a field, if it has one."""
    found = (field.metadata or {}).get(b"PARQUET:field_id")
    return None if found is None else int(found)


def inner_fields(kind: pa.DataType) -> list[pa.Field]:
    """Return the fields of a struct, the element of a list, or the key and the value of a map."""
    if pa.types.is_map(kind):
        return [kind.key_field, kind.item_field]
    return [kind.field(i) for i in range(kind.num_fields)]
