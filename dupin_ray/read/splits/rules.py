"""This module holds the rules by which a worker turns the raw blocks of one table into good rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from dupin_ray.base.options import Reading
from dupin_ray.read.files.file import File
from dupin_ray.read.money.amount_column import MoneyColumns, find_money
from dupin_ray.read.parsing import times
from dupin_ray.read.parsing.amounts import Notation
from dupin_ray.read.table.input_table import Role
from dupin_ray.read.table.rows import Weights

if TYPE_CHECKING:
    from dupin_ray.read.choosing.chooser import Chosen
    from dupin_ray.read.splits.transaction_columns import TransactionColumns
    from dupin_ray.read.where.filters import RowFilter


class Provenance:
    """The table that some splits were cut from, which is kept so that all its columns can be read later.

    Files with the same columns share one, so a live graph keeps few. It stays in the driver: it is unpickled as None.
    """

    def __init__(self, chosen: Chosen, reading: Reading) -> None:
        self.chosen = chosen
        self.reading = reading
        self.transaction_columns: TransactionColumns | None = (
            None  # its amount, currency and time columns, once they have been found
        )
        self._money: MoneyColumns | None = None

    def money(self) -> MoneyColumns:
        """Its columns of amounts and currencies. The first call reads a sample."""
        if self._money is None:
            self._money = find_money(self.chosen, self.reading)
        return self._money

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()


@dataclass(frozen=True)
class Rules:
    """All that a worker needs to choose and check the rows of one table. Each split of the table carries them."""

    label: str  # the table's name in messages
    titles: Mapping[Role, str]  # the columns as messages call them
    file: File | None = None
    constants: Mapping[Role, str] = field(default_factory=dict)  # of the roles whose column is a partition
    window: times.Window | None = None
    weights: Weights = "require"  # whether they are ignored, tried or required
    decimal_mark: str = "."  # of the weights, as `parse_number` takes it
    notation: Notation = Notation()  # noqa: RUF009 (it is a tuple). It is that of the role "money"
    skip_bad_rows: bool = False
    absolute: bool = False  # whether a negative weight counts by its size, and is not bad
    currency: str = ""  # that the input's first weights name, if any; a weight in another is bad
    spell_bytes: bool = False  # whether ids of fixed-width bytes are spelled as text, to match other columns
    hint: str = ""  # a warning that may explain a bad row, such as one about deletes from a change feed
    where: RowFilter | None = None
    target_names: tuple[str, ...] = ()  # of the graph's target columns, where it has several
    # For a place in `target_names`, the role that holds that column's ids in this table.
    target_roles: Mapping[int, Role] = field(default_factory=dict)
    partitions: Mapping[str, str] = field(default_factory=dict)  # all the columns in the path
    provenance: Provenance | None = field(default=None, compare=False, repr=False)
