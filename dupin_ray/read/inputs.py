"""From what the user named to sources: listing files, pruning partitions, and a look at each file."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from dupin_ray.base import storage
from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.read.files.file import File, Ranges, RemoteFile
from dupin_ray.read.files.lakes.handles import is_handle
from dupin_ray.read.files.listing import Listing, partitions_of
from dupin_ray.read.files.pruning import Pruning, is_outside, widened
from dupin_ray.read.formats import objects
from dupin_ray.read.formats.datasets import open_dataset
from dupin_ray.read.formats.delimited import Text
from dupin_ray.read.formats.opening import open_file
from dupin_ray.read.partitions import TimePruning
from dupin_ray.read.table import names, times
from dupin_ray.read.table.source import Source

T = TypeVar("T")
MayMatch = Callable[[File, Mapping[str, str], Ranges], bool]  # is given a file, its partitions and its ranges


@dataclass
class Inputs:
    """The sources of one run, each with the file behind it, if any."""

    sources: list[tuple[Source, File | None]] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    files: int = 0
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unopened: list[File] = field(default_factory=list)  # those that a sample left out
    facts: dict[str, Any] = field(default_factory=dict)  # for the summary: tables' versions, and files left out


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
    """List everything in `edges`, and look at it all or at `most` files.

    `width` is how many columns a live graph's first rows had, or 0. A file that `may_match` rejects is not opened.
    """
    items = _items_of(edges)
    in_memory: list[tuple[Source, File | None]] = [
        (_open_object(item, reading, width), None) for item in items if not _is_listable(item)
    ]
    pruning = TimePruning(reading.time, window) if window and isinstance(reading.time, str) else None
    inputs = _open_listed(items, reading, pruning, most, may_match)
    return replace(inputs, sources=in_memory + inputs.sources)


def _open_object(item: object, reading: Reading, width: int) -> Source:
    is_on_ray = hasattr(type(item), "iter_internal_ref_bundles")
    return open_dataset(item) if is_on_ray else objects.open_object(item, reading, width)


def _items_of(edges: Any) -> list[Any]:
    """Return the inputs in `edges`, which is one input or a collection of them."""
    if hasattr(edges, "__next__") and not hasattr(edges, "read") and not hasattr(edges, "schema"):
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
    """Return the sources of the items that stand for files, and the names of all items."""
    listing, options = Listing(pruning), reading.storage_options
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
    files = [file for file in in_window if not may_match or may_match(file, partitions_of(file), _ranges_of(file))]
    opened = spread(files, most or len(files))
    opened_paths = {file.path for file in opened}
    inputs = Inputs(
        sources=list(zip(open_files(opened, reading), opened, strict=True)),
        names=input_names,
        files=len(files),
        notes=listing.notes,
        warnings=listing.warnings,
        unopened=[file for file in files if file.path not in opened_paths],
        facts=listing.facts,
    )
    listed = len(listing.files) + listing.outside
    if outside := listed - len(in_window):
        inputs.notes.append(f"Passed over {outside} of {listed} files, which lie outside the window.")
    if unmatched := len(in_window) - len(files):
        inputs.notes.append(f"Passed over {unmatched} of {listed} files, in which no row can match --where.")
    if listing.unlisted:
        inputs.notes.append("Did not list the partitions that lie outside the window.")
    if outside or unmatched:
        inputs.facts["skipped_files"] = outside + unmatched
    return inputs


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most `most` items, evenly spaced from the first to the last."""
    if len(items) <= most:
        return list(items)
    return [items[i * (len(items) - 1) // max(most - 1, 1)] for i in range(most)]


def open_files(files: list[File], reading: Reading) -> list[Source]:
    """Look at each file. A header that one file shows is also a header in the others."""
    if sum(isinstance(file, RemoteFile) for file in files) > 1:
        with ThreadPoolExecutor(storage.CONNECTIONS) as pool:
            sources = list(pool.map(lambda file: open_file(file, reading), files))
    else:
        sources = [open_file(file, reading) for file in files]
    if reading.header is None:
        for i in _with_known_header(sources):
            sources[i] = open_file(files[i], replace(reading, header=True))
    return sources


def _with_known_header(sources: Sequence[Source]) -> list[int]:
    """Return the text files whose first line, which by itself may be a row, the other files show to be a header."""
    first_lines = {
        i: tuple(source.layout.rows[0])
        for i, source in enumerate(sources)
        if isinstance(source, Text) and source.layout.unsure and source.layout.rows
    }
    headers = {tuple(source.names) for source in sources if source.names}
    all_begin_alike = len(first_lines) == len(sources) > 2 and len(set(first_lines.values())) == 1
    return [i for i, line in first_lines.items() if all_begin_alike or line in headers]


def _inside_window(files: Sequence[File], pruning: TimePruning, reading: Reading) -> list[File]:
    """Leave out the files that their path or their table's log puts outside the time window.

    Where plain files have a column that is named as their partition is, the column is the time. Its zone may put a
    row on the day before or after, so the neighbouring partitions are kept. One file is opened to tell.
    """
    inside = [file for file in files if may_hold_rows(file, pruning)]
    wider = widened(pruning)
    with_near = [file for file in files if may_hold_rows(file, pruning if file.table else wider)]
    if len(with_near) == len(inside):
        return inside
    plain = [file for file in inside if not file.table] or [file for file in with_near if not file.table]
    return with_near if _has_column(max(plain, key=lambda file: file.size), pruning.column, reading) else inside


def _has_column(file: File, column: str, reading: Reading) -> bool:
    try:
        return bool(names.named(open_file(file, reading).names or (), column))
    except InputError:  # If the file is inside the window, opening it for its rows will say so.
        return False


def may_hold_rows(file: File, pruning: Pruning) -> bool:
    """Whether a file may have rows in the time window, as far as its path and its table's log tell."""
    return not is_outside(partitions_of(file), _ranges_of(file), pruning)


def _ranges_of(file: File) -> Ranges:
    return file.table.ranges if file.table else {}
