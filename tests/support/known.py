"""The public graphs with known answers, which lie beside the checkout."""

import json
from pathlib import Path

import pytest

from dupin_ray.cli.commands import detect

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
CASES = json.loads((DATA / "expected.json").read_text()) if DATA.is_dir() else [None]


def name_of(case):
    return case and "-".join([case["file"], *case["flags"][1:4:2]])


each_case = pytest.mark.parametrize("case", CASES, ids=name_of)


def keywords(case):
    """The case's flags as keywords for reading, and for the search."""
    options = detect.make_context("detect", ["edges", *case["flags"]]).params
    reading = {name: options[name] for name in ("source", "target", "weight", "bipartite", "skip_bad_rows")}
    return reading, {name: options[name] for name in ("metric", "k")}
