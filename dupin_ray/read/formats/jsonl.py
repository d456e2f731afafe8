"""JSON Lines: an object, or an array, on each line.

A fragment reads its span of the file in chunks of whole lines, and makes one block of each. Arrow parses a chunk if the
requested keys have the types that a sample showed. Any other chunk is parsed by Python, a line at a time. Throughout,
`text` is a chunk, `at` is its offset in the stream, and an `offset` is one within it.
"""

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
from dupin_ray.read.files.streams import Stream
from dupin_ray.read.formats.json_documents import not_json_lines, refuse_pages
from dupin_ray.read.formats.picking import chosen_lines, remembering
from dupin_ray.read.parsing import values
from dupin_ray.read.parsing.columns import nulled, texts
from dupin_ray.read.table.input_table import Block, Fragment, InputTable, Others, Request, Role, shown
from dupin_ray.read.text import lines
from dupin_ray.read.text.fields import SAMPLE_ROWS

Key = tuple[Any, ...]  # the names that lead to a value, or its position in an array

MAX_KEYS = 1000  # the most keys that become columns, of the rows or of the objects under one key
MAX_DEPTH = 4  # how many objects deep below a row keys are looked for
LAST_ROWS = 20  # how many rows at the end of a file are searched for more keys


@dataclass(kw_only=True)
class JsonLines(InputTable):
    """A JSON Lines file. Its columns are the keys of its first and last lines, and then those nested in them."""

    stream: Stream
    rows: list[Any]  # a sample, parsed
    keys: Sequence[Key]  # of each column

    def type_of(self, column: int) -> pa.DataType:
        return pa.struct([]) if self.keys[column] in self._keys_of_objects else pa.string()

    @cached_property
    def _keys_of_objects(self) -> set[Key]:
        """The keys that other keys are nested in."""
        return {key[:-1] for key in self.keys}

    def sample(self, column: int) -> Sequence[str]:
        found = (_value_at(row, self.keys[column]) for row in self.rows)
        return [
            "" if value is None or isinstance(value, dict | list) else str(value).removesuffix(".0") for value in found
        ]

    def has_text(self, column: int) -> bool:
        return any(isinstance(_value_at(row, self.keys[column]), str) for row in self.rows)

    def own_columns(self) -> Sequence[int]:
        return [i for i, key in enumerate(self.keys) if len(key) == 1]

    def address(self, column: int) -> Key:
        return self.keys[column]

    def add_key(self, name: str) -> None:
        """Add a column for a key that the sampled lines do not have. Dots in `name` lead into nested objects."""
        self.names = [*(self.names or ()), name]
        self.keys = [*self.keys, tuple(name.split("."))]
        self.width += 1
        vars(self).pop("_keys_of_objects", None)  # This drops the cached value.

    def estimate_rows(self) -> float:
        return self.stream.estimate_lines(start=0)

    def fragments(self, request: Request) -> Sequence[Fragment]:
        keys = {role: self.keys[column] for role, column in request.columns.items()}
        # Where several roles read one key, the first of them settles its type.
        kinds = {key: self._arrow_type(role, key) for role, key in reversed(keys.items())}
        # The test `is null` may read a whole object. Arrow is then not used, since it would need the object's fields.
        reads_an_object = not self._keys_of_objects.isdisjoint(kinds)
        schema = pa.schema(_nested_fields(kinds)) if self.names and not reads_an_object else None
        spans = lines.spans(self.stream, start=0, delimiter=None)
        return [JsonFragment(span, keys, schema, request.decimal_mark) for span in spans]

    def _arrow_type(self, role: Role, key: Key) -> pa.DataType:
        """Return the type in which Arrow tries to read a key for a role, going by the values in the sample."""
        kinds = {type(_value_at(row, key)) for row in self.rows} - {type(None)}
        if str in kinds:
            return pa.string()
        if role == "weight" or (float in kinds and not _holds_ids(role)):
            return pa.float64()
        if role.startswith("where:") and int not in kinds:
            return pa.bool_() if bool in kinds else pa.string()
        return pa.int64()


def _holds_ids(role: Role) -> bool:
    return role.partition(":")[0] in ("source", "target", "id", "row_id", "shared")


def _nested_fields(kinds: Mapping[Key, pa.DataType]) -> dict[str, pa.DataType]:
    """Return the fields of a schema, or of a struct, that has these types at these keys."""
    # For each first name, this has the types by the rest of their keys. An empty rest is the value at the name itself.
    inside: dict[str, dict[Key, pa.DataType]] = {}
    for (name, *rest), kind in kinds.items():
        inside.setdefault(name, {})[tuple(rest)] = kind
    return {name: below[()] if () in below else pa.struct(_nested_fields(below)) for name, below in inside.items()}


