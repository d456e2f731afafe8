"""Refusing files that are not tables of rows, with a message that names their format and says how to convert them."""

from __future__ import annotations

import re

from dupin_ray.base.errors import InputError
from dupin_ray.read.files.file import File

_EXPORT = "Export the rows as Parquet or CSV"


def _graph_format(what: str, reader: str) -> str:
    """Return what a message calls the graph format `what`, which NetworkX reads with the function `reader`."""
    return f"{what}, not a list of edges. Convert it in Python: dupin_ray.detect(networkx.{reader}(path))"


_METIS = (
    "a METIS graph, not a list of edges. Convert it: awk '!/^%/ && n++ {for (i = 1; i <= NF; i++) print n - 1, $i}'"
)
_ADJACENCY = _graph_format("an adjacency list", "read_adjlist")
# Each entry is a signature, the pattern that a file starts with, and the words that follow "FILE is" in the message.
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
    (rb"(<.{0,2000})?<graphml", _graph_format("GraphML", "read_graphml")),
    (rb"(<.{0,2000})?<gexf", _graph_format("GEXF", "read_gexf")),
    (rb"<(\?xml|!doctype|html)", f"an XML or HTML page. {_EXPORT}"),
    (rb"\*(vertices\s+\d|network\b)", _graph_format("a Pajek network", "read_pajek")),
    (rb"((creator|version)\b[^\n]*+\s*)*+graph\s*\[", _graph_format("GML", "read_gml")),
    (rb'(strict\s+)?(di)?graph(\s+[\w"]+)?\s*\{\s', _graph_format("a Graphviz graph", "nx_pydot.read_dot")),
    (
        rb"(c\b[^\n]*+\s*)*+p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+\s",
        "a DIMACS graph, not a list of edges. Convert it: awk '/^[ae] / {print $2, $3, $4}'",
    ),
    (rb"(weighted)?adjacencygraph\s", _ADJACENCY),
)
_LEADING_COMMENTS = re.compile(rb"(?:\xef\xbb\xbf)?(?:\s*[#%][^\r\n]*+)*+\s*")
_KONECT = re.compile(rb"\s*% *(a?sym|bip)\b")  # The KONECT collection's rows may leave out their last fields.
_JUDGED_BYTES = 1 << 14  # how much of a text is looked at for the lengths of its lines


def refuse_binary(file: File, head: bytes) -> None:
    """Raise if the head of a file has the signature of a binary format that is not read."""
    for signature, what in _BINARY:
        if re.match(signature, head, re.DOTALL):
            raise InputError(f"{file.label} is {what}.")


def refuse_text(file: File, head: bytes, edges: bool) -> None:
    """Raise if the head of a text file shows that it is not a table of rows.

    `edges` says that a plain list of edges is expected, so that lines of uneven length count against the file.
    """
    body = _LEADING_COMMENTS.sub(b"", head, count=1)
    what = next((what for signature, what in _TEXT if re.match(signature, body, re.DOTALL | re.IGNORECASE)), None)
    if what is None and edges and not _KONECT.match(head):
        what = _format_by_shape(file, body)
    if what:
        raise InputError(f"{file.label} is {what}.")


def _format_by_shape(file: File, body: bytes) -> str | None:
    """Return what to call a file that lists each vertex's neighbours, or None if it does not seem to.

    Such formats have no signature, but their lines differ in length. `body` is the head after its leading comments.
    """
    text = body[:_JUDGED_BYTES]
    if re.match(rb"\S+ \d+\r?\n\S+ \{", text):  # A vertex and its degree are followed by a neighbour and a dict.
        return _graph_format("an adjacency list", "read_multiline_adjlist")
    if re.search(rb'[,;|{"#\x01]', text):  # Lists of neighbours have no delimiter but blanks, and no quotes.
        return None
    lines = [line.split() for line in text.splitlines()]
    if len(body) > len(text):
        lines.pop()  # The last one is cut short.
    widths = {len(words) for words in lines if words}
    is_numeric = bool(lines) and all(word.rstrip(b":").isdigit() for words in lines for word in words)
    is_ragged = len(widths) > 2 if is_numeric else len(widths) > 3 and b"\t" not in text
    if is_numeric and _is_metis(file, lines, widths, is_ragged):
        return _METIS
    return _ADJACENCY if is_ragged or re.search(r"\.adjlist\b", file.path) else None


def _is_metis(file: File, lines: list[list[bytes]], widths: set[int], is_ragged: bool) -> bool:
    """Whether lines of numbers, each cut into its words, are a graph in the format of METIS.

    Its first line counts the vertices and the edges, and each other lists the neighbours of a vertex. `widths` are the
    numbers of words that the lines have, and `is_ragged` says that they differ too much for a list of edges.
    """
    first, *lists = lines
    if not 2 <= len(first) <= 4 or not all(word.isdigit() and len(word) < 20 for word in first):
        return False
    vertices, edges = map(int, first[:2])
    adds_up = len(lists) == vertices and sum(map(len, lists)) == 2 * edges
    if adds_up and widths != {2}:
        return True
    if len(widths) > 1 and re.search(r"\.(graph|metis)\b", file.path):
        return True
    # The lines may be only the start of the file, so the counts need only be plausible.
    return is_ragged and vertices >= len(lists) and edges >= vertices / 2
