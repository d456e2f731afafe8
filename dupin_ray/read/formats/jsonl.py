"""JSON Lines: an object, or an array, on each line."""

from __future__ import annotations

import codecs
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import pyarrow as pa

from dupin_ray.base.errors import InputError
from dupin_ray.read.files.streams import Stream
from dupin_ray.read.table import values
from dupin_ray.read.table.source import Block, Part, Request, Role, Source, shown
from dupin_ray.read.text import lines
from dupin_ray.read.text.fields import SAMPLE_ROWS

Key = tuple[Any, ...]  # the names that lead to a value, or its position in an array

MAX_KEYS = 1000
MAX_DEPTH = 4


@dataclass(kw_only=True)
class JsonLines(Source):
    """A JSON Lines file. Its columns are the keys of its first and last lines, and then those nested in them."""

    stream: Stream
    rows: list[Any]
    keys: Sequence[Key]

    def type_of(self, column: int) -> pa.DataType:
        nested = self.names and any(key[:-1] == self.keys[column] for key in self.keys)
        return pa.struct([]) if nested else pa.string()

    def sample(self, column: int) -> Sequence[str]:
        found = (_get(row, self.keys[column]) for row in self.rows)
        return [
            "" if value is None or isinstance(value, dict | list) else str(value).removesuffix(".0") for value in found
        ]

    def has_text(self, column: int) -> bool:
        return any(isinstance(_get(row, self.keys[column]), str) for row in self.rows)

    def parts(self, request: Request) -> Sequence[Part]:
        keys = {role: self.keys[column] for role, column in request.columns.items()}
        schema = pa.schema(_fields({key: self._kind(role, key) for role, key in keys.items()})) if self.names else None
        return [JsonPart(span, keys, schema, request.mark) for span in lines.spans(self.stream, 0, None)]

    def _kind(self, role: Role, key: Key) -> pa.DataType:
        kinds = {type(_get(row, key)) for row in self.rows}
        if str in kinds:
            return pa.string()
        return pa.float64() if role == "weight" or (role == "time" and float in kinds) else pa.int64()


def _fields(kinds: Mapping[Key, pa.DataType]) -> dict[str, pa.DataType]:
    inner = {key[0]: {k[1:]: kind for k, kind in kinds.items() if k[0] == key[0]} for key in kinds}
    return {name: below[()] if () in below else pa.struct(_fields(below)) for name, below in inner.items()}


def _keys(rows: list[Any], above: Key = ()) -> list[Key]:
    objects = [row for row in rows if isinstance(row, dict)]
    names = list(dict.fromkeys(name for row in objects for name in row))[:MAX_KEYS]
    below = (_keys([row.get(name) for row in objects], (*above, name)) for name in names if len(above) < MAX_DEPTH)
    return [*((*above, name) for name in names), *(key for keys in below for key in keys)]


def open_json(stream: Stream, head: bytes) -> Source:
    """Find the keys in the first lines."""
    parsed = [_load(line) for _, line in islice(_lines(head), SAMPLE_ROWS)]
    rows = [row for row in parsed if row is not None]
    nested = bool(rows) and isinstance(rows[0], list) and any(isinstance(item, dict | list) for item in rows[0][:2])
    if (
        not rows
        or nested
        or (parsed[0] is None and head.split(None, 1)[0].endswith((b"[", b"{")))
        or 2 * len(rows) < len(parsed)
    ):
        raise InputError(
            f"{stream.file.label} is not JSON Lines, which has one whole object on each line. "
            "If it is one JSON array, convert it, for example with `jq -c '.[]'`."
        )
    whole = len(parsed) < SAMPLE_ROWS and stream.file.size <= len(head)
    if not whole and isinstance(rows[0], dict):
        rows += [row for _, line in list(_lines(stream.tail()))[-20:] if isinstance(row := _load(line), dict)]
    keys = _keys(rows)
    names = [".".join(key) for key in keys] or None
    keys = keys or [(i,) for i in range(len(rows[0]))]
    count = len(rows) if whole else None
    return JsonLines(
        label=stream.file.label, names=names, width=len(keys), count=count, stream=stream, rows=rows, keys=keys
    )