def _keys_in(rows: list[Any], above: Key = ()) -> list[Key]:
    """Return the keys of the objects among `rows`, and after them the keys of the objects nested in those.

    `above` is the key at which `rows` were themselves found, and every key that is returned begins with it.
    """
    objects = [row for row in rows if isinstance(row, dict)]
    names = list(dict.fromkeys(name for row in objects for name in row))[:MAX_KEYS]
    keys = [(*above, name) for name in names]
    if len(above) < MAX_DEPTH:
        for name in names:
            keys += _keys_in([row.get(name) for row in objects], (*above, name))
    return keys


def open_json(stream: Stream, head: bytes, asked_ends: Sequence[str]) -> InputTable:
    """Open JSON Lines that begin with `head`. The columns are the keys in the first lines, and in the last.

    `asked_ends` has the names that --source and --target give.
    """
    parsed = [_parsed(line) for _, line in islice(_row_texts(head), SAMPLE_ROWS)]
    rows = [row for row in parsed if row is not None]
    if not rows or 2 * len(rows) < len(parsed) or _is_one_document(head, parsed[0], rows[0]):
        raise not_json_lines(stream.file.label, head)
    refuse_pages(stream.file.label, rows, asked_ends)
    is_whole_file = len(parsed) < SAMPLE_ROWS and stream.file.size <= len(head)
    if not is_whole_file and isinstance(rows[0], dict):
        last_lines = [line for _, line in _row_texts(stream.tail())][-LAST_ROWS:]
        rows += [row for row in map(_parsed, last_lines) if isinstance(row, dict)]
    keys = _keys_in(rows)
    names = [".".join(key) for key in keys] or None
    if not keys:  # The rows are arrays, whose columns are their positions.
        keys = [(position,) for position in range(len(rows[0]))]
    count = len(rows) if is_whole_file else None
    return JsonLines(
        label=stream.file.label, names=names, width=len(keys), count=count, stream=stream, rows=rows, keys=keys
    )


def _is_one_document(head: bytes, first_line: Any, first_row: Any) -> bool:
    """Whether a file is an array of rows on one line, or opens a value that goes on over many lines.

    `first_line` is the first line as parsed, or None if it is not JSON. `first_row` is the first line that is.
    """
    if isinstance(first_row, list) and any(isinstance(item, dict | list) for item in first_row[:2]):
        return True
    first_word = head.split(None, 1)[0]
    return first_line is None and first_word.endswith((b"[", b"{"))


@dataclass(frozen=True)
class JsonFragment:
    """Some lines of a JSON Lines file."""

    span: lines.Span
    keys: Mapping[Role, Key]
    schema: pa.Schema | None  # the types that Arrow reads the keys in, or None if Arrow is not to try
    decimal_mark: str  # of the weights that are given as text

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
        """Return the block of a chunk as Arrow parses it, or None unless each line is one object of the schema."""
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
        line_count = text.count(b"\n") + (0 if text.endswith(b"\n") else 1)
        if table.num_rows != line_count:
            return None

        def read_rows(indices: I64) -> list[Any]:
            chosen = chosen_lines(text, table.num_rows, indices)
            if chosen is not None:
                return [_parsed(line) for _, line in _row_texts(chosen)]
            every_line = [line for _, line in _row_texts(text)]
            return [_parsed(every_line[index]) for index in indices]

        columns = {role: values.plain(values.leaf(table[key[0]], key[1:])) for role, key in self.keys.items()}
        return Block(columns, partial(self._place, at, text), others=_others_from(read_rows))

    def _place(self, at: int, text: bytes, index: int) -> str:
        """Name the line of the row `index` of a chunk."""
        offset, _ = next(islice(_row_texts(text), index, None), (0, b""))
        return self.span.place(at + offset)

    def _by_line(self, at: int, text: bytes) -> Block:
        """Return the block of a chunk as Python parses it, with every value as text.

        A line is broken if it is no object or array, or has an id that cannot be one. It is left out, and counted.
        But if it does not parse and has no line break either, the file was cut off, and that is an error.
        """
        good_offsets: list[int] = []
        good_lines: list[bytes] = []
        cells: dict[Role, list[bytes]] = {role: [] for role in self.keys}
        # Only --where tells a null from empty text.
        nulls: dict[Role, list[bool]] = {role: [] for role in self.keys if role.startswith("where:")}
        broken = 0
        first = _BrokenLine(0, b"", 0)  # the first of the broken lines, once there is one
        for offset, line in _row_texts(text):
            row = _parsed(line)
            if row is None and not line.endswith((b"\n", b"\r")):
                raise self.span.stream.file.corrupt(f"it ends in the middle of {self.span.place(at + offset)}")
            found = [_cell(role, _value_at(row, key), self.decimal_mark) for role, key in self.keys.items()]
            if row is None or None in found:
                if not broken:
                    first = _BrokenLine(offset, line, rows_before=len(good_lines))
                broken += 1
                continue
            good_offsets.append(offset)
            good_lines.append(line)
            for column, cell in zip(cells.values(), found, strict=True):
                column.append(cell or b"")
            for role, flags in nulls.items():
                flags.append(_value_at(row, self.keys[role]) is None)

        def describe_first_broken() -> str:
            place = self.span.place(at + first.offset)
            return f"{place}: {shown(first.line.strip())} is not a JSON object with text or integer ids. Correct it"

        columns = {role: values.strings(column) for role, column in cells.items()}
        columns |= {role: nulled(columns[role], np.array(flags, np.bool_)) for role, flags in nulls.items()}
        return Block(
            columns,
            place=lambda index: self.span.place(at + good_offsets[index]),
            broken=broken,
            first_broken=describe_first_broken,
            before_broken=first.rows_before,
            others=_others_from(lambda indices: [_parsed(good_lines[index]) for index in indices]),
        )


