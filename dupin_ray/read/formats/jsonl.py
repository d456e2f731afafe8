"""JSON Lines: an object, or an array, on each line."""

from __future__ import annotations

import codecs
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64
from dupin_ray.base.errors import InputError
from dupin_ray.read.files.streams import Stream
from dupin_ray.read.formats.picking import chosen_lines, remembering
from dupin_ray.read.table import values
from dupin_ray.read.table.columns import nulled, texts
from dupin_ray.read.table.source import Block, Others, Part, Request, Role, Source, shown
from dupin_ray.read.text import lines
from dupin_ray.read.text.fields import SAMPLE_ROWS

Key = tuple[Any, ...]  # the names that lead to a value, or its position in an array

MAX_KEYS = 1000
MAX_DEPTH = 4
LAST_ROWS = 20  # in which more keys are looked for


@dataclass(kw_only=True)
class JsonLines(Source):
    """A JSON Lines file. Its columns are the keys of its first and last lines, and then those nested in them."""

    stream: Stream
    rows: list[Any]  # a sample, parsed
    keys: Sequence[Key]  # of each column

    def type_of(self, column: int) -> pa.DataType:
        return pa.struct([]) if self.keys[column] in self._objects else pa.string()

    @cached_property
    def _objects(self) -> set[Key]:
        """The keys that other keys are nested in."""
        return {key[:-1] for key in self.keys}

    def sample(self, column: int) -> Sequence[str]:
        found = (_get(row, self.keys[column]) for row in self.rows)
        return [
            "" if value is None or isinstance(value, dict | list) else str(value).removesuffix(".0") for value in found
        ]

    def has_text(self, column: int) -> bool:
        return any(isinstance(_get(row, self.keys[column]), str) for row in self.rows)

    def own_columns(self) -> Sequence[int]:
        return [i for i, key in enumerate(self.keys) if len(key) == 1]

    def address(self, column: int) -> Key:
        return self.keys[column]

    def add_key(self, name: str) -> None:
        """Add a column for a key that the sampled lines do not have. Dots in `name` lead into nested objects."""
        self.names, self.keys = [*(self.names or ()), name], [*self.keys, tuple(name.split("."))]
        self.width += 1
        vars(self).pop("_objects", None)

    def parts(self, request: Request) -> Sequence[Part]:
        keys = {role: self.keys[column] for role, column in request.columns.items()}
        # Where several roles read one key, the first of them settles its type.
        kinds = {key: self._kind(role, key) for role, key in reversed(keys.items())}
        reads_an_object = not self._objects.isdisjoint(kinds)  # as `is null` may, and Arrow would need its fields
        schema = pa.schema(_fields(kinds)) if self.names and not reads_an_object else None
        return [JsonPart(span, keys, schema, request.decimal_mark) for span in lines.spans(self.stream, 0, None)]

    def _kind(self, role: Role, key: Key) -> pa.DataType:
        """The type in which Arrow first tries to read a key."""
        kinds = {type(_get(row, key)) for row in self.rows} - {type(None)}
        if str in kinds:
            return pa.string()
        if role == "weight" or (float in kinds and not _holds_ids(role)):
            return pa.float64()
        if role.startswith("where:") and int not in kinds:
            return pa.bool_() if bool in kinds else pa.string()
        return pa.int64()


def _holds_ids(role: Role) -> bool:
    return role.partition(":")[0] in ("source", "target", "id", "row_id")


def _fields(kinds: Mapping[Key, pa.DataType]) -> dict[str, pa.DataType]:
    """The fields of a schema, or of a struct, that has these types at these keys."""
    inside: dict[str, dict[Key, pa.DataType]] = {}
    for (name, *rest), kind in kinds.items():
        inside.setdefault(name, {})[tuple(rest)] = kind
    return {name: below[()] if () in below else pa.struct(_fields(below)) for name, below in inside.items()}


def _keys(rows: list[Any], above: Key = ()) -> list[Key]:
    """The keys of the objects among `rows`, and after them the keys of the objects nested in those."""
    objects = [row for row in rows if isinstance(row, dict)]
    names = list(dict.fromkeys(name for row in objects for name in row))[:MAX_KEYS]
    keys = [(*above, name) for name in names]
    if len(above) < MAX_DEPTH:
        for name in names:
            keys += _keys([row.get(name) for row in objects], (*above, name))
    return keys


def open_json(stream: Stream, head: bytes) -> Source:
    """Find the keys in the first lines, and in the last."""
    parsed = [_load(line) for _, line in islice(_lines(head), SAMPLE_ROWS)]
    rows = [row for row in parsed if row is not None]
    if not rows or 2 * len(rows) < len(parsed) or _is_one_document(head, parsed[0], rows[0]):
        raise InputError(
            f"{stream.file.label} is not JSON Lines, which has one whole object on each line. "
            "If it is one JSON array, convert it, for example with `jq -c '.[]'`."
        )
    is_all = len(parsed) < SAMPLE_ROWS and stream.file.size <= len(head)
    if not is_all and isinstance(rows[0], dict):
        last_lines = [line for _, line in _lines(stream.tail())][-LAST_ROWS:]
        rows += [row for row in map(_load, last_lines) if isinstance(row, dict)]
    keys = _keys(rows)
    names = [".".join(key) for key in keys] or None
    if not keys:  # the rows are arrays
        keys = [(position,) for position in range(len(rows[0]))]
    count = len(rows) if is_all else None
    return JsonLines(
        label=stream.file.label, names=names, width=len(keys), count=count, stream=stream, rows=rows, keys=keys
    )


