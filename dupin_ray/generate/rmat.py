"""R-MAT rows with sparse 64-bit ids, and planted rings that are denser than anything in them.

R-MAT draws each row's two ends among 2^scale vertices, a bit at a time. It favours 0 bits, so the vertices with few
1 bits are hubs. The rings' members are further vertices, from 2^scale on. Every vertex is written as a scattered id.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import pairwise, product

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import I64, starts_of
from dupin_ray.generate.shape import GROUP_ROWS, Shape
from dupin_ray.kernels.ingest import draws

RING_FILL = 0.9  # the share of a ring's pairs that have a row
CAMOUFLAGE = 4  # rows from each member to ordinary vertices
HONEST_CENTS = (1, 10_000)  # the range of an R-MAT row's amount, and of camouflage
RING_CENTS = (20_000, 50_000)  # the range of the amount of a row within a ring
# The R-MAT rows are cut into about WANTED_FILES files. A file takes from one to MOST_FILE_GROUPS row groups, so a small
# graph has fewer files and a very large one more.
WANTED_FILES = 8
MOST_FILE_GROUPS = 16
_SCHEMA = pa.schema({"source": pa.int64(), "target": pa.int64(), "weight": pa.float64()})


def rmat_graph(scale: int, rows: int, rings: int, seed: int) -> Shape:
    """A graph of `rows` R-MAT rows in a few files, and then a file for each of `rings` rings."""
    groups_a_file = min(max(rows // WANTED_FILES // GROUP_ROWS, 1), MOST_FILE_GROUPS)
    file_rows = groups_a_file * GROUP_ROWS
    makers = []
    for start in range(0, rows, file_rows):
        stop = min(start + file_rows, rows)
        makers.append(partial(_rmat_rows, scale, seed, range(start, stop)))

    ring_starts = (1 << scale) + starts_of(_ring_sizes(scale, rows, rings))  # with the last ring's stop after them
    for start, stop in pairwise(ring_starts.tolist()):
        makers.append(partial(_ring_rows, scale, seed, range(start, stop)))
    members = np.arange(ring_starts[0], ring_starts[-1])
    member_rings = np.searchsorted(ring_starts, members, "right").astype(np.int32)  # from 1
    truth = pa.table({"ring": member_rings, "id": _ids(members)})

    files = {f"part-{i:05d}.parquet": maker for i, maker in enumerate(makers)}
    return Shape(files, _SCHEMA, dictionaries=["weight"], truth=truth)


def _rmat_rows(scale: int, seed: int, rows: range) -> Iterator[pa.Table]:
    """Yield the R-MAT rows that have these places in the whole graph, a row group at a time."""
    for first in rows[::GROUP_ROWS]:
        count = min(GROUP_ROWS, rows.stop - first)
        sources, targets = np.empty((2, count), np.int64)
        draws.rmat_rows(scale, seed, first, sources, targets)
        rng = np.random.default_rng([seed, 0, first])
        yield _table(sources, targets, rng.integers(*HONEST_CENTS, size=count))


def _ring_rows(scale: int, seed: int, members: range) -> Iterator[pa.Table]:
    """Yield the rows among one ring's `members`, each in a random direction, and then the ring's camouflage."""
    rng = np.random.default_rng([seed, 1, members.start])
    everyone = np.asarray(members)
    members_a_table = max(GROUP_ROWS // len(members), 1)
    for start in range(0, len(members), members_a_table):
        some = everyone[start : start + members_a_table]
        # Each pair is drawn at its lower member, which is some[i]. The higher one is everyone[j].
        i, j = np.nonzero((some[:, None] < everyone) & (rng.random((len(some), len(members))) < RING_FILL))
        turned = rng.random(len(i)) < 0.5
        sources = np.where(turned, everyone[j], some[i])
        targets = np.where(turned, some[i], everyone[j])
        yield _table(sources, targets, rng.integers(*RING_CENTS, size=len(i)))

    # Camouflage goes to the targets of further R-MAT rows. Their places are negative, so no other file has drawn them.
    sources, targets = np.empty((2, CAMOUFLAGE * len(members)), np.int64)
    draws.rmat_rows(scale, seed, -CAMOUFLAGE * members.stop, sources, targets)
    yield _table(np.repeat(everyone, CAMOUFLAGE), targets, rng.integers(*HONEST_CENTS, size=len(targets)))


def _table(sources: I64, targets: I64, cents: I64) -> pa.Table:
    """The rows between these vertices as they are written: with ids, and with weights in whole units."""
    return pa.table([_ids(sources), _ids(targets), cents / 100], schema=_SCHEMA)


def _ids(vertices: I64) -> I64:
    """The id of each vertex. Ids are scattered below 2^63, and no two vertices share one."""
    ids = vertices.copy()
    draws.scatter_ids(ids)
    return ids


def _ring_sizes(scale: int, rows: int, rings: int) -> I64:
    """Sizes that make ring 1 the densest, ring 2 the next, and the last a quarter denser than R-MAT's own core."""
    # A ring of n members has a density of about RING_FILL n / 2. Four more members are a margin.
    least = math.ceil(1.25 * _core_density(scale, rows) * 2 / RING_FILL) + 4
    step = max(2, least // (4 * max(rings, 1)))  # All steps together add about a quarter.
    return least + np.arange(rings)[::-1] * step


def _core_density(scale: int, rows: int) -> float:
    """The expected density of R-MAT's densest set, which is the vertices with the fewest 1 bits."""
    best = 0.0
    edges = 0.0
    # Each turn adds the vertices with `most` 1 bits, and their edges to those with `other` 1 bits, `shared` of which
    # are in the same places.
    for most in range(scale + 1):
        for other, shared in product(range(most + 1), repeat=2):
            differing = most + other - 2 * shared
            zero_in_both = scale - shared - differing
            if shared > other or zero_in_both < 0:
                continue
            pairs = math.comb(scale, most) * math.comb(most, shared) * math.comb(scale - most, other - shared)
            # R-MAT gives a bit of a row's two ends the chance 0.57 to be 0 in both, 0.05 to be 1 in both, and 0.19 to
            # differ in each of the two ways.
            chance_a_row = 0.57**zero_in_both * 0.19**differing * 0.05**shared
            chance_of_edge = -math.expm1(-2 * rows * chance_a_row)  # that any row joins the pair, in either direction
            times_counted = 2 if other == most else 1
            edges += pairs * chance_of_edge / times_counted
        vertices = sum(math.comb(scale, ones) for ones in range(most + 1))
        best = max(best, edges / vertices)
    return best
