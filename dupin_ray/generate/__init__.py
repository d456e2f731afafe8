"""Test graphs with planted rings, written as Parquet a file at a time."""

import re
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import pyarrow.parquet as pq

from dupin_ray.base import storage
from dupin_ray.base.errors import OutputError
from dupin_ray.base.options import check_count
from dupin_ray.base.progress import advance
from dupin_ray.cluster.team import usable_cores
from dupin_ray.generate.payments import payment_graph
from dupin_ray.generate.rmat import rmat_graph
from dupin_ray.generate.shape import GROUP_ROWS, Shape
from dupin_ray.generate.towns import town_graph

RINGS_FILE = "_rings.parquet"  # readers pass over names that begin with an underscore
_OURS = re.compile(rf"part-\d+\.parquet|{RINGS_FILE}")


def generate(
    url: str,
    scale: int = 22,
    edge_factor: int = 16,
    rings: int = 3,
    seed: int = 0,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    shape: str = "rmat",
    rows: int | None = None,
) -> int:
    """Write `rows` rows, or else edge_factor * 2^scale, and the rings' rows to the folder `url`. Return how many."""
    check_count("scale", scale, 1, 40)
    check_count("edge-factor", edge_factor, 1, 1 << 16)
    check_count("rows", rows := edge_factor << scale if rows is None else rows, 1)
    check_count("rings", rings, 0, 1000)
    check_count("seed", seed, 0, (1 << 63) - 1)
    if shape == "towns":
        graph = town_graph(rows, rings, seed)
    elif shape == "payments":
        graph = payment_graph(rows, rings, seed)
    else:
        graph = rmat_graph(scale, rows, rings, seed)
    fs, folder = storage.filesystem(url, storage_options)
    what = f"writing {storage.redact(url, storage_options)}"
    retrying = partial(storage.retrying, what=what, storage_options=storage_options)
    retrying(lambda: _make_way(fs, folder, storage.redact(url, storage_options), overwrite))
    written: list[int] = []
    with ThreadPoolExecutor(usable_cores()) as pool:
        for count in pool.map(lambda path: retrying(lambda: _write(fs, folder, path, graph)), graph.files):
            written.append(count)
            advance("Generating", len(written), len(graph.files))
    retrying(lambda: pq.write_table(graph.truth, f"{folder}/{RINGS_FILE}", filesystem=fs))
    return sum(written)


def _make_way(fs: Any, folder: str, name: str, overwrite: bool) -> None:
    if fs.isfile(folder):
        raise OutputError(f"{name} is a file. Name a folder.")
    present = fs.ls(folder, detail=False) if fs.exists(folder) else []
    if present and not (overwrite and all(_OURS.fullmatch(path.rpartition("/")[2]) for path in fs.find(folder))):
        raise OutputError(f"{name} is not empty. Name another folder. --overwrite replaces only a generated graph.")
    if present:
        fs.rm(present, recursive=True)
    fs.makedirs(folder, exist_ok=True)


def _write(fs: Any, folder: str, path: str, graph: Shape) -> int:
    rows, path, tables = 0, f"{folder}/{path}", graph.files[path]()
    fs.makedirs(path.rpartition("/")[0], exist_ok=True)
    with fs.open(path, "wb") as file, pq.ParquetWriter(file, graph.schema, use_dictionary=graph.dictionaries) as writer:
        for table in tables:
            writer.write_table(table, GROUP_ROWS)
            rows += len(table)
    return rows
