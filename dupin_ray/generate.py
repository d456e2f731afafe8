"""A test graph as Parquet: R-MAT rows with sparse 64-bit ids, and planted rings that are denser than anything in it."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dupin_ray.base import storage
from dupin_ray.base.arrays import I64, starts_of
from dupin_ray.base.errors import OutputError
from dupin_ray.base.options import check_count
from dupin_ray.base.progress import advance
from dupin_ray.cluster.team import usable_cores
from dupin_ray.kernels import rmat

RINGS_FILE = "_rings.parquet"  # readers pass over names that begin with an underscore
GROUP_ROWS = 1 << 20
RING_FILL = 0.9  # the share of a ring's pairs that have a row
CAMOUFLAGE = 4  # rows from each member to ordinary vertices
_OURS = re.compile(rf"part-\d+\.parquet|{RINGS_FILE}")
_SCHEMA = pa.schema({"source": pa.int64(), "target": pa.int64(), "weight": pa.float64()})


def generate(
    url: str,
    scale: int,
    edge_factor: int = 16,
    rings: int = 3,
    seed: int = 0,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> int:
    """Write edge_factor * 2^scale R-MAT rows and the rings' rows to the folder `url`. Return how many there are."""
    check_count("scale", scale, 1, 40)
    check_count("edge-factor", edge_factor, 1, 1 << 16)
    check_count("rings", rings, 0, 1000)
    check_count("seed", seed, 0, (1 << 63) - 1)
    fs, folder = storage.filesystem(url, storage_options)
    what, total = f"writing {storage.redact(url, storage_options)}", edge_factor << scale
    storage.retrying(lambda: _make_way(fs, folder, storage.redact(url), overwrite), what, storage_options)
    file_rows = min(max(total // 8 // GROUP_ROWS, 1), 16) * GROUP_ROWS
    firsts = (1 << scale) + starts_of(_ring_sizes(scale, total, rings))  # members are vertices past R-MAT's own
    files = -(-total // file_rows)

    def write(part: int) -> int:
        if part < files:
            tables = _rmat_rows(scale, seed, range(part * file_rows, min((part + 1) * file_rows, total)))
        else:
            tables = _ring_rows(scale, seed, range(*firsts[part - files : part - files + 2]))
        return _write(fs, f"{folder}/part-{part:05d}.parquet", tables)

    rows = 0
    with ThreadPoolExecutor(usable_cores()) as pool:
        parts = pool.map(
            lambda part: storage.retrying(lambda: write(part), what, storage_options), range(files + rings)
        )
        for done, written in enumerate(parts, 1):
            rows += written
            advance("Generating", done, files + rings)
    members = np.arange(firsts[0], firsts[-1])
    truth = pa.table({"ring": np.searchsorted(firsts, members, "right").astype(np.int32), "id": _ids(members)})
    storage.retrying(lambda: pq.write_table(truth, f"{folder}/{RINGS_FILE}", filesystem=fs), what, storage_options)
    return rows


def _make_way(fs: Any, folder: str, name: str, overwrite: bool) -> None:
    if fs.isfile(folder):
        raise OutputError(f"{name} is a file. Name a folder.")
    present = fs.ls(folder, detail=False) if fs.exists(folder) else []
    if present and not (overwrite and all(_OURS.fullmatch(path.rpartition("/")[2]) for path in present)):
        raise OutputError(f"{name} is not empty. Name another folder. --overwrite replaces only a generated graph.")
    if present:
        fs.rm(present)
    fs.makedirs(folder, exist_ok=True)


def _write(fs: Any, path: str, tables: Iterable[pa.Table]) -> int:
    rows = 0
    with fs.open(path, "wb") as file, pq.ParquetWriter(file, _SCHEMA, use_dictionary=["weight"]) as writer:
        for table in tables:
            writer.write_table(table, GROUP_ROWS)
            rows += len(table)
    return rows


def _rmat_rows(scale: int, seed: int, rows: range) -> Iterator[pa.Table]:
    for first in rows[::GROUP_ROWS]:
        sources, targets = np.empty((2, min(GROUP_ROWS, rows.stop - first)), np.int64)
        rmat.draw(scale, seed, first, sources, targets)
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
    rmat.draw(scale, seed, -CAMOUFLAGE * members.stop, sources, targets)
    yield _table(np.repeat(everyone, CAMOUFLAGE), targets, rng.integers(1, 10_000, len(targets)))


def _table(sources: I64, targets: I64, cents: I64) -> pa.Table:
    return pa.table([_ids(sources), _ids(targets), cents / 100], schema=_SCHEMA)


def _ids(vertices: I64) -> I64:
    ids = vertices.copy()
    rmat.scatter_ids(ids)
    return ids


def _ring_sizes(scale: int, rows: int, rings: int) -> I64:
    """Sizes that make ring 1 the densest, ring 2 the next, and the last a quarter denser than R-MAT's own core."""
    least = math.ceil(1.25 * _core_density(scale, rows) * 2 / RING_FILL) + 4
    return least + np.arange(rings)[::-1] * max(2, least // (4 * max(rings, 1)))


def _core_density(scale: int, rows: int) -> float:
    """The expected density of R-MAT's densest set, which is the vertices with the fewest 1 bits."""
    best = edges = 0.0
    for most in range(scale + 1):
        for other, shared in product(range(most + 1), repeat=2):
            if shared <= other and most + other - shared <= scale:
                pairs = math.comb(scale, most) * math.comb(most, shared) * math.comb(scale - most, other - shared)
                odds = 0.57 ** (scale - most - other + shared) * 0.19 ** (most + other - 2 * shared) * 0.05**shared
                edges += pairs * -math.expm1(-2 * rows * odds) / (2 if other == most else 1)
        best = max(best, edges / sum(math.comb(scale, ones) for ones in range(most + 1)))
    return best