@dataclass(frozen=True)
class JsonPart:
    """Some lines of a JSON Lines file."""

    span: lines.Span
    keys: Mapping[Role, Key]
    schema: pa.Schema | None  # what Arrow tries first
    mark: str

    @property
    def size(self) -> int:
        return self.span.size

    @property
    def ranges(self) -> list[tuple[int, int]]:
        return self.span.ranges

    def blocks(self) -> Iterator[Block]:
        for at, text in self.span.chunks():
            yield self._by_arrow(at, text) or self._by_line(at, text)

    def _by_arrow(self, at: int, text: bytes) -> Block | None:
        from pyarrow import json as arrow_json

        # Arrow's parser is not safe on a chunk that opens with anything but an object.
        if self.schema is None or not text.lstrip().startswith(b"{"):
            return None
        try:
            table = arrow_json.read_json(
                pa.BufferReader(text),
                arrow_json.ReadOptions(use_threads=False, block_size=len(text) + 1),
                arrow_json.ParseOptions(explicit_schema=self.schema, unexpected_field_behavior="ignore"),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != text.count(b"\n") + (not text.endswith(b"\n")):
            return None
        return Block(
            {role: values.plain(values.leaf(table[key[0]], key[1:])) for role, key in self.keys.items()},
            partial(self._place, at, text),
        )

    def _place(self, at: int, text: bytes, index: int) -> str:
        return self.span.place(at + next(islice(_lines(text), index, None), (0, b""))[0])

    def _by_line(self, at: int, text: bytes) -> Block:
        offsets: list[int] = []
        cells: dict[Role, list[bytes]] = {role: [] for role in self.keys}
        broken, first = 0, (0, b"", 0)
        for offset, line in _lines(text):
            row = _load(line)
            if row is None and not line.endswith((b"\n", b"\r")):
                raise self.span.stream.file.corrupt(f"it ends in the middle of {self.span.place(at + offset)}")
            found = [_cell(role, _get(row, key), self.mark) for role, key in self.keys.items()]
            if row is None or None in found:
                broken, first = broken + 1, first if broken else (offset, line, len(offsets))
                continue
            offsets.append(offset)
            for column, cell in zip(cells.values(), found, strict=True):
                column.append(cell or b"")

        def fault() -> str:
            place = self.span.place(at + first[0])
            return f"{place}: {shown(first[1].strip())} is not a JSON object with text or integer ids. Correct it"

        columns = {role: values.strings(column) for role, column in cells.items()}
        return Block(columns, lambda index: self.span.place(at + offsets[index]), broken, fault, first[2])


def _lines(text: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    for line in text.splitlines(keepends=True):
        content = line.removeprefix(codecs.BOM_UTF8)
        if content.strip(b" \t\r\n\x1a") and not content.startswith((b"#", b"//")):
            yield from ((at, one) for one in _objects(content))
        at += len(line)


def _objects(line: bytes) -> Iterator[bytes]:
    """Cut a line on which objects follow one another, as Kinesis Firehose writes them."""
    start = 0
    for joint in re.finditer(rb'\}\s*(?=\{\s*")', line):
        if _load(line[start : joint.end()]) is not None:
            yield line[start : joint.end()]
            start = joint.end()
    yield line[start:]


def _load(line: bytes) -> Any:
    """The object or array on a line, or None."""
    try:
        row = json.loads(line.decode(errors="surrogateescape"))
    except (ValueError, RecursionError):
        return None
    return row if isinstance(row, dict | list) else None


def _get(row: Any, key: Key) -> Any:
    for step in key:
        if isinstance(row, dict):
            row = row.get(step)
        else:
            row = row[step] if isinstance(row, list) and isinstance(step, int) and step < len(row) else None
    return row


def _cell(role: Role, value: Any, mark: str) -> bytes | None:
    """A value as text, or None if it cannot be an id and must be one."""
    if value is None:
        return b""
    if role in ("source", "target", "id") and type(value) not in (str, int):
        whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
        return b"%d" % value if whole else None
    if role == "weight" and isinstance(value, float):  # a number has no mark of its own, and must not look ambiguous
        return f"{value:.17e}".replace(".", "," if mark == "," else ".").encode()
    return str(value).encode(errors="surrogatepass")
