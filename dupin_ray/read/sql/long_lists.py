"""This module gets a long `in (...)` of plain constants past sqlglot, which takes a second to parse 15,000 of them.

Before parsing, the items are packed into one text. They are read from that when the `in` becomes a comparison.
"""

from __future__ import annotations

import re
from decimal import Decimal

from sqlglot import exp

LONG = 200  # items

_MARK = "\0list "  # A packed list is this, and then the list's own text in hexadecimal.
_ITEM = re.compile(r"(?P<number>-?[0-9]+(?:\.[0-9]+)?)|'(?P<text>(?:[^']|'')*+)'")
_ANY_ITEM = r"\s*+(?:-?[0-9]++(?:\.[0-9]++)?|'(?:[^']|'')*+')\s*+"
_QUOTED_OR_COMMENT = r"""'[^']*'|"[^"]*"|`[^`]*`|--[^\n]*|/\*.*?\*/|\$(?P<tag>\w*)\$.*?\$(?P=tag)\$"""
_LIST = re.compile(rf"(?is){_QUOTED_OR_COMMENT}|\bin\s*\((?P<items>(?:{_ANY_ITEM},){{{LONG},}}+{_ANY_ITEM})\)")


def packed(sql: str) -> str:
    """Some SQL in which each long list has one item."""

    def pack(found: re.Match[str]) -> str:
        return f"in ('{_MARK}{found['items'].encode(errors='surrogatepass').hex()}')" if found["items"] else found[0]

    return _LIST.sub(pack, sql)


def is_packed(node: exp.Expr) -> bool:
    return node.is_string and node.name.startswith(_MARK)


def unpacked(node: exp.Expr) -> list[Decimal | str]:
    """The numbers and texts of a packed list."""
    items = bytes.fromhex(node.name.removeprefix(_MARK)).decode(errors="surrogatepass")
    return [Decimal(number) if number else text.replace("''", "'") for number, text in _ITEM.findall(items)]
