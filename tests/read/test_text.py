"""Text as people save it gives the rows of its clean twin, or a message that names the cause."""

import bz2
import csv
import gzip
import io
import json
import lzma
import tempfile
from pathlib import Path

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.reading import batches_of, read, rows_of, write

from dupin_ray.base.errors import InputError, OptionError, WeightError
from dupin_ray.base.options import Reading
from dupin_ray.read.plan.planning import plan, reweigh
from dupin_ray.read.text import lines

CLEAN = "source,target,amount\nJosé,007,1234.5\n007,7,2\nNA,José,0.25\n"
ROWS = [("José", "007", 1234.5), ("007", "7", 2.0), ("NA", "José", 0.25)]
BODY = CLEAN.partition("\n")[2]
JSON = "".join(json.dumps({"amount": w, "source": u, "target": v}) + "\n" for u, v, w in ROWS)

TWINS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "double colons": BODY.replace(",", "::"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas, no header": BODY.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace("1234.5", '"$1,234.50"'),
    "thousands with points": CLEAN.replace(",", ";").replace(".", ",").replace("1234,5", "1.234,50 €"),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "all quoted": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "blanks around quotes": CLEAN.replace("007", ' "007" '),
    "padded": CLEAN.replace(",", " ,\xa0"),
    "runs of blanks": "  " + CLEAN.replace(",", " \t  ").replace("\n", " \n "),
    "runs of tabs": CLEAN.replace(",", "\t\t"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
    "rows of delimiters": CLEAN.replace("\n", "\n,,\n"),
    "many empty rows": ",,\n" * 1000 + CLEAN,
    "long comment": "# words\n" * 50_000 + CLEAN,
    "title": "Transfers, January\n\n" + CLEAN,
    "padded title": "Transfers,,\nExported:,2024-01-31,\n" + CLEAN,
    "title above other names": "Transfers\npayer,payee,sum\n" + BODY,
    "comments": "# made by hand, quickly\n" + CLEAN + "# the end\n",
    "commented header": "#source,target,amount\n" + BODY,
    "upper case": "SOURCE, Target ,AMOUNT\n" + BODY,
    "other names": "payer,payee,sum\n" + BODY,
    "unknown names": "quux,zork,blah\n" + BODY,
    "no header": BODY,
    "index column": ",u,v,w\n" + "".join(f"{i},{line}\n" for i, line in enumerate(BODY.splitlines())),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter on rows": "source,target,amount\n" + BODY.replace("\n", ",\n"),
    "other order": "total,targetId,value,from_address\n" + "".join(f"1,{v},{w},{u}\n" for u, v, w in ROWS),
    "header again": CLEAN.replace("NA,", "\ufeffsource,target,amount\nNA,"),
    "memo": 'source,target,amount,memo\nJosé,007,1234.5,"a\nb,c"\n007,7,2,5" nail\nNA,José,0.25\n',
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in two members": gzip.compress(CLEAN[:30].encode()) + gzip.compress(CLEAN[30:].encode()),
    "bz2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode("utf-16"), "zstd", asbytes=True),
    "json lines": JSON,
    "json lines with a mark": JSON.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
    "json lines of mixed types": "// export\n" + JSON.replace('"7"', "7").replace("2.0", '"2"'),
    "json arrays": "".join(json.dumps(row) + "\n" for row in ROWS),
}


@pytest.fixture
def file(tmp_path):
    return lambda content: write(tmp_path / "edges", content)


@pytest.mark.parametrize("name", TWINS)
def test_a_twin_gives_the_rows_of_the_clean_file(file, name):
    assert read(file(TWINS[name])) == ROWS
    assert read(file(TWINS[name]), "ignore") == [row[:2] for row in ROWS]


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("#a,#b\n#b,c\n", [("#a", "#b"), ("#b", "c")]),
        ("#a b\nc #a\n", [("#a", "b"), ("c", "#a")]),
        ("source,target\n1,2\n#N/A,3\n", [("1", "2"), ("#N/A", "3")]),
        ("source,target\n# 1,2\n# a remark\n", [("# 1", "2")]),
        ("# note\nsource,target\n1,2\n#N/A,3\n", [("1", "2"), ("#N/A", "3")]),
        ("#Nodes: 3\n1\t2\n#2\t9\n2 3\n", [("1", "2"), ("2", "3")]),
        ("src_1,dst_1\nsrc_2,dst_1\n", [("src_1", "dst_1"), ("src_2", "dst_1")]),
        ("user1,user2\nuser3,user4\n", [("user1", "user2"), ("user3", "user4")]),
        ("abc,1\n2,3\n", [("abc", "1"), ("2", "3")]),
        ("a,b\nfrom,to\nto,a\n", [("a", "b"), ("from", "to"), ("to", "a")]),
        ("Ann Lee\tBo\nBo\tCy Ng\n", [("Ann Lee", "Bo"), ("Bo", "Cy Ng")]),
        ('"Ann Lee" Bo\nBo "Cy Ng"\n', [("Ann Lee", "Bo"), ("Bo", "Cy Ng")]),
        ("Lee, A;Ng, C\nNg, C;Li, B\n", [("Lee, A", "Ng, C"), ("Ng, C", "Li, B")]),
        ("4111 1111,5500 0000\n5500 0000,7 7\n", [("4111 1111", "5500 0000"), ("5500 0000", "7 7")]),
        ('"Big" Joe\tb\nb\tc\n', [('"Big" Joe', "b"), ("b", "c")]),
        ("1 2 {'weight': 3, 'x': 1}\n2 3 {}\n", [("1", "2"), ("2", "3")]),
        ("% sym\n1 2\t1 99\n2 3\t1 98\n", [("1", "2"), ("2", "3")]),
        ("My edge list\n1 2\n2 3\n", [("1", "2"), ("2", "3")]),
        ("0x10,1e3\n99999999999999999999999,null\n", [("0x10", "1e3"), ("99999999999999999999999", "null")]),
        ("target,user\n1,2\n", [("2", "1")]),
        ("source,source_type,target,target_type\na,x,b,y\n", [("a", "b")]),
        ("source,target\n", []),
        ("# nothing\n\n", []),
        ("", []),
    ],
)
def test_rows_that_look_like_something_else(file, text, rows):
    assert read(file(text), "ignore") == rows


