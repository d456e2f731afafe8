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
from dupin_ray.read.files.listing import Listing, partitions_of
from dupin_ray.read.files.pruning import is_outside
from dupin_ray.read.formats import objects
from dupin_ray.read.formats.datasets import open_dataset
from dupin_ray.read.formats.delimited import Text
from dupin_ray.read.formats.opening import open_file
from dupin_ray.read.partitions import TimePruning
from dupin_ray.read.table import times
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
    """List everything in `edges`, and look at it all or at `most` files."""
    if hasattr(edges, "__next__") and not hasattr(edges, "read") and not hasattr(edges, "schema"):
        edges = list(edges)
    several = isinstance(edges, list | tuple | set) and all(map(_is_whole, edges))
    if several and not edges:
        raise InputError(f"No input was given. Give {objects.KINDS}.")
    pruning = TimePruning(reading.time, window) if window and isinstance(reading.time, str) else None
    inputs, listing = Inputs(), Listing(pruning)
    for item in edges if several else [edges]:
        if is_path(item):
            url = str(item) if "://" in str(item) else os.fsdecode(item)
            listing.add(url, reading.storage_options)
            inputs.names.append(storage.redact(url, reading.storage_options))
        elif isinstance(item, File):  # listed already
            listing.files.append(item)
        else:
            on_ray = hasattr(type(item), "iter_internal_ref_bundles")
            source = open_dataset(item) if on_ray else objects.open_object(item, reading, width)
            inputs.sources.append((source, None))
            inputs.names.append(f"<{type(item).__name__}>")
    in_window = [file for file in listing.files if not pruning or may_hold_rows(file, pruning)]
    files = [file for file in in_window if not may_match or may_match(file, partitions_of(file), _ranges_of(file))]
    opened = spread(files, most or len(files))
    inputs.sources += zip(open_files(opened, reading), opened, strict=True)
    inputs.files, inputs.notes, inputs.warnings = len(files), listing.notes, listing.warnings
    paths = {file.path for file in opened}
    inputs.unopened = [file for file in files if file.path not in paths]
    inputs.facts = listing.facts
    if skipped := len(listing.files) - len(files):
        inputs.facts["skipped_files"] = skipped
    if unmatched := len(in_window) - len(files):
        inputs.notes.append(
            f"Passed over {unmatched} of {len(listing.files)} files, in which no row can match --where."
        )
    if outside := len(listing.files) - len(in_window):
        inputs.notes.append(f"Passed over {outside} of {len(listing.files)} files, which lie outside the window.")
    if pruning and pruning.excluded:
        inputs.notes.append("Did not list the partitions that lie outside the window.")
    return inputs


def _is_whole(item: object) -> bool:
    return is_path(item) or isinstance(item, File) or objects.is_table(item)


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most `most` items, evenly spaced from the first to the last."""
    return list(items) if len(items) <= most else [items[i * (len(items) - 1) // (most - 1)] for i in range(most)]


def open_files(files: list[File], reading: Reading) -> list[Source]:
    """Look at each file. A header that one file shows is also a header in the others."""
    if sum(isinstance(file, RemoteFile) for file in files) > 1:
        with ThreadPoolExecutor(storage.CONNECTIONS) as pool:
            sources = list(pool.map(lambda file: open_file(file, reading), files))
    else:
        sources = [open_file(file, reading) for file in files]
    if reading.header is None:
        firsts = [
            source.layout.rows[:1] if isinstance(source, Text) and source.layout.unsure else [] for source in sources
        ]
        known = {tuple(source.names) for source in sources if source.names}
        unsure = {tuple(first[0]) for first in firsts if first}
        if len(unsure) == 1 and len(sources) > 2 and all(firsts):
            known |= unsure
        for i, first in enumerate(firsts):
            if first and tuple(first[0]) in known:
                sources[i] = open_file(files[i], replace(reading, header=True))
    return sources


def may_hold_rows(file: File, pruning: TimePruning) -> bool:
    """Whether a file may have rows in the time window, as far as its path and its table's log tell."""
    return not is_outside(partitions_of(file), _ranges_of(file), pruning)


def _ranges_of(file: File) -> Ranges:
    return file.table.ranges if file.table else {}
