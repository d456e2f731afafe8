"""The text kernel and the whole text reader, against plain parsers. FUZZ_CASES sets how many cases each test tries."""

import csv
import io
import os
import re
import tempfile
from pathlib import Path

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support.reading import batches_of, rows_of, write

from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.kernels.ingest.parsing import parse_edges
from dupin_ray.read.plan.planning import plan

fuzz = settings(max_examples=int(os.environ.get("FUZZ_CASES", 150)))

GUARD = -7
NUMBERS = st.one_of(st.integers(0, 9), st.integers(0, 2**63 - 1), st.integers(2**63 - 2, 2**64 + 2)).map(str)
FIELDS = st.one_of(NUMBERS, NUMBERS, NUMBERS, st.sampled_from(["", "007", "-1", "a", " 1", "é", "1.5"]))
NOISE = st.lists(st.sampled_from([*(bytes([byte]) for byte in b'01,\t \r\n"#\0\xff'), b"12345678", b"\n"])).map(
    b"".join
)


@st.composite
def tables(draw, fields):
    """Rows of one width, and two of their columns."""
    width = draw(st.integers(2, 4))
    rows = draw(st.lists(st.lists(fields, min_size=width, max_size=width), max_size=8))
    return width, rows, draw(st.permutations(range(width)))[:2]


def run_kernel(text, delimiter, width, source, target, room):
    """The pairs, or None. What lies behind the text would parse, and what lies behind the output must stay."""
    codes = np.frombuffer(text + b"1,1\n" * 4, np.uint8)[: len(text)]
    ends = np.full((2, room + 64), GUARD)
    rows = parse_edges(codes, delimiter, width, source, target, ends[0, :room], ends[1, :room])
    assert rows <= room and (ends[:, room:] == GUARD).all()
    return None if rows < 0 else ends[:, :rows].T.tolist()


def plain_pairs(text, width, source, target):
    *lines, rest = re.split(rb"\r?\n", text)
    rows = [line.split(b",") for line in lines]
    if rest or any(len(row) != width or min(b"".join(row), default=32) <= 13 for row in rows):
        return None
    pairs = [(row[source], row[target]) for row in rows]
    plain = all(re.fullmatch(rb"0|[1-9]\d*", end) and int(end) < 2**63 for pair in pairs for end in pair)
    return [list(map(int, pair)) for pair in pairs] if plain else None


@fuzz
@given(tables(NUMBERS) | tables(FIELDS), st.sampled_from(["\n", "\r\n"]), st.just(b"") | NOISE, st.integers(0, 99))
def test_the_kernel_agrees_with_a_plain_parser(table, ending, noise, at):
    width, rows, ends = table
    text = "".join(",".join(row) + ending for row in rows).encode()
    text = text[:at] + noise + text[at:]
    assert run_kernel(text, ord(","), width, *ends, room=len(text)) == plain_pairs(text, width, *ends)


@fuzz
@given(NOISE | st.binary(), st.sampled_from([*b",\t \r\n1\0", -1, 300]), *[st.integers(-1, 3)] * 3, st.integers(0, 3))
@example(b"1,\n" * 9, ord(","), 2, 0, 0, 3)
@example(b"1,2", ord(","), 2, 0, 1, 3)
def test_the_kernel_stays_inside_its_arrays_for_any_arguments(text, delimiter, width, source, target, room):
    pairs = run_kernel(text, delimiter, width, source, target, room)
    assert pairs is None or (len(pairs) <= text.count(b"\n") and text[-1:] in (b"", b"\n"))


@fuzz
@given(
    tables(NUMBERS) | tables(FIELDS) | tables(FIELDS | st.text('1a,;" ', max_size=4)),
    st.sampled_from(",;|\t"),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_the_reader_agrees_with_the_csv_module(table, delimiter, ending):
    width, rows, (source, target) = table
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=ending).writerows([list("wxyz"[:width]), *rows])
    pairs = [(row[source].strip(), row[target].strip()) for row in rows if "".join(row).strip()]
    reading = Reading(source="wxyz"[source], target="wxyz"[target], delimiter=delimiter, skip_bad_rows=True)
    with tempfile.TemporaryDirectory() as folder:
        planned = plan(write(Path(folder, "edges"), text.getvalue()), reading, "ignore")
        assert rows_of(planned) == [pair for pair in pairs if all(pair)]
        assert sum(batch.bad_rows for batch in batches_of(planned)) == sum(not all(pair) for pair in pairs)


@fuzz
@given(st.sampled_from([b"", b"1,2\n3,4\n", b"1 2\n3 4\n", b"from,to,amount\n1,2,3\n"]), NOISE | st.binary())
def test_any_bytes_give_rows_or_an_input_error(head, noise):
    with tempfile.TemporaryDirectory() as folder:
        try:
            rows = rows_of(plan(write(Path(folder, "edges"), head + noise), Reading(skip_bad_rows=True), "ignore"))
        except InputError as error:
            assert "edges" in str(error)
        else:
            assert len(rows) <= len((head + noise).splitlines())