def test_options_settle_the_layout(file):
    path = file("Жук:Ёж:x:5\nЁж:Уж:y:6\n".encode("cp1251"))
    with pytest.raises(InputError, match=r"line 1.*--encoding"):
        read(path)
    options = {"encoding": "cp1251", "delimiter": ":", "source": 1, "target": "0", "weight": 3}
    assert read(path, header=False, **options) == [("Ёж", "Жук", 5), ("Уж", "Ёж", 6)]
    assert read(path, header=True, **options) == [("Уж", "Ёж", 6)]
    assert read(file("Report\na,B,c,d\n1,2,3,4\n"), source="b", target="d", weight="A") == [("2", "4", 1)]


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("ann,bob\ncy,dan\n", "--header"),
        (CLEAN.encode("cp1252"), "--encoding"),
        ("1,2.0\n2,3.0\n", "compared as typed"),
        ("from;to;amount\na;b;1.234\n", "read as 1234"),
        ("from,to,timestamp\na,b,1700000000\n", "each row counts 1"),
    ],
)
def test_a_guess_is_warned_of(file, content, warning):
    assert warning in " ".join(plan(file(content), Reading(), "require").warnings)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,b,c,d\n1,2,3,4\n", {}, r"'a', 'b', 'c', 'd'.*--source and --target"),
        ("from_bank,from_account,to\n1,2,3\n", {}, r"'from_account' or 'from_bank'"),
        (CLEAN, {"weight": "fee"}, r"no column 'fee' for --weight.*'amount'"),
        (CLEAN, {"source": 3}, r"no column 3 for --source"),
        (CLEAN, {"source": 0, "target": "source"}, r"are both"),
        (CLEAN, {"encoding": "klingon"}, r"--encoding 'klingon'"),
        (CLEAN, {"delimiter": ""}, r"--delimiter"),
        pytest.param(",,\n" * 100_000 + CLEAN, {}, r"no row in its first", id="empty head"),
        ("a\nb\n", {}, r"too few columns.*--delimiter"),
        (CLEAN + 'a,"b,1\nc,d,2\n', {"skip_bad_rows": True}, r"line 5: the quote"),
        (CLEAN + 'a,"b,1\nc,"d",2\n', {"skip_bad_rows": True}, r"line 5: the quote"),
        (CLEAN + "a\0,b,1\n", {"skip_bad_rows": True}, r"corrupt: line 5"),
        (gzip.compress(CLEAN.encode())[:-6], {"skip_bad_rows": True}, r"truncated or corrupt"),
        (bz2.compress(CLEAN.encode())[:-6], {}, r"truncated or corrupt"),
        (lzma.compress(CLEAN.encode())[:-6], {}, r"truncated or corrupt"),
        (pa.compress(CLEAN.encode(), "zstd", asbytes=True)[:-6], {}, r"truncated or corrupt"),
        (JSON[:-9], {"skip_bad_rows": True}, r"truncated or corrupt.*line 3"),
        ('[\n {"source": 1, "target": 2}\n]\n', {}, r"not JSON Lines"),
        ('[{"source": 1, "target": 2}]', {}, r"not JSON Lines"),
        ('{\n "links": [\n  [1, 2]\n ]\n}\n', {}, r"not JSON Lines"),
        (b"PK\x03\x04....xl/workbook.xml", {}, r"read as a spreadsheet"),
        (b"PK\x03\x04....edges.csv", {}, r"archive. Unpack"),
        (gzip.compress(bytes(257) + b"ustar\0"), {}, r"archive. Unpack"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 2\n1 2\n", {}, r"gives 2 entries, but it has 1"),
        ("%%MatrixMarket matrix array real general\n1 1\n1\n", {}, r"coordinate format"),
    ],
)
def test_a_refusal_names_its_cause(file, content, options, message):
    with pytest.raises(InputError, match=message):
        read(file(content), "ignore", **options)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (b"a,,1", r"the target \('target'\) is missing"),
        (b" ,b,1", r"the source \('source'\) is missing"),
        (b"a", r"'a' has 1 field, not 3"),
        (b"a,b", r"'a,b' has 2 fields, not 3"),
        (b"a,b,1,000.5", r"has 4 fields, not 3"),
        (b"a,b,-3", r"the weight \('amount'\) is -3, which is negative"),
        (b"a,b,lots", r"is 'lots', which is not a finite number"),
        (b"a,b,inf", r"is inf"),
        (b"a,b,", r"the weight \('amount'\) is missing"),
        (b"\xff,b,1", r"not UTF-8.*"),
    ],
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_bad_row_stops_the_run_or_is_counted(file, line, message, pack):
    path = file(pack((CLEAN + BODY + '\n"x\ny",z,1\n').encode() + line + b"\n"))
    with pytest.raises(InputError, match=rf"edges, line 11: .*{message}.*--skip-bad-rows"):
        read(path)
    skipping = plan(path, Reading(skip_bad_rows=True), "require")
    assert rows_of(skipping) == [*ROWS, *ROWS, ("x\ny", "z", 1)]
    (batch,) = batches_of(skipping)
    assert batch.bad_rows == 1 and "edges, line 11: " in batch.first_bad_row


