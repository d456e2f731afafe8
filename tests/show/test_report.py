"""The HTML report: what it says, and that it is inert, small and needs nothing else."""

import base64
import dataclasses
import io
import itertools
import math
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pyarrow as pa
import pytest
from support.samples import PICTURE, sample

import dupin_ray as dr
from dupin_ray.base.record import Picture, Step
from dupin_ray.show import figures
from dupin_ray.show.report import render


class Page(HTMLParser):
    def __init__(self, result):
        super().__init__()
        self.html, self.tags, self.attributes, self.pieces = render(result), [], [], []
        self.feed(self.html)
        self.text = " ".join("".join(self.pieces).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.pieces.append(data)


def with_ring(result, **fields):
    return dataclasses.replace(result, rings=[dataclasses.replace(ring, **fields) for ring in result.rings])


def test_the_page_tells_the_rings_the_proof_and_the_input():
    result = sample(rings=2, warnings=["2 rows were skipped."], cluster={"recoveries": 1})
    result.input.update(sources=["tx.csv"], columns={"source": "payer", "target": 0, "weight": None}, benign=5)
    page = Page(result)
    assert page.html.startswith("<!doctype html>")
    for words in (
        "2 rings to review",
        "a lead to review, not proof of fraud",
        "1.5 density, within 0.067% of the best possible",
        "1 may be a bystander (share under 0.25)",
        "1 round, 1 trim, 12 refinement passes",
        "Read 48 rows from 1 file: 90 vertices and 45 edges. Skipped 3 self-loops.",
        "source: payer, target: 0 ",
        "Left out as benign5 vertices",
        "Warning: 2 rows were skipped.",
        "Recovered from lost workers 1 time",
    ):
        assert words in page.text
    assert (page.tags.count("img"), page.tags.count("svg")) == (2, 2)


def test_markup_in_the_data_stays_text_and_nothing_is_fetched():
    ids = ["<script>alert(1)</script>", '"><img src=x onerror=alert(1)>', "{{ 7 * 7 }}", "&amp;"]
    result = sample(ids, warnings=[ids[0]])
    result.input.update(sources=ids, columns={"source": ids[1]}, first_bad_row=ids[0])
    result.settings.update(since=ids[1])
    page = Page(result)
    assert set(ids) <= set(page.pieces)
    assert {"script", "link", "iframe", "object"}.isdisjoint(page.tags)
    assert not [name for name, _ in page.attributes if name.startswith("on")]
    assert all(value.startswith(("data:", "#")) for name, value in page.attributes if name in ("src", "href"))
    assert "url(" not in page.html


def test_the_page_of_a_million_members_is_small():
    noise = np.random.default_rng(0).integers(0, 1000, (96, 96)).tolist()
    result = with_ring(
        sample(pa.array(np.arange(1_000_000))),
        picture=Picture(noise, [20_000] * 96, [20_000] * 96, 50, 50),
        trace=tuple(Step("trim", 10**6 - i, i / 10**4) for i in range(10_000)),
    )
    page = Page(result)
    assert len(page.html) < 50_000
    assert "Top 10 of 1,000,000 members" in page.text


def test_the_page_of_many_rings_with_long_ids_is_small():
    page = Page(sample([f"{i:05}" * 200 for i in range(2000)], rings=1000))
    assert len(page.html) < 150_000
    assert "The first 20 rings are shown below" in page.text


def cliques(ids, size, **columns):
    """Rows that link each run of `size` ids both ways."""
    groups = [ids[start : start + size] for start in range(0, len(ids), size)]
    pairs = [pair for group in groups for pair in itertools.permutations(group, 2)]
    return pa.Table.from_pylist([{"source": source, "target": target, **columns} for source, target in pairs])


def test_a_case_is_told_with_its_reason_money_dates_and_transactions():
    rows = cliques(["<b>ann", "bo", "cy"], 3, amount=-2.5, currency="<i>", time="2026-03-01T09:30")
    result = dr.detect(rows, transactions=True)
    result.settings["metric"] = "surprise"
    why = {"surprise": 9.0, "upper_bound": None, "reason": "repeats", "explanation": "3 accounts paid <u>often"}
    result = with_ring(result, case="C-1", opened="2026-03-02", change="new", **why)
    page = Page(result)
    for words in (
        "1 case to review",
        "C-1 new Repeats: 3 accounts paid <u>often 3 6 -15.00 <I>2026-03-01",
        "Opened 2026-03-02",
        "Transactions per minute",
        "Who paid whom",
        "from <b>ann to bo -2.50 <I> 2026-03-01 09:30",
    ):
        assert words in page.text
    assert "u" not in page.tags
    assert str(result).splitlines()[2:5] == [
        "Ring 1: 3 members, density 1, surprise 9: 3 accounts paid <u>often",
        "  Case C-1, opened 2026-03-02: new",
        "  6 transactions, -15.00 <I> in all, 2026-03-01 09:30",
    ]


def test_a_new_case_is_listed_whatever_its_rank():
    result = with_ring(sample(range(600), rings=300), case="C-OLD", change="unchanged")
    result.rings[-1] = dataclasses.replace(result.rings[-1], case="C-LATE", change="new")
    assert "C-LATE new ring 300" in Page(result).text


@pytest.mark.parametrize("letter", ['"', "\U000e0001"], ids=["markup", "unprintable"])
def test_no_ids_make_the_page_large(letter):
    result = sample([f"{letter * 500}{i}" for i in range(4000)], rings=40)
    result = dataclasses.replace(result, members=result.members.set_column(2, "side", [["source", "target"] * 2000]))
    result = dataclasses.replace(result, members=result.members.append_column("column", result.members["id"]))
    assert len(render(result).encode()) < 2_000_000


def test_nothing_unusual_names_the_columns():
    result = sample(pa.array([], pa.string()), rings=0, settings={"metric": "surprise"})
    result.input["columns"] = {"source": 0, "target": ["device", "card"]}
    for told in (str(result), Page(result).text):
        assert "nothing unusual between column 0 and 'device' or 'card'." in told


def test_each_side_has_its_own_top_members():
    result = sample([f"shop-{i}" for i in range(99)] + ["lone-buyer"])
    sides = pa.array(["target"] * 99 + ["source"])
    page = Page(dataclasses.replace(result, members=result.members.set_column(2, "side", sides)))
    assert "lone-buyer" in page.pieces
    assert "Top 10 of 99 targets" in page.text


def test_new_members_are_marked():
    result = sample(schedule={"run": "2026-03-02T000000Z", "previous": "2026-03-01T000000Z", "new": 1, "gone": 2})
    new = pa.array([False, True, False, False])
    page = Page(dataclasses.replace(result, members=result.members.append_column("new", new)))
    assert "Since the run 2026-03-01T000000Z: 1 new member, 2 gone." in page.text
    assert "bo new" in page.text
    assert "ann new" not in page.text


@pytest.mark.parametrize("bipartite", [False, True])
def test_a_detection_is_drawn_beside_its_outsiders(bipartite):
    pairs = [(f"u{u}", f"v{v}") for u in range(5) for v in range(5)] + [("u0", "outsider"), ("far", "away")]
    edges = pa.table(dict(zip(("source", "target"), zip(*pairs, strict=True), strict=True)))
    page = Page(dr.detect(edges, bipartite=bipartite, report=True))
    assert "10 members 2.5 density" in page.text
    assert "Around it is the 1 outsider most tied to it" in page.text
    assert f"about {5 if bipartite else 5.6} times as likely" in page.text


def test_a_page_without_rings_says_why():
    page = Page(sample(pa.array([], pa.string()), rings=0, settings={"metric": "tds"}))
    assert "No ring was found The reason: the graph has no triangle." in page.text


def test_the_picture_shades_cells_by_how_full_they_are():
    from matplotlib.image import imread

    figure = figures.matrix(PICTURE, two_sided=True)
    pixels = imread(io.BytesIO(base64.b64decode(figure.image.partition(",")[2])))
    opacity, reddish = pixels[..., 3], pixels[..., 0] > pixels[..., 2]
    assert opacity[0, 0] == 0 < opacity[0, 2] < opacity[1, 1] < opacity[0, 1] == 1
    assert reddish.tolist() == [[True, True, False], [True, True, False], [False, False, False]]
    assert figure.contrast == pytest.approx((10 / 16) / (2 / 40))
    assert figures.matrix(PICTURE, two_sided=False).contrast == pytest.approx((10 / 12) / (2 / 40))


def test_a_long_curve_keeps_its_peak():
    trace = tuple(Step("trim", 5000 - i, 1.5 if i == 1237 else 1.0) for i in range(5000))
    curve = figures.curve(with_ring(sample(), trace=trace).rings[0])
    assert len(curve.points) <= figures.MOST_POINTS
    assert curve.best in curve.points
    assert curve.best.density == 1.5


@pytest.mark.parametrize(("density", "bound"), [(1e-300, 1e-300), (3e20, 4e20), (1.0, math.inf)])
def test_the_curve_fits_its_frame_at_any_scale(density, bound):
    result = with_ring(sample(), density=density, upper_bound=bound, trace=(Step("start", 4, density),))
    assert 0.5 < figures.curve(result.rings[0]).points[0].y <= 1
    assert "nan" not in Page(result).html


def test_a_missing_extra_is_named_before_the_work(tmp_path):
    script = (
        "import sys; sys.modules['jinja2'] = None; from dupin_ray.write.output import check_output; "
        "check_output('out', report=True)"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert "--report needs the report extra. Run `pip install jinja2`" in run.stderr
