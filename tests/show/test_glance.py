"""How a result prints, in a terminal and in a notebook."""

import dataclasses
import subprocess
import sys

import pyarrow as pa
import pytest
from support.samples import sample

NOBODY = pa.array([], pa.string())


def test_the_summary_reads_as_plain_text():
    assert str(sample(list("abcdefg"), side="source", cluster={"recoveries": 2})).splitlines() == [
        "Found 1 ring by dg.",
        "",
        "Ring 1: 7 members, density 1.5, within 0.067% of the best possible",
        "  id  side    score  share",
        "  a   source      7   1.00",
        "  b   source      6   0.85",
        "  c   source      5   0.70",
        "  d   source      4   0.55",
        "  e   source      3   0.40",
        "  and 2 more",
        "",
        "Read 48 rows from 1 file: 90 vertices and 45 edges.",
        "Skipped 3 self-loops.",
        "Recovered from lost workers 2 times; the answer is not affected.",
    ]
    assert repr(sample()) == "<Result by dg: 1 ring, 4 members, density 1.5>"


@pytest.mark.parametrize(
    ("density", "bound", "words"),
    [
        (10, 10, "the best possible"),
        (10, 10 + 1e-12, "within 0.001% of the best possible"),
        (99.899, 100, "within 0.11% of the best possible"),
        (1, 3, "within 67% of the best possible"),
    ],
)
def test_the_gap_is_never_understated(density, bound, words):
    ring = dataclasses.replace(sample().rings[0], density=density, upper_bound=bound)
    assert str(dataclasses.replace(sample(), rings=[ring])).splitlines()[2].endswith(f", {words}")


def test_a_ring_whose_budget_ran_out_says_so():
    ring = dataclasses.replace(sample().rings[0], upper_bound=2.0, converged=False)
    result = dataclasses.replace(sample(), rings=[ring])
    assert "(not converged)" in str(result)
    assert "(not converged)" not in str(dataclasses.replace(result, settings={"metric": "dg", "refine": False}))


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"metric": "tds"}, "the graph has no triangle."),
        ({"metric": "kclids", "k": 5, "bipartite": True}, "a bipartite graph has no 5-clique. Try --metric fd."),
        ({"metric": "dw"}, "no edge weighs more than 0."),
    ],
)
def test_no_ring_comes_with_the_reason(settings, reason):
    assert str(sample(NOBODY, rings=0, settings=settings)).startswith(f"No ring was found: {reason}")


def test_ids_cannot_steer_a_terminal_or_a_notebook():
    result = sample(["\x1b[2Jgone", "<script>alert(1)</script>", "a\nb", "x" * 10_000])
    assert r"\x1b[2Jgone" in str(result)
    assert all(line.isprintable() and len(line) < 100 for line in str(result).split("\n"))
    assert "&lt;script&gt;" in result._repr_html_()
    assert "<script" not in result._repr_html_()


def test_many_rings_are_cut_short():
    result = sample(range(600), rings=300)
    for shown in (str(result), result._repr_html_()):
        assert "Not shown: 280 more rings" in shown
        assert len(shown) < 10_000


def test_printing_a_result_imports_nothing_heavy(tmp_path):
    """Reading a stored result would import Parquet, so the table comes from an Arrow file."""
    with pa.ipc.new_file(tmp_path / "members", sample().members.schema) as file:
        file.write(sample().members)
    script = f"""
import json, sys, pyarrow as pa
from dupin_ray.result import Result, Ring
members = pa.ipc.open_file({str(tmp_path / "members")!r}).read_all()
result = Result([Ring(1, 4, 1.5, 1.5, True, 1, 0, 0, 1)], members, None, {{}}, {{}}, {{}}, {{}}, [])
assert "ann" in str(result) and json.dumps(result.summary())
print([name for name in ("pandas", "jinja2", "pyarrow.compute", "fsspec", "ray") if name in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
