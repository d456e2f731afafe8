"""Workbooks, statements with a title, and amounts with a currency."""

import sys
from datetime import datetime, timedelta

import openpyxl
import pytest
from support.reading import PAYMENTS, read, write

import dupin_ray as dr
from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.read.parsing.numbers import currency_of, is_number, parse_number
from dupin_ray.read.plan.planning import plan

HEADER = ("payer", "payee", "amount", "date")
ROWS = [(u, v, w, datetime(2024, 3, i + 1, 10, 20)) for i, (u, v, w) in enumerate(PAYMENTS)]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_sheet_is_read_below_its_title_and_beside_its_notes(tmp_path):
    indented = [(None, *row) for row in [("Payments in March",), (), HEADER, *ROWS]]
    path = workbook(tmp_path / "book", Notes=[("Made on", "Monday")], Data=[(), *indented], Empty=[])
    assert read(path) == PAYMENTS
    assert read(path, since="2024-03-03T10:20", until="2024-03-06") == PAYMENTS[2:5]
    assert not plan(path, Reading(), "require").warnings
    assert "Spreadsheet" in dr.inspect(path).formats[0]


def test_cells_keep_their_meaning(tmp_path):
    path = workbook(tmp_path / "book", Data=[HEADER[:3], (7, "007", 1.234), ('say "a,b"', 123456789012345, 1e-7)])
    for mark in (None, ","):
        assert read(path, decimal=mark) == [("7", "007", 1.234), ('say "a,b"', "123456789012345", 1e-7)]


def test_a_number_is_what_excel_shows_whatever_the_text_beside_it(tmp_path):
    rows = [HEADER[:3], *[("a", "b", 1.234)] * 300, ("b", "c", 0.1 + 0.7), ("c", timedelta(hours=26), "1.012,50")]
    found = read(workbook(tmp_path / "book", Data=rows))
    assert found[-3:] == [("a", "b", 1.234), ("b", "c", 0.8), ("c", "26:00:00", 1012.5)]


def with_cell(path, place, value, number_format="General"):
    book = openpyxl.load_workbook(path)
    book.active[place] = value
    book.active[place].number_format = number_format
    book.save(path)
    return path


def test_a_stray_cell_in_a_far_corner_is_only_one_more_cell(tmp_path):
    path = workbook(tmp_path / "book.xlsx", Data=[(), (None, *HEADER), *[(None, *row) for row in ROWS * 30]])
    assert read(with_cell(path, "XFD1048576", " "), since="2024-03-01") == PAYMENTS * 30
    assert read(with_cell(path, "XFC7", "a note")) == PAYMENTS * 30
    with pytest.raises(InputError, match="line 1048576: the source"):
        read(with_cell(path, "XFD1048576", "a note"))


def test_a_sheet_that_cannot_be_a_table_is_refused_by_name(tmp_path):
    path = workbook(tmp_path / "book.xlsx", Data=[HEADER, *ROWS])
    with pytest.raises(InputError, match=r"'Data' .* too large for one"):
        read(with_cell(path, "D2", 1.7e12, "[h]:mm:ss"))
    diagonal = [{place: "x"} for place in range(1, 4200)]
    with pytest.raises(InputError, match=r"'Data' .* only 4,199 cells in 4,199 rows"):
        read(workbook(path, Data=diagonal))


def test_an_error_of_a_newer_excel_is_an_empty_cell(tmp_path):
    path = workbook(tmp_path / "book.xlsx", Data=[HEADER, *ROWS])
    book = openpyxl.load_workbook(path)
    book.active["D2"] = "#SPILL!"
    book.active["D2"].data_type = "e"
    book.save(path)
    assert read(path) == PAYMENTS


def test_what_a_workbook_may_hide_is_warned_of(tmp_path):
    path = workbook(tmp_path / "book", March=[HEADER, (4111111111111111, *ROWS[0][1:])], April=[HEADER, *ROWS])
    sheets, floats = plan(path, Reading(), "ignore").warnings
    assert "the sheet 'March'" in sheets and "not 'April'" in sheets
    assert "saved as a float" in floats


def test_a_bad_row_has_the_number_that_the_sheet_shows(tmp_path):
    path = workbook(tmp_path / "book", Data=[(), (), HEADER, ROWS[0], (), ("ann", None, 1, ROWS[0][3]), *ROWS])
    with pytest.raises(InputError, match="line 6: the target"):
        read(path)


def test_a_list_of_vertices_may_be_a_sheet(tmp_path):
    benign = workbook(tmp_path / "benign", Ids=[("id",), ("ann",)])
    assert dr.detect(PAYMENTS, metric="dw", benign=benign, threads=1).rings[0].density == pytest.approx(260 / 3)


def test_a_workbook_that_cannot_be_read_says_why(tmp_path, monkeypatch):
    path = workbook(tmp_path / "book", Data=[HEADER, *ROWS])
    with pytest.raises(InputError, match="cannot be read as a spreadsheet"):
        read(write(tmp_path / "cut", path.read_bytes()[:-100]))
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(InputError, match=r"dupin-ray\[excel\]"):
        read(path)


@pytest.mark.parametrize("padded", [False, True])
@pytest.mark.parametrize("period", ["Time Period:,From,01-03-2024,To,09-03-2024", "From: 1 Mar 2024,To: 9 Mar 2024"])
def test_the_period_of_a_statement_is_no_header(tmp_path, period, padded):
    title = ["Account Holder:,Example Ltd", "Short Code:,000000", period, ""]
    header = "Receipt No.,Details,Paid In,Withdrawn,Balance,Other Party,A/C No."
    title = [line + "," * (6 - line.count(",")) for line in title] if padded else title
    rows = [f"R{i},Pay Bill,{w},,100,{u},{v}" for i, (u, v, w) in enumerate(PAYMENTS)]
    path = write(tmp_path / "statement", "\n".join([*title, header, *rows, ""]))
    assert read(path, source="Other Party", target="A/C No.") == PAYMENTS
    assert read(path, source=5, target=6) == PAYMENTS


@pytest.mark.parametrize(
    ("text", "currency"),
    [
        ("KES 1,234.50", "KES"),
        ("Ksh1,234.50", "KES"),
        ("1.234,50 zł", "ZŁ"),
        ("1 234,50 sek", "SEK"),
        ("Rs. 1,234.50", "RS"),
        ("₦1,234.50", "₦"),
        ("HK$1,234.50", "HK$"),
        ("$1,234.50 USD", "$"),
        ("1234.5 USDT", "USDT"),
    ],
)
def test_an_amount_may_name_its_currency(text, currency):
    assert (parse_number(text), currency_of(text)) == (1234.5, currency)
    assert parse_number(f"-{text}") == parse_number(f"({text})") == -1234.5


@pytest.mark.parametrize("text", ["ACC 123", "BOB12", "R7", "12 kg", "KES"])
def test_other_letters_make_no_amount(text):
    assert not is_number(text)


def test_a_second_currency_code_is_a_bad_weight(tmp_path):
    with pytest.raises(InputError, match=r"line 3: .*another currency"):
        read(write(tmp_path / "tx", "from,to,amount\na,b,KES 5\nb,c,UGX 5\n"))
