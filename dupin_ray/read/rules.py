"""The rules by which a worker turns the raw blocks of one source into rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from dupin_ray.base.options import Reading
from dupin_ray.read.files.file import File
from dupin_ray.read.table import times
from dupin_ray.read.table.rows import Weights
from dupin_ray.read.table.source import Role

if TYPE_CHECKING:
    from dupin_ray.read.choosing import Chosen
    from dupin_ray.read.meanings import Meanings
    from dupin_ray.read.where.filters import RowFilter


class Provenance:
    """The source that some splits were cut from, for reading all its columns later.

    Files with the same columns share one, so a live graph keeps few. It stays in the driver: a pickle holds None.
    """

    def __init__(self, chosen: Chosen, reading: Reading) -> None:
        self.chosen, self.reading = chosen, reading
        self.meanings: Meanings | None = None  # kept here once they have been found

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()


@dataclass(frozen=True)
class Rules:
    """How the values of one source are judged."""

    label: str
    titles: Mapping[Role, str]  # the columns as messages call them
    file: File | None = None
    constants: Mapping[Role, str] = field(default_factory=dict)  # values that come from the path
    window: times.Window | None = None
    weights: Weights = "require"
    decimal_mark: str = "."  # the decimal mark of the weights
    skip_bad_rows: bool = False
    absolute: bool = False
    currency: str = ""  # that of the first weights
    spell_bytes: bool = False  # whether ids of a fixed width in bytes meet ids in text
    hint: str = ""  # a warning that may explain a bad row, such as one about deletes from a change feed
    where: RowFilter | None = None
    target_names: tuple[str, ...] = ()  # of the graph's target columns, where it has several
    target_roles: Mapping[int, Role] = field(default_factory=dict)  # by place in those: the role that holds its ids
    partitions: Mapping[str, str] = field(default_factory=dict)  # all the columns in the path
    provenance: Provenance | None = field(default=None, compare=False, repr=False)