@pytest.mark.parametrize(
    "line", ['{"source": "a"}', '{"source": 1.5, "target": 2}', "oops", "null", '{"source": "a",}']
)
def test_a_bad_json_line_is_a_bad_row(file, line):
    path = file(JSON + line + "\n")
    with pytest.raises(InputError, match="line 4: "):
        read(path, "ignore")
    assert read(path, skip_bad_rows=True) == ROWS


def test_weights_that_are_only_tried_fail_even_when_skipping(file):
    tried = plan(file(CLEAN + "a,b,-1\n"), Reading(skip_bad_rows=True), "try")
    with pytest.raises(WeightError, match="line 5"):
        rows_of(tried)
    assert rows_of(reweigh(tried, "ignore"))[-1] == ("a", "b")
    assert read(file(CLEAN + "a,,-1\n"), "try", skip_bad_rows=True) == ROWS


def test_a_late_weight_that_reads_two_ways_is_not_guessed(file):
    whole = "from\tto\tamount\n" + "a\tb\t5\n" * 600
    with pytest.raises(WeightError, match=r"line 602.*'1,234'"):
        read(file(whole + "a\tb\t1,234\n"))
    assert read(file(whole + "a\tb\t1,234\na\tb\t0,5\n"))[-2] == ("a", "b", 1.234)


def test_files_declare_two_sides(file):
    def sides(text):
        return plan(file(text), Reading(), "ignore").bipartite

    banner = "%%MatrixMarket matrix coordinate real general\n% note\n"
    assert sides("% bip unweighted\n1 1\n") and sides(banner + "2 3 1\n1 1 .5\n")
    assert not sides("% sym unweighted\n1 2\n") and not sides(banner + "3 3 1\n1 2 .5\n")
    assert read(file(banner + "3 3 1\n1 2 .5\n")) == [("1", "2", 0.5)]


