"""R-MAT rows with sparse 64-bit ids, and planted rings that are denser than anything in them."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, starts_of
from dupin_ray.generate.shape import GROUP_ROWS, Shape
from dupin_ray.kernels.ingest import draws

RING_FILL = 0.9  # the share of a ring's pairs that have a row
CAMOUFLAGE = 4  # rows from each member to ordinary vertices
_SCHEMA = pa.schema({"source": pa.int64(), "target": pa.int64(), "weight": pa.float64()})


def rmat_graph(scale: int, rows: int, rings: int, seed: int) -> Shape:
    file_rows = min(max(rows // 8 // GROUP_ROWS, 1), 16) * GROUP_ROWS
    firsts = (1 << scale) + starts_of(_ring_sizes(scale, rows, rings))  # members are vertices past R-MAT's own
    parts = [partial(_rmat_rows, scale, seed, range(rows)[at : at + file_rows]) for at in range(0, rows, file_rows)]
    parts += [partial(_ring_rows, scale, seed, range(*firsts[ring : ring + 2])) for ring in range(rings)]
    members = np.arange(firsts[0], firsts[-1])
    truth = pa.table({"ring": np.searchsorted(firsts, members, "right").astype(np.int32), "id": _ids(members)})
    return Shape({f"part-{i:05d}.parquet": part for i, part in enumerate(parts)}, _SCHEMA, ["weight"], truth)


def _rmat_rows(scale: int, seed: int, rows: range) -> Iterator[pa.Table]:
    for first in rows[::GROUP_ROWS]:
        sources, targets = np.empty((2, min(GROUP_ROWS, rows.stop - first)), np.int64)
        draws.rmat_rows(scale, seed, first, sources, targets)
        yield _table(sources, targets, np.random.default_rng([seed, 0, first]).integers(1, 10_000, len(sources)))


def _ring_rows(scale: int, seed: int, members: range) -> Iterator[pa.Table]:
    rng, step = np.random.default_rng([seed, 1, members[0]]), max(GROUP_ROWS // len(members), 1)
    everyone = np.asarray(members)
    for start in range(0, len(members), step):
        some = everyone[start : start + step]
        i, j = np.nonzero((some[:, None] < everyone) & (rng.random((len(some), len(members))) < RING_FILL))
        turned = rng.random(len(i)) < 0.5
        sources, targets = np.where(turned, everyone[j], some[i]), np.where(turned, some[i], everyone[j])
        yield _table(sources, targets, rng.integers(20_000, 50_000, len(i)))
    sources, targets = np.empty((2, CAMOUFLAGE * len(members)), np.int64)
    draws.rmat_rows(scale, seed, -CAMOUFLAGE * members.stop, sources, targets)
    yield _table(np.repeat(everyone, CAMOUFLAGE), targets, rng.integers(1, 10_000, len(targets)))


def _table(sources: I64, targets: I64, cents: I64) -> pa.Table:
    return pa.table([_ids(sources), _ids(targets), cents / 100], schema=_SCHEMA)


def _ids(vertices: I64) -> I64:
    ids = vertices.copy()
    draws.scatter_ids(ids)
    return ids


def _ring_sizes(scale: int, rows: int, rings: int) -> I64:
    """Sizes that make ring 1 the densest, ring 2 the next, and the last a quarter denser than R-MAT's own core."""
    least = math.ceil(1.25 * _core_density(scale, rows) * 2 / RING_FILL) + 4
    return least + np.arange(rings)[::-1] * max(2, least // (4 * max(rings, 1)))


def _core_density(scale: int, rows: int) -> float:
    """The expected density of R-MAT's densest set, which is the vertices with the fewest 1 bits."""
    # Each turn adds the vertices with `most` 1 bits, and their edges to those with `other`, of which `shared` are in
    # common. R-MAT gives a bit of a row's two ends the chance 0.57 to be 0 in both, 0.05 to be 1 in both, and 0.19 to
    # differ in each of the two ways.
    best = edges = 0.0
    for most in range(scale + 1):
        for other, shared in product(range(most + 1), repeat=2):
            if shared <= other and most + other - shared <= scale:
                pairs = math.comb(scale, most) * math.comb(most, shared) * math.comb(scale - most, other - shared)
                odds = 0.57 ** (scale - most - other + shared) * 0.19 ** (most + other - 2 * shared) * 0.05**shared
                edges += pairs * -math.expm1(-2 * rows * odds) / (2 if other == most else 1)
        best = max(best, edges / sum(math.comb(scale, ones) for ones in range(most + 1)))
    return best