class _BrokenLine(NamedTuple):
    """A line that gives no row."""

    offset: int  # in its chunk
    line: bytes
    rows_before: int  # the good ones of its chunk


def _others_from(read_rows: Callable[[I64], list[Any]]) -> Others:
    """Return a block's `others`, the function that gives the values at any keys of some of its rows.

    `read_rows` parses the rows at some indices. Text stays as it is, and any other value but null is written as JSON.
    """
    read_once = remembering(read_rows)

    def column(rows: list[Any], key: Key) -> pa.Array:
        found = [_value_at(row, key) for row in rows]
        spelled = [value if isinstance(value, str) else json.dumps(value, ensure_ascii=False) for value in found]
        return nulled(texts(spelled), np.array([value is None for value in found], np.bool_))

    def others(indices: I64, keys: Sequence[Any]) -> list[pa.Array]:
        return [column(read_once(indices), key) for key in keys]

    return others


def _row_texts(text: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield for each row the offset of its line, and its text. Empty lines and comments are passed over."""
    offset = 0
    for line in text.splitlines(keepends=True):
        content = line.removeprefix(codecs.BOM_UTF8)
        if content.strip(b" \t\r\n\x1a") and not content.startswith((b"#", b"//")):
            yield from ((offset, row_text) for row_text in _objects_on(content))
        offset += len(line)


def _objects_on(line: bytes) -> Iterator[bytes]:
    """Yield a line whole, or cut into its objects if several follow one another, as Kinesis Firehose writes them."""
    start = 0
    for joint in re.finditer(rb'\}\s*(?=\{\s*")', line):
        if _parsed(line[start : joint.end()]) is not None:
            yield line[start : joint.end()]
            start = joint.end()
    yield line[start:]


def _parsed(line: bytes) -> Any:
    """Return the object or array on a line, or None if it holds anything else."""
    try:
        row = json.loads(line.decode(errors="surrogateescape"))
    except (ValueError, RecursionError):
        return None
    return row if isinstance(row, dict | list) else None


def _value_at(row: Any, key: Key) -> Any:
    """Return the value at a key of a parsed row, or None if it has none."""
    for step in key:
        if isinstance(row, dict):
            row = row.get(step)
        elif isinstance(row, list) and isinstance(step, int) and step < len(row):
            row = row[step]
        else:
            row = None
    return row


def _cell(role: Role, value: Any, decimal_mark: str) -> bytes | None:
    """Return a value as text, which is empty for a null.

    Return None if the role needs an id, and the value is neither text nor a whole number that is exact.
    """
    if value is None:
        return b""
    if type(value) not in (str, int) and _holds_ids(role):
        whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
        return b"%d" % value if whole else None
    if role == "weight" and isinstance(value, float):
        # A number gets the decimal mark of the weights in text, and an exponent so that it cannot be read two ways.
        return f"{value:.17e}".replace(".", "," if decimal_mark == "," else ".").encode()
    if isinstance(value, bool) and role.startswith("where:"):
        return json.dumps(value).encode()
    return str(value).encode(errors="surrogatepass")
