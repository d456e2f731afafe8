"""The manifests of an Iceberg snapshot, and which of its delete files apply to each of its data files.

Each entry of a manifest describes one data file or one file of deletes, and has the sequence number of the commit whose
rows it holds. The rules for position deletes, deletion vectors and equality deletes are those of the Iceberg
specification, under "Scan Planning". A file is an object of `pyiceberg`, typed `Any` since that is imported only when
needed.
"""

from __future__ import annotations

import io
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

DATA, POSITION_DELETES, EQUALITY_DELETES = 0, 1, 2  # the `content` of a file in a manifest

_PATH_FIELD = 2147483546  # the id of the column of a file of positions that names the data file
_SYNC_BYTES = 16  # An Avro file ends its header, and each of its blocks, with the same marker of this length.


class Entry(NamedTuple):
    """A live file of a snapshot."""

    file: Any
    sequence: int
    referenced: str | None  # the one data file that these deletes are for, if the manifest names it
    span: tuple[int, int] | None  # the offset and the length of a vector in its file

    @property
    def is_vector(self) -> bool:
        return self.file.file_format.value == "PUFFIN"

    @property
    def partition(self) -> tuple[int, Any]:
        """A key that is equal for the files of one partition."""
        return self.file.spec_id, self.file.partition


def manifests_in(content: bytes) -> list[Any]:
    """Decode a snapshot's list of manifests."""
    from pyiceberg.manifest import read_manifest_list

    return list(read_manifest_list(_whole(content, "its list of manifests")))


def entries_in(manifest: Any, content: bytes) -> list[Entry]:
    """Decode the live entries of a manifest.

    `pyiceberg` would read them with the fields of format 2, which do not say where a vector is or whose it is.
    """
    from pyiceberg import manifest as library
    from pyiceberg.avro.file import AvroFile

    status = library.ManifestEntryStatus
    places = {field.name: place for place, field in enumerate(library.DATA_FILE_TYPE[3].fields)}
    reader: Any = AvroFile(
        _whole(content, f"the manifest {manifest.manifest_path}"),
        library.MANIFEST_ENTRY_SCHEMAS[3],
        read_types={-1: library.ManifestEntry, 2: library.DataFile},
        read_enums={0: status, 101: library.FileFormat, 134: library.DataFileContent},
    )
    entries = []
    with reader:
        for entry in reader:
            if entry.status == status.DELETED:
                continue
            file = entry.data_file
            file.spec_id = manifest.partition_spec_id
            # An entry without a sequence number inherits that of its manifest.
            sequence = manifest.sequence_number if entry.sequence_number is None else entry.sequence_number
            offset, length = file[places["content_offset"]], file[places["content_size_in_bytes"]]
            span = None if offset is None or length is None else (offset, length)
            entries.append(Entry(file, sequence or 0, file[places["referenced_data_file"]], span))
    return entries


class DeleteIndex:
    """Finds the deletes of a data file among some entries, without a look at those of other files and partitions."""

    def __init__(self, entries: Iterable[Entry], specs: dict[int, Any]) -> None:
        self._by_path: dict[str, list[Entry]] = defaultdict(list)
        self._by_partition: dict[object, list[Entry]] = defaultdict(list)
        self._global: list[Entry] = []  # equality deletes without a partition, which apply in all
        for entry in entries:
            content = entry.file.content
            if content == DATA:
                continue
            if content == EQUALITY_DELETES and specs[entry.file.spec_id].is_unpartitioned():
                self._global.append(entry)
            elif content == POSITION_DELETES and (path := _only_path(entry)):
                self._by_path[path].append(entry)
            else:
                self._by_partition[entry.partition].append(entry)

    def deletes_of(self, data: Entry) -> list[Entry]:
        """The deletes that apply to a data file. Its vector has all its earlier positions, and so replaces them."""
        near = [
            *self._by_path.get(data.file.file_path, ()),
            *self._by_partition.get(data.partition, ()),
            *self._global,
        ]
        applying = [deletes for deletes in near if _applies(deletes, data)]
        if any(deletes.is_vector and deletes.referenced for deletes in applying):
            return [deletes for deletes in applying if deletes.is_vector or deletes.file.content == EQUALITY_DELETES]
        return applying


def _applies(deletes: Entry, data: Entry) -> bool:
    """Whether deletes of a data file's own partition apply to it. Only positions reach rows of their own commit."""
    if deletes.file.content == EQUALITY_DELETES:
        return data.sequence < deletes.sequence
    least, greatest = _path_bounds(deletes)
    path = data.file.file_path.encode()
    may_name_it = not (least and greatest) or least <= path <= greatest
    return data.sequence <= deletes.sequence and may_name_it


def _only_path(deletes: Entry) -> str | None:
    """The data file that some positions are for, if the manifest shows that there is just one."""
    least, greatest = _path_bounds(deletes)
    return deletes.referenced or (least.decode() if least and least == greatest else None)


def _path_bounds(deletes: Entry) -> tuple[bytes | None, bytes | None]:
    """The least and the greatest path in a file of positions, where the manifest has them."""
    file = deletes.file
    return (file.lower_bounds or {}).get(_PATH_FIELD), (file.upper_bounds or {}).get(_PATH_FIELD)


def _whole(content: bytes, what: str) -> Any:
    """An Avro file as an input of `pyiceberg`. Raise if it is cut short, which the library may take for its end."""
    from pyiceberg.avro.file import AvroFile

    fetched: Any = _FetchedInput(content)
    reader: Any = AvroFile(fetched)
    with reader:
        if content[-_SYNC_BYTES:] != reader.header.sync:
            raise ValueError(f"{what} is cut short")
    return fetched


@dataclass(frozen=True)
class _FetchedInput:
    """Fetched bytes that pyiceberg can use as an `InputFile`."""

    content: bytes

    def open(self, seekable: bool = True) -> io.BytesIO:
        return io.BytesIO(self.content)
