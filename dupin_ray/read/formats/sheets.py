"""The filled cells of a workbook's sheets, at a cost that grows with those cells and not with the area around them.

`python-calamine` lays a sheet out as a full rectangle, so one stray cell at XFD1048576 would take 500 GB. A sparse
sheet of an .xlsx file is therefore packed first: its XML is rewritten with the cells side by side, each after a number
that says where it was. Rows and columns count from 0.
"""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import Any

from dupin_ray.base.errors import InputError
from dupin_ray.read.files.file import File
from dupin_ray.read.table.input_table import shown

Cells = dict[int, dict[int, object]]  # the value of each filled cell, by its row and then by its column

# A sheet is sparse if its rectangle has more than FREE_AREA places, and AREA_A_CELL more for each of its cells.
FREE_AREA = 1 << 20
AREA_A_CELL = 8

_PACKED = "\N{PACKAGE} dupin-ray"  # the first cell of a packed sheet
_CELLS_A_ROW = 256  # of a packed sheet
_ROW_STEP = 1 << 20  # A cell's number is its row times this, plus its column.

_SHEET_DATA = re.compile(rb"<(?:\w+:)?sheetData>(.*)</(?:\w+:)?sheetData>", re.DOTALL)
_ROW_OR_CELL = re.compile(
    rb"<(?:\w+:)?row(?P<row>[\s/][^>]*+|)>"
    rb"|<(?:\w+:)?c(?P<attributes>\s[^>]*?|)(?:/>|>(?P<content>.*?)</(?:\w+:)?c>)",
    re.DOTALL,
)
_CELL_START = re.compile(rb"<(?:\w+:)?c[\s/>]")
_CELL_PLACE = re.compile(rb"""\sr=["']([A-Z]{1,3})(\d+)["']""")
_ROW_PLACE = re.compile(rb"""\sr=["'](\d+)["']""")


def visible_sheets(file: File, content: bytes) -> Iterator[tuple[str, Cells]]:
    """Yield the name and the cells of each visible worksheet in a workbook's `content`."""
    try:
        import python_calamine as calamine
    except ImportError:
        raise InputError(
            f"{file.label} is a spreadsheet. Install its reader with `pip install 'dupin-ray[excel]'`, "
            "or save the sheet as CSV (UTF-8)."
        ) from None
    try:
        workbook = calamine.CalamineWorkbook.from_filelike(io.BytesIO(_with_sparse_sheets_packed(content)))
        for sheet in workbook.sheets_metadata:
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet and sheet.visible == calamine.SheetVisibleEnum.Visible:
                yield sheet.name, _cells_of(file, workbook.get_sheet_by_name(sheet.name))
    except (calamine.CalamineError, zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError) as error:
        raise InputError(
            f"{file.label} cannot be read as a spreadsheet: {str(error).rstrip('.')}. "
            "If it is damaged or has a password, save it again without one, or as CSV (UTF-8)."
        ) from None


def _cells_of(file: File, sheet: Any) -> Cells:
    """The filled cells of a sheet of `python-calamine`, where they were before any packing."""
    try:
        rows = sheet.to_python()
    except (OverflowError, ValueError):
        raise InputError(
            f"The sheet {shown(sheet.name)} of the spreadsheet {file.label} has a number that is formatted as a date "
            "or a duration, and is too large for one. Format its column as numbers."
        ) from None
    cells: Cells = defaultdict(dict)
    if rows and rows[0][0] == _PACKED:
        for row in rows[1:]:
            for number, value in zip(row[::2], row[1::2], strict=False):
                if _is_filled(value):
                    row_number, column = divmod(int(number), _ROW_STEP)
                    cells[row_number][column] = value
        return cells
    first_row, first_column = sheet.start or (0, 0)
    for row_number, row in enumerate(rows, first_row):
        is_empty = row.count("") == len(row)  # This is much quicker than a look at each cell.
        filled = {} if is_empty else {column: v for column, v in enumerate(row, first_column) if _is_filled(v)}
        if filled:
            cells[row_number] = filled
    return cells


def _is_filled(value: object) -> bool:
    return not isinstance(value, str) or bool(value.strip())


def _with_sparse_sheets_packed(content: bytes) -> bytes:
    """A workbook with each of its sparse sheets packed. One that has none, or is no .xlsx file, stays as it is."""
    if not content.startswith(b"PK"):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        packed = {}
        for name in archive.namelist():
            is_sheet = re.search(r"(?i)worksheets[/\\][^/\\]*\.xml$", name)
            cells = _SHEET_DATA.search(archive.read(name)) if is_sheet else None
            if cells and _may_be_sparse(cells[1]):
                packed[name] = b"<worksheet><sheetData>%b</sheetData></worksheet>" % b"".join(_packed(cells[1]))
        if not packed:
            return content
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w") as rewritten:
            for name in dict.fromkeys(archive.namelist()):
                rewritten.writestr(name, packed.get(name) or archive.read(name))
    return copy.getvalue()


def _may_be_sparse(xml: bytes) -> bool:
    """Whether the cells in some XML lie far apart, or do not all say where they lie."""
    count = sum(1 for _ in _CELL_START.finditer(xml))
    placed = 0
    rows, columns = set(), set()
    for place in _CELL_PLACE.finditer(xml):
        placed += 1
        columns.add(place[1])
        rows.add(place[2])
    area = max(map(int, rows), default=0) * (1 + max(map(_column_of, columns), default=0))
    return placed < count or area > FREE_AREA + AREA_A_CELL * count


def _packed(xml: bytes) -> Iterator[bytes]:
    """Yield the rows of a packed sheet in pieces, given those of the sheet."""
    yield b'<row><c t="inlineStr"><is><t>%b</t></is></c>' % _PACKED.encode()
    for count, (number, cell) in enumerate(_numbered_cells(xml)):
        if count % _CELLS_A_ROW == 0:
            yield b"</row><row>"
        yield b"<c><v>%d</v></c>%b" % (number, cell)
    yield b"</row>"


def _numbered_cells(xml: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield each cell that has content, without its place, and the number of that place.

    A row or a cell that does not say where it lies follows the one before.
    """
    row = column = -1
    for tag in _ROW_OR_CELL.finditer(xml):
        if tag["row"] is not None:
            given = _ROW_PLACE.search(tag["row"])
            row = int(given[1]) - 1 if given else row + 1
            column = -1
            continue
        place = _CELL_PLACE.search(tag["attributes"])
        column = _column_of(place[1]) if place else column + 1
        if tag["content"]:
            own_row = int(place[2]) - 1 if place else row
            cell = b"<c%b>%b</c>" % (_CELL_PLACE.sub(b"", tag["attributes"]), tag["content"])
            yield own_row * _ROW_STEP + column, cell


@cache
def _column_of(letters: bytes) -> int:
    """The column that has these letters: 0 for A, and 26 for AA."""
    column = 0
    for letter in letters:
        column = 26 * column + letter - ord("A") + 1
    return column - 1
