"""Telling the format of a file by its content. A new format is one more case in `_open`."""

from __future__ import annotations

import re

from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.read.files.file import File
from dupin_ray.read.files.listing import partitions_of
from dupin_ray.read.files.streams import HEAD_BYTES, Stream, decoded, is_utf8, unpacked
from dupin_ray.read.formats import excel, foreign, matrix_market
from dupin_ray.read.formats.delimited import open_text
from dupin_ray.read.formats.ipc import open_ipc
from dupin_ray.read.formats.jsonl import open_json
from dupin_ray.read.formats.lake import as_in_lake_table
from dupin_ray.read.parsing import names
from dupin_ray.read.table.input_table import InputTable
from dupin_ray.read.text import lines
from dupin_ray.read.text.fields import LINE_END, line_start

_BINARY_NAME = re.compile(r".*\.(parquet|pq|arrow|feather)$", re.IGNORECASE)
_PARQUET = re.compile(rb"PAR[1E](?:[\0-\x08\x0e-\x1f]|\Z)")  # A control byte tells it from an id such as `PAR17`.
_ARROW_FILE = b"ARROW1\0"
_ARROW_STREAM = b"\xff\xff\xff\xff"
_THREE_ROWS = re.compile(rb"(?:[\r\n][^#%\r\n][^\r\n]*+[\r\n]*?){3}")

# JSON starts with an object or an array, after any byte order mark.
_JSON_STARTS = (
    # An object and its first key may follow a few lines of comment, or of text that is then refused as bad rows.
    rb'(?:[^\r\n"]*+[\r\n]){0,20}?[ \t]*\{\s*"(?:[^"\\\r\n]|\\.)*"\s*:',
    rb"\s*\{\s*\}",  # an empty object
    rb"\s*\[\s*[\[{]",  # an array of arrays or of objects
    rb"\s*\[[^\r\n\]]*,[^\r\n]*\][ \t]*(?:[\r\n]|\Z)",  # an array of several values that is a whole line
)
_JSON = re.compile(rb"(?:\xef\xbb\xbf)?(?:" + b"|".join(_JSON_STARTS) + rb")")


def open_file(file: File, reading: Reading, ids_in_row: int = 2) -> InputTable:
    """Look at the head or footer of a file. `ids_in_row` is 2 for edges, and 1 for a list of vertices."""
    with file.guarded(), file.holding_head(HEAD_BYTES):
        table = _open(file, reading, ids_in_row)
    table.partitions = partitions_of(file)
    table.partition_values = file.lake_table.partition_values if file.lake_table else {}
    return as_in_lake_table(table, file)


def _open(file: File, reading: Reading, ids_in_row: int) -> InputTable:
    """Hand a file to the reader of the format that its first bytes show, once they are decompressed."""
    stream, head = unpacked(file)
    if not head:
        empty = InputTable(label=file.label, names=None, width=0)
        if _BINARY_NAME.match(file.path):
            empty.warnings.append(f"{file.label} has no bytes at all, and was passed over.")
        return empty
    if _PARQUET.match(head):
        from dupin_ray.read.formats.parquet import open_parquet

        return open_parquet(stream)
    if head.startswith((_ARROW_FILE, _ARROW_STREAM)):
        return open_ipc(stream, indexed=head.startswith(_ARROW_FILE))
    if excel.SIGNATURE.match(head):
        return excel.open_workbook(stream, reading, ids_in_row)
    foreign.refuse_binary(file, head)
    return _open_as_text(stream, head, reading, ids_in_row)


def _open_as_text(stream: Stream, head: bytes, reading: Reading, ids_in_row: int) -> InputTable:
    """Open a file that has the signature of no binary format."""
    file = stream.file
    stream, head, warnings = decoded(stream, head, reading.encoding)
    _refuse_unless_text(file, head)
    head, has_more = _whole_lines(stream, head)
    if matrix_market.BANNER.match(head):
        table = matrix_market.open_matrix(stream, head)
    elif _JSON.match(head) and reading.delimiter is None:
        table = open_json(stream, head, names.asked_ends(reading))
    else:
        foreign.refuse_text(file, head, edges=ids_in_row == 2 and reading.source is None)
        table = open_text(stream, head, reading, ids_in_row)
    if has_more and not table.width:
        raise InputError(f"{file.label} has no row in its first {len(head)} bytes. Remove the empty rows at its top.")
    table.warnings += warnings
    return table


def _refuse_unless_text(file: File, head: bytes) -> None:
    """Raise if the head has a zero byte, or if a file with a binary format's name has no line in it.

    A zero byte after some good lines is damage. An earlier one shows another kind of file.
    """
    before, zero, _ = head.partition(b"\0")
    has_lines = LINE_END.search(before) is not None
    if zero and has_lines and is_utf8(before):
        line = len(LINE_END.findall(before)) + 1
        raise file.corrupt(f"line {line} holds a zero byte, which text does not")
    if zero or (_BINARY_NAME.match(file.path) and not has_lines):
        raise InputError(
            f"{file.label} is corrupt, or is not Parquet, Arrow or text. Export it again; if it is text, name its "
            "encoding with --encoding."
        )


def _whole_lines(stream: Stream, head: bytes) -> tuple[bytes, bool]:
    """Cut the head at its last line end, after lengthening it to hold three lines that are not comments.

    Return it, and whether the file goes on after it.
    """
    size = HEAD_BYTES
    while len(head) >= size:
        whole = head[: line_start(head, len(head))]
        if _THREE_ROWS.search(whole) or (whole and size >= lines.MAX_LINE):
            return whole, True
        if size >= lines.MAX_LINE:
            raise lines.too_long(stream.file.label, "line 1")
        size *= 16
        head = stream.head(size)
    return head, False
