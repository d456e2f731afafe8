"""Files that are not tables of rows, refused by name and with the way to convert them."""

from __future__ import annotations

import re

from dupin_ray.base.errors import InputError
from dupin_ray.read.files.file import File

_EXPORT = "Export the rows as Parquet or CSV"


def _graph(what: str, reader: str) -> str:
    return f"{what}, not a list of edges. Convert it in Python: dupin_ray.detect(networkx.{reader}(path))"


_METIS = (
    "a METIS graph, not a list of edges. Convert it: awk '!/^%/ && n++ {for (i = 1; i <= NF; i++) print n - 1, $i}'"
)
_ADJACENCY = _graph("an adjacency list", "read_adjlist")
_BINARY = (
    (rb"PK\x03\x04|PK\x05\x06|7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]", "an archive. Unpack it and name the files"),
    (rb"SQLite format 3\0|.{8}DUCK.\0", f"a database. {_EXPORT}"),
    (rb"ORC[\0-\x1f]|Obj\x01|\x89HDF|FEA1", f"in a format that is not read (ORC, Avro, HDF5 or Feather 1). {_EXPORT}"),
    (rb"\xff\x06\0\0sNaPpY|\x89LZO|SEQ[\x04-\x06]", f"framed Snappy, LZO or a Hadoop SequenceFile. {_EXPORT}"),
    (rb"\x93NUMPY", "a NumPy file. Load it in Python and pass the array"),
    (rb"%PDF-", f"a PDF document. {_EXPORT}"),
)
_TEXT = (
    (rb"version https://git-lfs", "a Git LFS pointer. Fetch the file itself with `git lfs pull`"),
    (rb"(<.{0,2000})?<graphml", _graph("GraphML", "read_graphml")),
    (rb"(<.{0,2000})?<gexf", _graph("GEXF", "read_gexf")),
    (rb"<(\?xml|!doctype|html)", f"an XML or HTML page. {_EXPORT}"),
    (rb"\*(vertices\s+\d|network\b)", _graph("a Pajek network", "read_pajek")),
    (rb"((creator|version)\b[^\n]*+\s*)*+graph\s*\[", _graph("GML", "read_gml")),
    (rb'(strict\s+)?(di)?graph(\s+[\w"]+)?\s*\{\s', _graph("a Graphviz graph", "nx_pydot.read_dot")),
    (
        rb"(c\b[^\n]*+\s*)*+p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+\s",
        "a DIMACS graph, not a list of edges. Convert it: awk '/^[ae] / {print $2, $3, $4}'",
    ),
    (rb"(weighted)?adjacencygraph\s", _ADJACENCY),
)
_REMARKS = re.compile(rb"(?:\xef\xbb\xbf)?(?:\s*[#%][^\r\n]*+)*+\s*")


def refuse_binary(file: File, head: bytes) -> None:
    for magic, what in _BINARY:
        if re.match(magic, head, re.DOTALL):
            raise InputError(f"{file.label} is {what}.")


def refuse_text(file: File, head: bytes, edges: bool) -> None:
    """`edges` says whether rows of uneven length count against the file."""
    body = _REMARKS.sub(b"", head, count=1)
    found = (what for magic, what in _TEXT if re.match(magic, body, re.DOTALL | re.IGNORECASE))
    if what := next(found, None) or (edges and not re.match(rb"\s*% *(a?sym|bip)\b", head) and _by_shape(file, body)):
        raise InputError(f"{file.label} is {what}.")


def _by_shape(file: File, body: bytes) -> str | None:
    """Lists of neighbours have no mark, but their lines differ in length, and those of METIS add up to its first."""
    text = body[: 1 << 14]
    if re.match(rb"\S+ \d+\r?\n\S+ \{", text):
        return _graph("an adjacency list", "read_multiline_adjlist")
    if re.search(rb'[,;|{"#\x01]', text):
        return None
    rows = [line.split() for line in text.splitlines()[: -1 if len(body) > len(text) else None]]
    widths = {len(row) for row in rows if row}
    numeric = bool(rows) and all(word.rstrip(b":").isdigit() for row in rows for word in row)
    ragged = len(widths) > 2 if numeric else len(widths) > 3 and b"\t" not in text
    if numeric and 2 <= len(rows[0]) <= 4 and all(word.isdigit() and len(word) < 20 for word in rows[0]):
        n, m = map(int, rows[0][:2])
        adds_up = len(rows) == n + 1 and sum(map(len, rows[1:])) == 2 * m
        if (adds_up and widths != {2}) or (len(widths) > 1 and re.search(r"\.(graph|metis)\b", file.path)):
            return _METIS
        if ragged and n >= len(rows) - 1 and m >= n / 2:
            return _METIS
    return _ADJACENCY if ragged or re.search(r"\.adjlist\b", file.path) else None
