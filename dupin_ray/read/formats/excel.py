"""Excel and OpenDocument workbooks.

A sheet has at most a million rows, and looks like the CSV that a person would save from it: a title, a header, maybe a
total. So its cells are written out as CSV in memory, one line for each row, and read as any other text.
"""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, time

from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.read.files.file import File, HeldFile
from dupin_ray.read.files.streams import Stream
from dupin_ray.read.formats.delimited import Text, open_text
from dupin_ray.read.table.source import Source, shown
from dupin_ray.read.text import headers

# This matches the first bytes of a zip with the parts of an .xlsx, .xlsb or .ods file, or of an old .xls file.
SIGNATURE = re.compile(
    rb"PK\x03\x04.*(xl/(work|_rels|styles|theme|shared)|opendocument\.spreadsheet)|\xd0\xcf\x11\xe0", re.S
)
EXACT_NUMBERS = 10**15  # Excel keeps 15 digits, so a longer card number has lost its last.


@dataclass(kw_only=True)
class Spreadsheet(Text):
    """One sheet of a workbook. It is read as any text is, and its class only tells `inspect` the format."""


def open_workbook(stream: Stream, reading: Reading, ids_in_row: int) -> Source:
    """Read the sheet that holds the rows: the first whose header names the ids' columns, or else the first.

    A row has `ids_in_row` ids: two for an edge, or one in a list of vertices.
    """
    file = stream.file
    sheets = _sheets(file, b"".join(stream.pieces()), reading.decimal or ".")
    as_csv = replace(reading, delimiter=",")
    texts = {}  # the sheets that are not empty, by name
    for name, content in sheets.items():
        held = HeldFile(file.label, file.path, len(content), content=content)
        text = open_text(Stream(held), content, as_csv, ids_in_row)
        if text.width:
            texts[name] = text
    if not texts:
        return Source(label=file.label, names=None, width=0)
    named = [name for name, text in texts.items() if headers.is_named(text.names or (), reading, ids_in_row)]
    chosen = (named or list(texts))[0]
    sheet = Spreadsheet(**vars(texts[chosen]))
    if others := [name for name in texts if name != chosen]:
        remarks = sheet.notes if len(named) == 1 else sheet.warnings
        remarks.append(
            f"Read the sheet {shown(chosen)} of {file.label}, and not {', '.join(map(shown, others))}. "
            "To read another, save it as a file of its own."
        )
    return sheet


def _sheets(file: File, content: bytes, decimal_mark: str) -> dict[str, bytes]:
    """Return the visible worksheets of a workbook's `content` by name, each as CSV with this decimal mark."""
    try:
        import python_calamine as calamine
    except ImportError:
        raise InputError(
            f"{file.label} is a spreadsheet. Install its reader with `pip install 'dupin-ray[excel]'`, "
            "or save the sheet as CSV (UTF-8)."
        ) from None
    found = {}
    try:
        workbook = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        for sheet in workbook.sheets_metadata:
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet and sheet.visible == calamine.SheetVisibleEnum.Visible:
                cells = workbook.get_sheet_by_name(sheet.name)
                found[sheet.name] = _as_csv(cells.to_python(), cells.start, decimal_mark)
    except calamine.CalamineError as error:
        raise InputError(
            f"{file.label} cannot be read as a spreadsheet: {str(error).rstrip('.')}. "
            "If it is damaged or has a password, save it again without one, or as CSV (UTF-8)."
        ) from None
    return found


def _as_csv(rows: Sequence[Sequence[object]], start: tuple[int, int] | None, decimal_mark: str) -> bytes:
    """Write a sheet's cells as CSV. `start` is the row and column of the first cell, or None in an empty sheet.

    The rows above that cell become empty lines, so that a line in a message has the number of the sheet's row.
    """
    first_row, _ = start or (0, 0)
    text = io.StringIO()
    text.write("\n" * first_row)
    csv.writer(text, lineterminator="\n").writerows([_spelled(cell, decimal_mark) for cell in row] for row in rows)
    return text.getvalue().encode()


def _spelled(cell: object, decimal_mark: str) -> str:
    """Return a cell as text on one line. A number too long to be exact gets an exponent, so it looks like no id."""
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, int | float):
        if abs(cell) >= EXACT_NUMBERS:
            return f"{cell:.14E}".replace(".", decimal_mark)
        return str(cell).removesuffix(".0").replace(".", decimal_mark)
    if isinstance(cell, date | time):
        return cell.isoformat()
    return re.sub(r"[\r\n\0]+", " ", str(cell))
