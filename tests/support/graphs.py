"""Small inputs for tests, and ways to compare results."""

from itertools import combinations

import numpy as np
import pyarrow as pa
from hypothesis import strategies as st

PRUNINGS = ("none", "gpo", "lpo")


def table(rows):
    columns = list(zip(*rows, strict=True))
    return pa.table(dict(zip(("source", "target", "weight"), map(list, columns), strict=False)))


def clique(vertices):
    return [(u, v, 1.0) for u, v in combinations(vertices, 2)]


def skewed(seed, vertices=300, rows=4000):
    """Random rows with hubs, repeats, loops and weights that no power of two divides."""
    rng = np.random.default_rng(seed)
    source, target = (vertices * rng.random((2, rows)) ** 2).astype(np.int64)
    return pa.table({"source": source, "target": target, "weight": rng.integers(1, 1000, rows) / 7})


def members(result, ring=1):
    return {(row["id"], row["side"]) for row in result.members.to_pylist() if row["ring"] == ring}


def answer(result):
    """All of a result that must not depend on where and in what order the work was done."""
    counts = {name: result.input[name] for name in ("rows", "self_loops", "vertices", "edges")}
    return result.rings, result.members.to_pylist(), result.edges and result.edges.to_pylist(), counts


@st.composite
def small_rows(draw, vertices=9):
    """Rows among a few vertices, sparse to nearly complete, of which at least one is no loop."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, count = draw(st.integers(2, vertices)), draw(st.sampled_from([2, 6, 12, 25, 50, 90]))
    weights = draw(st.sampled_from([[1.0], [0.0, 1.0, 2.0, 7.0], [0.25, 0.5, 3.0, 100.0], [0.1, 0.7, 1 / 3]]))
    ends = (n * rng.random((count, 2)) ** draw(st.sampled_from([1, 2]))).astype(int).tolist()
    return [(u, v, float(rng.choice(weights))) for u, v in [(0, 1), *ends]]


searches = st.sampled_from(
    [
        {"metric": "dg"},
        {"metric": "dg", "directed": True},
        {"metric": "dw"},
        {"metric": "fd"},
        {"metric": "tds"},
        *({"metric": "kclids", "k": k} for k in (3, 4, 5, 6)),
    ]
)
