"""This module turns what the user named into open tables: one for each file, and one for each Python object.

It lists the files, leaves out those that the time window or --where rule out by their Hive partitions or their lake
table's log, and opens the rest.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

from dupin_ray.base import storage
from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.read.files.file import File, Ranges, RemoteFile
from dupin_ray.read.files.lakes.handles import is_handle
from dupin_ray.read.files.listing import Listing, partitions_of
from dupin_ray.read.files.partitions import TimePruning
from dupin_ray.read.files.pruning import Pruning, is_outside, widened
from dupin_ray.read.formats import objects
from dupin_ray.read.formats.datasets import open_dataset
from dupin_ray.read.formats.delimited import Text
from dupin_ray.read.formats.opening import open_file
from dupin_ray.read.parsing import names, times
from dupin_ray.read.table.input_table import InputTable
from dupin_ray.read.table.samples import spread

# Such a function says of each of some unopened files whether it may have a row that --where keeps.
MayMatch = Callable[[Sequence[File]], Sequence[bool]]


@dataclass
class Inputs:
    """The tables of one run, each with the file behind it, if any."""

    tables: list[tuple[InputTable, File | None]] = field(default_factory=list)
    names: list[str] = field(default_factory=list)  # of the inputs as the user gave them, without credentials
    files: int = 0  # how many the window and --where leave, whether opened or not
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unopened: list[File] = field(default_factory=list)  # the files that a sample left out
    facts: dict[str, Any] = field(default_factory=dict)  # for the summary: tables' versions, and files left out
    has_passed_over: bool = False  # whether the window or --where left out files or folders


def is_path(item: object) -> bool:
    """Whether `item` names a file, a folder, a glob or a URL."""
    return isinstance(item, str | os.PathLike)


def open_inputs(
    edges: Any,
    reading: Reading,
    window: times.Window | None,
    most: int | None,
    width: int,
    may_match: MayMatch | None = None,
) -> Inputs:
    """List everything in `edges`, and open all the files, or only `most` of them as a sample.

    `width` is how many columns a live graph's first rows had, or 0. A file that `may_match` rejects is not opened. The
    Python objects come first among the tables, and then the files.
    """
    items = _items_of(edges)
    in_memory: list[tuple[InputTable, File | None]] = [
        (_open_object(item, reading, width), None) for item in items if not _is_listable(item)
    ]
    pruning = TimePruning(reading.time, window) if window and isinstance(reading.time, str) else None
    inputs = _open_listed(items, reading, pruning, most, may_match)
    return replace(inputs, tables=in_memory + inputs.tables)


def _open_object(item: object, reading: Reading, width: int) -> InputTable:
    """The table of an input that holds its own rows, such as a data frame, a list or a Ray dataset."""
    is_ray_dataset = hasattr(type(item), "iter_internal_ref_bundles")
    return open_dataset(item) if is_ray_dataset else objects.open_object(item, reading, width)


def _items_of(edges: Any) -> list[Any]:
    """Return the inputs in `edges`, which is one input or a collection of them."""
    # An iterator is run to its end, unless it is an open file, an Arrow reader or a database cursor.
    if hasattr(edges, "__next__") and not (
        hasattr(edges, "read") or hasattr(edges, "schema") or objects.is_cursor(edges)
    ):
        edges = list(edges)
    is_several = isinstance(edges, list | tuple | set) and all(
        _is_listable(item) or objects.is_table(item) for item in edges
    )
    if is_several and not edges:
        raise InputError(f"No input was given. Give {objects.KINDS}.")
    return list(edges) if is_several else [edges]


def _is_listable(item: object) -> bool:
    """Whether `item` stands for files, rather than holding rows."""
    return is_path(item) or isinstance(item, File) or is_handle(item)


def _open_listed(
    items: Sequence[Any], reading: Reading, pruning: TimePruning | None, most: int | None, may_match: MayMatch | None
) -> Inputs:
    """List and open the items that stand for files. The result's `names` cover the other items too."""
    listing = Listing(pruning)
    options = reading.storage_options
    input_names = []
    for item in items:
        if is_path(item):
            url = str(item) if "://" in str(item) else os.fsdecode(item)
            listing.add(url, options)
            input_names.append(storage.redact(url, options))
        elif is_handle(item):
            input_names.append(listing.add_table(item, options))
        elif isinstance(item, File):  # It was listed already.
            listing.files.append(item)
        else:
            input_names.append(f"<{type(item).__name__}>")
    in_window = _inside_window(listing.files, pruning, reading) if pruning else listing.files
    files = list(compress(in_window, may_match(in_window))) if may_match else in_window
    opened = spread(files, most or len(files))
    opened_paths = {file.path for file in opened}
    inputs = Inputs(
        tables=list(zip(open_files(opened, reading), opened, strict=True)),
        names=input_names,
        files=len(files),
        notes=listing.notes,
        warnings=listing.warnings,
        unopened=[file for file in files if file.path not in opened_paths],
        facts=listing.facts,
    )
    _note_skipped_files(inputs, listing, in_window=len(in_window))
    return inputs


