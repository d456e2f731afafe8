"""Files that are not tables of rows, refused by name and with the way to convert them."""

from __future__ import annotations

import re

from dupin_ray.base.errors import InputError
from dupin_ray.read.files.file import File

_EXPORT = "Export the rows as Parquet or CSV"


def _graph(what: str, reader: str) -> str:
    """What to call a graph format that NetworkX reads with the function `reader`."""
    return f"{what}, not a list of edges. Convert it in Python: dupin_ray.detect(networkx.{reader}(path))"


_METIS = (
    "a METIS graph, not a list of edges. Convert it: awk '!/^%/ && n++ {for (i = 1; i <= NF; i++) print n - 1, $i}'"
)
_ADJACENCY = _graph("an adjacency list", "read_adjlist")
# Each entry is the pattern that a file starts with, and what to call such a file.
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
_KONECT = re.compile(rb"\s*% *(a?sym|bip)\b")  # Its rows may leave out their last fields.
_JUDGED_BYTES = 1 << 14


def refuse_binary(file: File, head: bytes) -> None:
    """Raise if the head of a file has the mark of a binary format that is not read."""
    for magic, what in _BINARY:
        if re.match(magic, head, re.DOTALL):
            raise InputError(f"{file.label} is {what}.")


def refuse_text(file: File, head: bytes, edges: bool) -> None:
    """Raise if text is not a table of rows. `edges` says whether rows of uneven length count against it."""
    body = _REMARKS.sub(b"", head, count=1)
    what = next((what for magic, what in _TEXT if re.match(magic, body, re.DOTALL | re.IGNORECASE)), None)
    if what is None and edges and not _KONECT.match(head):
        what = _by_shape(file, body)
    if what:
        raise InputError(f"{file.label} is {what}.")


def _by_shape(file: File, body: bytes) -> str | None:
    """Lists of neighbours have no mark, but their lines differ in length."""
    text = body[:_JUDGED_BYTES]
    if re.match(rb"\S+ \d+\r?\n\S+ \{", text):
        return _graph("an adjacency list", "read_multiline_adjlist")
    if re.search(rb'[,;|{"#\x01]', text):
        return None
    rows = [line.split() for line in text.splitlines()]
    if len(body) > len(text):
        rows.pop()  # It is cut short.
    widths = {len(row) for row in rows if row}
    is_numeric = bool(rows) and all(word.rstrip(b":").isdigit() for row in rows for word in row)
    is_ragged = len(widths) > 2 if is_numeric else len(widths) > 3 and b"\t" not in text
    if is_numeric and _is_metis(file, rows, widths, is_ragged):
        return _METIS
    return _ADJACENCY if is_ragged or re.search(r"\.adjlist\b", file.path) else None


def _is_metis(file: File, rows: list[list[bytes]], widths: set[int], is_ragged: bool) -> bool:
    """The first line of METIS counts the vertices and the edges, and each other lists the neighbours of a vertex."""
    first, *lists = rows
    if not 2 <= len(first) <= 4 or not all(word.isdigit() and len(word) < 20 for word in first):
        return False
    vertices, edges = map(int, first[:2])
    adds_up = len(lists) == vertices and sum(map(len, lists)) == 2 * edges
    if adds_up and widths != {2}:
        return True
    if len(widths) > 1 and re.search(r"\.(graph|metis)\b", file.path):
        return True
    return is_ragged and vertices >= len(lists) and edges >= vertices / 2