@pytest.mark.parametrize("form", ["{},{}\n", '{{"source": {}, "target": {}}}\n'])
def test_a_name_may_first_appear_after_many_integers(file, form):
    path = file("".join(form.format(i, i + 1) for i in range(40_000)) + form.format('"x"', '"007"'))
    planned = plan(path, Reading(), "ignore")
    assert rows_of(planned)[-2:] == [("39999", "40000"), ("x", "007")] and planned.id_type == pa.string()


def test_a_line_beyond_the_limit_is_refused(file, monkeypatch):
    monkeypatch.setattr(lines, "MAX_LINE", 1 << 21)
    with pytest.raises(InputError, match=r"line 1: .*limit of 2 MiB"):
        read(file("a" * (5 << 20)))
    with pytest.raises(InputError, match=r"line 5: .*limit of 2 MiB"):
        read(file(CLEAN + "a" * (13 << 20)))
    assert read(file(f"memo,source,target\n{'m' * 500_000},a,b\n")) == [("a", "b")]


def test_a_bad_option_is_refused_before_any_listing():
    with pytest.raises(OptionError, match="--since"):
        read("nowhere", since="soon")


@settings(max_examples=250)
@given(
    memos=st.lists(st.tuples(*[st.text('a,"\n\r ', max_size=5)] * 2), max_size=25),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    repeats=st.sampled_from([1, 1, 12]),
    split=st.integers(1, 300),
    piece=st.integers(1, 200),
    quoted=st.sampled_from([16, 64, 1 << 20]),
)
def test_splits_of_any_size_neither_lose_nor_repeat_a_row(memos, quoting, ending, repeats, split, piece, quoted):
    rows = [(before, f"s{i}", f"t{after}.", after) for i, (before, after) in enumerate(memos * repeats)]
    text = "note,source,target,memo" + ending
    for row in rows:
        line = io.StringIO()
        csv.writer(line, quoting=quoting).writerow(row)
        text += line.getvalue()[:-2] + ending
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(lines, "SPLIT_BYTES", max(split, len(text) // 40))
        patch.setattr(lines, "PIECE_BYTES", piece)
        patch.setattr(lines, "MAX_QUOTED", quoted)
        assert read(write(Path(folder, "edges"), text), "ignore") == [row[1:3] for row in rows]


@pytest.mark.parametrize("memo", ['","', '"\n"', '""', '"a,"', '"a\n"'])
def test_quotes_that_read_well_both_ways_are_split_right(file, monkeypatch, memo):
    monkeypatch.setattr(lines, "SPLIT_BYTES", 1500)
    monkeypatch.setattr(lines, "PIECE_BYTES", 300)
    monkeypatch.setattr(lines, "MAX_QUOTED", 64)
    path = file("source,target,memo\n" + "".join(f"{i},x,{memo}\n" for i in range(600)))
    assert read(path, "ignore") == [(str(i), "x") for i in range(600)]


def test_a_quoted_field_beyond_the_limit_is_never_misread(file, monkeypatch):
    monkeypatch.setattr(lines, "SPLIT_BYTES", 100)
    monkeypatch.setattr(lines, "MAX_QUOTED", 64)
    with pytest.raises(InputError, match="line 2: the quote"):
        read(file('source,target,memo\na,b,"' + "c,d,e\n" * 100 + '"\n'), "ignore", skip_bad_rows=True)


@pytest.mark.parametrize("form", ["{},{}\r\n", "{} {}\n", '{{"source": {0}, "target": "{1}"}}\n'])
def test_a_later_split_names_the_line_in_the_file(file, monkeypatch, form):
    monkeypatch.setattr(lines, "SPLIT_BYTES", 64)
    path = file("".join(form.format(i, "" if i == 76 else i) for i in range(100)))
    assert len(plan(path, Reading(), "ignore").splits) > 5
    with pytest.raises(InputError, match="line 77: "):
        read(path, "ignore")


def test_public_graphs_have_their_known_vertices(data):
    for case in {case["file"]: case for case in json.loads((data / "expected.json").read_text())}.values():
        flags = case["flags"]
        options = {role: flags[flags.index(f"--{role}") + 1] for role in ("source", "target") if f"--{role}" in flags}
        reading = Reading(bipartite="--bipartite" in flags, skip_bad_rows="--skip-bad-rows" in flags, **options)
        planned = plan(data / case["file"], reading, "ignore")
        rows = [row for row in rows_of(planned) if planned.bipartite or row[0] != row[1]]
        vertices = {(False, u) for u, _ in rows} | {(planned.bipartite, v) for _, v in rows}
        assert (len(vertices), list(planned.warnings)) == (case["vertices"], []), case["file"]
