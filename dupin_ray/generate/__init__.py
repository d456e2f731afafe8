"""Test graphs with planted rings, written as Parquet a file at a time."""

import posixpath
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
from dupin_ray.generate.wallet import wallet_graph

RINGS_FILE = "_rings.parquet"  # readers pass over names that begin with an underscore
_GENERATED_NAME = re.compile(rf"part-\d+\.parquet|{RINGS_FILE}")  # of any file that is written here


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
    """Write a test graph to the folder `url`, and return how many rows it has.

    It has `rows` honest rows, or else edge_factor * 2^scale, and the rows of `rings` planted rings, whose members are
    listed in RINGS_FILE. `shape` is "towns", "payments", "wallet", which has only about so many rows, or "rmat", which
    draws among 2^scale vertices. The folder must be empty or absent, unless it has only a generated graph and
    `overwrite` is set.
    """
    check_count("scale", scale, 1, 40)
    check_count("edge-factor", edge_factor, 1, 1 << 16)
    if rows is None:
        rows = edge_factor << scale
    check_count("rows", rows, 1)
    check_count("rings", rings, 0, 1000)
    check_count("seed", seed, 0, (1 << 63) - 1)
    if shape == "towns":
        graph = town_graph(rows, rings, seed)
    elif shape == "wallet":
        graph = wallet_graph(rows, rings, seed)
    elif shape == "payments":
        graph = payment_graph(rows, rings, seed)
    else:
        graph = rmat_graph(scale, rows, rings, seed)
    fs, folder = storage.filesystem(url, storage_options)
    name = storage.redact(url, storage_options)
    retrying = partial(storage.retrying, what=f"writing {name}", storage_options=storage_options)
    retrying(lambda: _make_empty_folder(fs, folder, name, overwrite))

    def write_with_retries(path: str) -> int:
        return retrying(lambda: _write_file(fs, folder, path, graph))

    written: list[int] = []  # the rows of each file so far
    with ThreadPoolExecutor(usable_cores()) as pool:
        for count in pool.map(write_with_retries, graph.files):
            written.append(count)
            advance("Generating", len(written), len(graph.files))
    retrying(lambda: pq.write_table(graph.truth, f"{folder}/{RINGS_FILE}", filesystem=fs))
    return sum(written)


def _make_empty_folder(fs: Any, folder: str, name: str, overwrite: bool) -> None:
    """Create the folder, or with `overwrite` clear it of a generated graph. `name` is what an error calls it."""
    if fs.isfile(folder):
        raise OutputError(f"{name} is a file. Name a folder.")
    present = fs.ls(folder, detail=False) if fs.exists(folder) else []
    if present:
        if not overwrite or not _has_only_generated_files(fs, folder):
            raise OutputError(f"{name} is not empty. Name another folder. --overwrite replaces only a generated graph.")
        fs.rm(present, recursive=True)
    fs.makedirs(folder, exist_ok=True)


def _has_only_generated_files(fs: Any, folder: str) -> bool:
    return all(_GENERATED_NAME.fullmatch(posixpath.basename(path)) for path in fs.find(folder))


def _write_file(fs: Any, folder: str, path: str, graph: Shape) -> int:
    """Make and write the graph's file with this `path` inside the folder. Return how many rows it has."""
    tables = graph.files[path]()
    full_path = f"{folder}/{path}"
    parent, _, _ = full_path.rpartition("/")
    fs.makedirs(parent, exist_ok=True)
    rows = 0
    with (
        fs.open(full_path, "wb") as file,
        pq.ParquetWriter(file, graph.schema, use_dictionary=graph.dictionaries) as writer,
    ):
        for table in tables:
            writer.write_table(table, GROUP_ROWS)
            rows += len(table)
    return rows
