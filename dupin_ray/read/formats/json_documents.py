"""Refusing JSON whose rows are a list inside a document, as in a page from an API, and saying how to convert it."""

from __future__ import annotations

import json
import re
import shlex
from collections.abc import Iterator, Sequence
from typing import Any

from dupin_ray.base.errors import InputError
from dupin_ray.read.parsing import names

_MAX_DEPTH = 4  # how many objects deep a list is looked for
_JUDGED_BYTES = 1 << 16  # how much of a document that is spread over lines is looked at
_TOKEN = re.compile(r'(?P<key>"(?:[^"\\]|\\.)*+")\s*:|"(?:[^"\\]|\\.)*+"|(?P<list>\[\s*\{)|(?P<mark>[\[\]{}])')


def not_json_lines(label: str, head: bytes) -> InputError:
    """The error for a file that begins with `head`, and is one JSON document or is damaged."""
    path = _first_list_in(head[:_JUDGED_BYTES].decode(errors="replace"))
    return InputError(
        f"{label} is not JSON Lines, which has one whole object on each line. "
        f"If it is one JSON document, convert it, for example with `{_command(path)}`."
    )


def refuse_pages(label: str, lines: Sequence[Any], asked: Sequence[str]) -> None:
    """Raise if the parsed `lines` of a file are no rows, but each hold a list of them. `asked` names given ends.

    An order with a list of its items is a row. So a list counts only if its objects name the ends and the lines do not,
    or if the file has just one line, whose own `from` and `to` may well be dates.
    """
    page = lines[0]
    if not isinstance(page, dict):
        return
    if len(lines) == 1 and _holds_columns(page):
        raise InputError(
            f"{label} is one JSON document with a whole table in it, as pandas writes one. Save the table with "
            "`to_json(orient='records', lines=True)`, or as Parquet or CSV."
        )
    if (len(lines) > 1 or asked) and _names_ends(list(_dotted_keys(page)), asked):
        return
    lists = list(_lists_in(page, ()))
    of_rows = [path for path, row in lists if _names_ends(list(_dotted_keys(row)), asked)]
    if not of_rows and len(lines) == 1 and not _names_ends(list(_dotted_keys(page)), asked):
        of_rows = [path for path, _ in lists]
    if of_rows:
        raise InputError(
            f"{label} has its rows in a list inside a JSON document. Convert it to JSON Lines, which has one row on "
            f"each line, for example with `{_command(of_rows[0])}`."
        )


def _holds_columns(document: dict[str, Any]) -> bool:
    """Whether each value of a document is a list of plain values or of rows, or an object whose keys number rows."""

    def is_column(value: object) -> bool:
        if isinstance(value, dict):
            return bool(value) and all(map(str.isdecimal, value))
        return isinstance(value, list) and bool(value) and not isinstance(value[0], dict)

    return len(document) > 1 and all(map(is_column, document.values()))


def _names_ends(keys: Sequence[str], asked: Sequence[str]) -> bool:
    """Whether some keys include the ends that were `asked` for, or without any, are named like both ends."""
    if asked:
        return all(names.named(keys, name) for name in asked)
    pairs = (names.DIRECTIONS, names.SENDERS_AND_RECEIVERS, names.USERS_AND_ITEMS, names.PARTIES)
    sides = (frozenset().union(*words) for words in zip(*pairs, strict=True))
    return all(names.ends(keys, words) for words in sides)


def _dotted_keys(row: dict[str, Any], depth: int = 0) -> Iterator[str]:
    """Yield the keys of an object, and those of the objects inside it after their own key and a dot."""
    for key, value in row.items():
        yield key
        if isinstance(value, dict) and depth < _MAX_DEPTH:
            yield from (f"{key}.{inner}" for inner in _dotted_keys(value, depth + 1))


def _lists_in(document: dict[str, Any], above: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], dict[str, Any]]]:
    """Yield the keys that lead to each list of objects in a document, and that list's first object."""
    for key, value in document.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            yield (*above, key), value[0]
        elif isinstance(value, dict) and len(above) < _MAX_DEPTH:
            yield from _lists_in(value, (*above, key))


def _first_list_in(text: str) -> list[str]:
    """The keys that lead to the first list of objects in the start of a document. There are none if it has none."""
    open_keys: list[str] = []  # the key of each value that is open. The document itself has "".
    key = ""
    for token in _TOKEN.finditer(text):
        if token["key"]:
            key = token["key"][1:-1]
        elif token["list"]:
            return [step for step in (*open_keys, key) if step]
        elif token["mark"] in ("{", "["):
            open_keys.append(key)
            key = ""
        elif token["mark"]:
            del open_keys[-1:]
    return []


def _command(path: Sequence[str]) -> str:
    """The command that writes each item of the list at `path` on a line."""
    steps = "".join(
        f".{key}" if re.fullmatch(r"[A-Za-z_]\w*", key, re.ASCII) else f".{json.dumps(key)}" for key in path
    )
    program = f"{steps}[]" if steps else ".[]"
    return f"jq -c {shlex.quote(program)}"
