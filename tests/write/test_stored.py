"""Results that earlier releases stored must open in this one. Never write them again: add a folder for a new format."""

from pathlib import Path

from dupin_ray.base.record import Step
from dupin_ray.result import read_result

STORED = Path(__file__).parents[1] / "stored"


def test_a_result_stored_in_format_1_still_opens():
    result = read_result(STORED / "format-1")
    assert [(ring.size, ring.density) for ring in result.rings] == [(4, 1.5), (5, 1.0)]
    assert result.rings[0].trace[0] == Step("start", 9, 11 / 9)
    assert sorted(result.members["id"].to_pylist()[:4]) == ["007", "7", "=1+1", "Zoë"]
    assert result.edges.num_rows == 11
    assert "Found 2 rings by dg" in str(result)