def _note_skipped_files(inputs: Inputs, listing: Listing, in_window: int) -> None:
    """Add notes and a count of the files that the window and --where left out. `in_window` files passed the window."""
    listed = len(listing.files) + listing.outside
    outside = listed - in_window
    unmatched = in_window - inputs.files
    if outside:
        inputs.notes.append(f"Passed over {outside} of {listed} files, which lie outside the window.")
    if unmatched:
        inputs.notes.append(f"Passed over {unmatched} of {listed} files, in which no row can match --where.")
    if listing.unlisted:
        inputs.notes.append("Did not list the partitions that lie outside the window.")
    inputs.has_passed_over = bool(outside or unmatched or listing.unlisted)
    if outside or unmatched:
        inputs.facts["skipped_files"] = outside + unmatched


def open_files(files: list[File], reading: Reading) -> list[InputTable]:
    """Open each file as a table. A line that is the header of one file is also a header in the others."""
    if sum(isinstance(file, RemoteFile) for file in files) > 1:
        with ThreadPoolExecutor(storage.CONNECTIONS) as pool:
            tables = list(pool.map(lambda file: open_file(file, reading), files))
    else:
        tables = [open_file(file, reading) for file in files]
    if reading.header is None:
        for i in _with_known_header(tables):
            tables[i] = open_file(files[i], replace(reading, header=True))
    return tables


def _with_known_header(tables: Sequence[InputTable]) -> list[int]:
    """The places of the text files whose first line might be a row, but which the others show to be a header."""
    first_lines = {
        i: tuple(table.layout.rows[0])
        for i, table in enumerate(tables)
        if isinstance(table, Text) and table.layout.unsure and table.layout.rows
    }
    headers = {tuple(table.names) for table in tables if table.names}
    # Three or more files that all begin with the same line are unlikely to begin with the same row.
    all_begin_alike = len(first_lines) == len(tables) > 2 and len(set(first_lines.values())) == 1
    return [i for i, line in first_lines.items() if all_begin_alike or line in headers]


def _inside_window(files: Sequence[File], pruning: TimePruning, reading: Reading) -> list[File]:
    """Leave out the files that their path or their table's log puts outside the time window.

    A plain file, which is one outside a lake table, may also store a column with the name of its time partition. That
    column is then the time, and its zone may put a row on the day before or after, so the files of the neighbouring
    days are kept too. The largest plain file is opened to see whether there is such a column.
    """
    inside = [file for file in files if may_hold_rows(file, pruning)]
    wider = widened(pruning)
    with_near = [file for file in files if may_hold_rows(file, pruning if file.lake_table else wider)]
    if len(with_near) == len(inside):
        return inside
    plain = [file for file in inside if not file.lake_table] or [file for file in with_near if not file.lake_table]
    largest = max(plain, key=lambda file: file.size)
    return with_near if _has_column(largest, pruning.column, reading) else inside


def _has_column(file: File, column: str, reading: Reading) -> bool:
    try:
        return bool(names.named(open_file(file, reading).names or (), column))
    except InputError:  # If the file is inside the window, opening it for its rows will say so.
        return False


def may_hold_rows(file: File, pruning: Pruning) -> bool:
    """Whether a file may have rows in the time window, as far as its path and its table's log tell."""
    return not is_outside(partitions_of(file), _ranges_of(file), pruning)


def _ranges_of(file: File) -> Ranges:
    """The least and greatest values of a file's columns, as far as its lake table's log gives them."""
    return file.lake_table.ranges if file.lake_table else {}
