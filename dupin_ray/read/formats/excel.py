"""Excel and OpenDocument workbooks.

A sheet has at most a million rows, and looks like the CSV that a person would save from it: a title, a header, maybe a
total. So its cells are written out as CSV in memory, one line for each row, and read as any other text.
"""

from __future__ import annotations

import csv
import io
import re
from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import date, time, timedelta
from itertools import pairwise

from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.read.files.file import File, HeldFile
from dupin_ray.read.files.streams import Stream
from dupin_ray.read.formats.delimited import Text, open_text
from dupin_ray.read.formats.sheets import Cells, visible_sheets
from dupin_ray.read.parsing.numbers import decimal_mark_shown
from dupin_ray.read.table.input_table import InputTable, shown
from dupin_ray.read.text import headers

# This matches the first bytes of a zip with the parts of an .xlsx, .xlsb or .ods file, or of an old .xls file.
SIGNATURE = re.compile(
    rb"PK\x03\x04.*(xl/(work|_rels|styles|theme|shared)|opendocument\.spreadsheet)|\xd0\xcf\x11\xe0", re.S
)
EXACT_NUMBERS = 10**15  # Excel keeps 15 digits, so a longer card number has lost its last.
WIDEST_GAP = 256  # A longer run of empty columns counts as one.
# A sheet is refused if its rows and columns have more than MOST_PLACES places, and PLACES_A_CELL more for each cell.
MOST_PLACES = 1 << 24
PLACES_A_CELL = 64

_LINE_BREAKS = re.compile(r"[\r\n\0]+")
_THREE_DECIMALS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


@dataclass(kw_only=True)
class Spreadsheet(Text):
    """One sheet of a workbook. It is read as any text is, and its class only tells `inspect` the format."""


def open_workbook(stream: Stream, reading: Reading, ids_in_row: int) -> InputTable:
    """Read the sheet that holds the rows: the first whose header names the ids' columns, or else the first.

    A row has `ids_in_row` ids: two for an edge, or one in a list of vertices.
    """
    file = stream.file
    as_csv = replace(reading, delimiter=",")
    texts = {}  # the sheets that are not empty, by name
    for name, cells in visible_sheets(file, b"".join(stream.pieces())):
        content = _as_csv(cells, _columns_of(cells, file, name), reading.decimal)
        held = HeldFile(file.label, file.path, len(content), content=content)
        text = open_text(Stream(held), content, as_csv, ids_in_row)
        if text.width:
            texts[name] = text
    if not texts:
        return InputTable(label=file.label, names=None, width=0)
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


def _columns_of(cells: Cells, file: File, sheet: str) -> list[int]:
    """The columns of a sheet from its first filled one to its last. Raise if nearly all their cells are empty."""
    filled = sorted(set().union(*cells.values()))
    columns = filled[:1]
    for before, column in pairwise(filled):
        first = before + 1 if column - before <= WIDEST_GAP else column - 1
        columns += range(first, column + 1)
    count = sum(map(len, cells.values()))
    if len(cells) * len(columns) > MOST_PLACES + PLACES_A_CELL * count:
        raise InputError(
            f"The sheet {shown(sheet)} of the spreadsheet {file.label} has only {count:,} cells in {len(cells):,} rows "
            f"and {len(columns):,} columns. Delete the columns that are not needed, or hide the sheet."
        )
    return columns


def _as_csv(cells: Cells, columns: list[int], decimal_mark: str | None) -> bytes:
    """Write some columns of a sheet as CSV. Empty rows stay, so that a line in a message is the sheet's row."""
    marks = dict.fromkeys(columns, decimal_mark) if decimal_mark else _decimal_marks(cells)
    place_of = {column: place for place, column in enumerate(columns)}
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    next_row = 0
    for row in sorted(cells):
        text.write("\n" * (row - next_row))
        next_row = row + 1
        fields = [""] * len(columns)
        for column, cell in cells[row].items():
            fields[place_of[column]] = _spelled(cell, marks.get(column) or ".")
        writer.writerow(fields)
    return text.getvalue().encode()


def _decimal_marks(cells: Cells) -> dict[int, str | None]:
    """For each column, the decimal mark that its cells of text show, if any. Its numbers must be written alike."""
    texts = defaultdict(list)
    for row in cells.values():
        for column, cell in row.items():
            if isinstance(cell, str) and "," in cell:
                texts[column].append(cell)
    return {column: decimal_mark_shown(found)[0] for column, found in texts.items()}


def _spelled(cell: object, decimal_mark: str) -> str:
    """Return a cell as text on one line."""
    if isinstance(cell, str):
        return _LINE_BREAKS.sub(" ", cell)
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, int | float):
        return _spelled_number(cell, decimal_mark)
    if isinstance(cell, timedelta):
        return _spelled_duration(cell)
    return cell.isoformat() if isinstance(cell, date | time) else str(cell)


def _spelled_number(number: float, decimal_mark: str) -> str:
    """Return a number with the 15 digits that Excel shows and compares, so that the sum of 0.1 and 0.2 is 0.3.

    One that is too long to be exact gets an exponent, so it looks like no id.
    """
    text = f"{number:.14E}" if abs(number) >= EXACT_NUMBERS else f"{number:.15g}"
    if decimal_mark == "," and _THREE_DECIMALS.fullmatch(text):  # `1,234` could be read as a thousand and more.
        text += "0"
    return text.replace(".", decimal_mark)


def _spelled_duration(duration: timedelta) -> str:
    """Return a duration as Excel's format [h]:mm:ss shows it, such as `26:00:00`."""
    minutes, seconds = divmod(abs(duration).total_seconds(), 60)
    hours, minutes = divmod(int(minutes), 60)
    sign = "-" if duration < timedelta(0) else ""
    return f"{sign}{hours}:{minutes:02}:{seconds:06.3f}".removesuffix(".000")
