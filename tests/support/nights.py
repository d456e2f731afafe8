"""Scheduled runs over days of March on which some cliques were the only rings."""

from itertools import combinations

import pyarrow as pa
import pytest

from dupin_ray.schedule import run_scheduled


def run_night(output, day, *cliques, **options):
    """Run the night after a day of March, on which each of `cliques` was a ring."""
    pairs = [pair for clique in cliques for pair in combinations(clique, 2)]
    rows = [{"source": source, "target": target, "dt": f"2026-03-{day:02}"} for source, target in pairs]
    options = {"time": "dt", "metric": "tds", "top": 3} | options
    return run_scheduled(pa.Table.from_pylist(rows), output, window="1d", at=f"2026-03-{day + 1:02}", **options)


@pytest.fixture
def night(tmp_path):
    """`run_night` into the test's folder. It returns the rings."""
    return lambda day, *cliques, **options: run_night(tmp_path, day, *cliques, **options).rings