def _is_one_document(head: bytes, first_line: Any, first_row: Any) -> bool:
    """Whether a file is an array of rows on one line, or opens a value that goes on over many lines."""
    if isinstance(first_row, list) and any(isinstance(item, dict | list) for item in first_row[:2]):
        return True
    first_word = head.split(None, 1)[0]
    return first_line is None and first_word.endswith((b"[", b"{"))


@dataclass(frozen=True)
class JsonPart:
    """Some lines of a JSON Lines file."""

    span: lines.Span
    keys: Mapping[Role, Key]
    schema: pa.Schema | None  # what Arrow tries first
    decimal_mark: str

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
        """The block of a chunk that starts at the byte `at`, if each of its lines is an object of the schema."""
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

        def read_all(indices: I64) -> list[Any]:
            if (chosen := chosen_lines(text, table.num_rows, indices)) is not None:
                return [_load(line) for _, line in _lines(chosen)]
            every_line = [line for _, line in _lines(text)]
            return [_load(every_line[index]) for index in indices]

        columns = {role: values.plain(values.leaf(table[key[0]], key[1:])) for role, key in self.keys.items()}
        return Block(columns, partial(self._place, at, text), others=_others_from(read_all))

    def _place(self, at: int, text: bytes, index: int) -> str:
        offset, _ = next(islice(_lines(text), index, None), (0, b""))
        return self.span.place(at + offset)

    def _by_line(self, at: int, text: bytes) -> Block:
        """The block of a chunk that starts at the byte `at`, with every value as text."""
        good: list[tuple[int, bytes]] = []  # the offset and the text of each row's line
        cells: dict[Role, list[bytes]] = {role: [] for role in self.keys}
        nulls: dict[Role, list[bool]] = {role: [] for role in self.keys if role.startswith("where:")}
        broken, first = 0, _BrokenLine(0, b"", 0)
        for offset, line in _lines(text):
            row = _load(line)
            if row is None and not line.endswith((b"\n", b"\r")):
                raise self.span.stream.file.corrupt(f"it ends in the middle of {self.span.place(at + offset)}")
            found = [_cell(role, _get(row, key), self.decimal_mark) for role, key in self.keys.items()]
            if row is None or None in found:
                if not broken:
                    first = _BrokenLine(offset, line, rows_before=len(good))
                broken += 1
                continue
            good.append((offset, line))
            for column, cell in zip(cells.values(), found, strict=True):
                column.append(cell or b"")
            for role, flags in nulls.items():  # only --where tells a null from empty text
                flags.append(_get(row, self.keys[role]) is None)

        def fault() -> str:
            place = self.span.place(at + first.offset)
            return f"{place}: {shown(first.line.strip())} is not a JSON object with text or integer ids. Correct it"

        columns = {role: values.strings(column) for role, column in cells.items()}
        columns |= {role: nulled(columns[role], np.array(flags, np.bool_)) for role, flags in nulls.items()}
        return Block(
            columns,
            place=lambda index: self.span.place(at + good[index][0]),
            broken=broken,
            first_broken=fault,
            before_broken=first.rows_before,
            others=_others_from(lambda indices: [_load(good[index][1]) for index in indices]),
        )


class _BrokenLine(NamedTuple):
    offset: int  # in its chunk
    line: bytes
    rows_before: int  # the good ones of its chunk


def _others_from(read_all: Callable[[I64], list[Any]]) -> Others:
    """`Block.others`, given a way to parse some rows. Text stays as it is, and any other value is written as JSON."""
    read_once = remembering(read_all)

    def column(rows: list[Any], key: Key) -> pa.Array:
        found = [_get(row, key) for row in rows]
        spelled = [value if isinstance(value, str) else json.dumps(value, ensure_ascii=False) for value in found]
        return nulled(texts(spelled), np.array([value is None for value in found], np.bool_))

    def others(indices: I64, keys: Sequence[Any]) -> list[pa.Array]:
        return [column(read_once(indices), key) for key in keys]

    return others


def _lines(text: bytes) -> Iterator[tuple[int, bytes]]:
    """The text of each row, after the offset of its line. Empty lines and comments are passed over."""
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
    """The value at a key of a row, or None."""
    for step in key:
        if isinstance(row, dict):
            row = row.get(step)
        else:
            row = row[step] if isinstance(row, list) and isinstance(step, int) and step < len(row) else None
    return row


def _cell(role: Role, value: Any, decimal_mark: str) -> bytes | None:
    """A value as text, or None if it cannot be an id and must be one."""
    if value is None:
        return b""
    if type(value) not in (str, int) and _holds_ids(role):
        whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
        return b"%d" % value if whole else None
    if role == "weight" and isinstance(value, float):  # a number has no mark of its own, and must not look ambiguous
        return f"{value:.17e}".replace(".", "," if decimal_mark == "," else ".").encode()
    if isinstance(value, bool) and role.startswith("where:"):
        return json.dumps(value).encode()
    return str(value).encode(errors="surrogatepass")
