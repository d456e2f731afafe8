"""The benchmark's options, and its graphs, each made when it is first asked for."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from dupin_ray.base.arrays import starts_of
from dupin_ray.generate import generate

MERCHANT = -1  # no generated id is negative
MERCHANT_UUID = "7d0c2f5e-93b1-4a68-b5d4-1e8f6a27c903"


@dataclass(frozen=True)
class Setting:
    folder: Path
    scale: int
    rows: int
    largest: int
    workers: int
    repeats: int
    gbbs: Path | None
    gbbs_cliques: Path | None
    data: Path | None
    plots: Path | None

    def rmat(self, scale: int, edge_factor: int = 16) -> Path:
        return self._made(f"rmat-{scale}-{edge_factor}", lambda to: generate(str(to), scale, edge_factor, rings=0))

    def payments(self, rows: int, rings: int = 0) -> Path:
        name = f"payments-{rows}-{rings}" if rings else f"payments-{rows}"
        return self._made(name, lambda to: generate(str(to), rings=rings, shape="payments", rows=rows))

    def towns(self, rows: int) -> Path:
        """Towns with one planted ring of each of the four kinds."""
        return self._made(f"towns-{rows}", lambda to: generate(str(to), rings=4, shape="towns", rows=rows))

    def towns_with_merchant(self, rows: int) -> Path:
        """Towns of half so many rows. With each payment, its customer pays one and the same merchant too."""
        graph = self.towns(rows // 2)

        def write_all(to: Path) -> None:
            for path in graph.glob("dt=*/*.parquet"):
                part = pq.ParquetFile(path).read()
                merchant = pa.repeat(MERCHANT_UUID, len(part)).cast(part["target"].type)
                (to / path.parent.name).mkdir(parents=True, exist_ok=True)
                both = pa.concat_tables([part, part.set_column(1, part.schema.field("target"), merchant)])
                pq.write_table(both.sort_by("time"), to / path.relative_to(graph))

        return self._made(f"{graph.name}-merchant", write_all)

    def public(self, name: str) -> list[Path]:
        """The public graph of that name, if `--data` has it."""
        if self.data is None or not (self.data / name).exists():
            print(f"Passed over {name}: name its folder with --data.\n")
            return []
        return [self.data / name]

    def as_csv(self, graph: Path) -> Path:
        return self._rewritten(graph, "csv", lambda part, to: pyarrow.csv.write_csv(part, to.with_suffix(".csv")))

    def with_string_ids(self, graph: Path, prefix: str = "") -> Path:
        """The ids in decimal, after a prefix. Without one the workers key them as integers."""

        def write(part: pa.Table, to: Path) -> None:
            ids = [pc.binary_replace_slice(part[end].cast(pa.string()), 0, 0, prefix) for end in ("source", "target")]
            pq.write_table(pa.table([*ids, part["weight"]], part.column_names), to)

        return self._rewritten(graph, f"{prefix}strings", write)

    def with_merchant(self, graph: Path) -> Path:
        """One more target that has a fifth of the edges, each from a customer of its own."""

        def write(part: pa.Table, to: Path) -> None:
            customers = np.random.default_rng(part["source"][0].as_py()).integers(2**63 - 1, size=len(part) // 4)
            sales = pa.table(
                [customers, np.full_like(customers, MERCHANT), np.ones(len(customers))], schema=part.schema
            )
            pq.write_table(pa.concat_tables([part, sales]), to)

        return self._rewritten(graph, "merchant", write)

    def as_gbbs(self, graph: Path, *, hubs_first: bool = False) -> Path:
        """The simple graph as GBBS's binary CSR."""

        def write(to: Path) -> None:
            sources, targets, _ = numbered(graph, hubs_first=hubs_first)
            pairs = np.concatenate([sources << 32 | targets, targets << 32 | sources])
            pairs.sort()
            pairs = pairs[np.append(True, pairs[1:] != pairs[:-1])]
            offsets = starts_of(np.bincount(pairs >> 32))
            with to.open("wb") as file:
                for array in (np.array([len(offsets) - 1, len(pairs), 0]), offsets, pairs.astype(np.uint32)):
                    array.tofile(file)

        return self._made(f"{graph.name}-hubs.gbbs" if hubs_first else f"{graph.name}.gbbs", write)

    def _rewritten(self, graph: Path, suffix: str, write: Callable[[pa.Table, Path], None]) -> Path:
        def write_all(to: Path) -> None:
            to.mkdir()
            for part in graph.glob("part-*"):
                write(pq.read_table(part), to / part.name)

        return self._made(f"{graph.name}-{suffix}", write_all)

    def _made(self, name: str, make: Callable[[Path], object]) -> Path:
        path, draft = self.folder / name, self.folder / f"{name}.draft"
        if not path.exists():
            shutil.rmtree(draft, ignore_errors=True)
            make(draft)
            draft.rename(path)
        return path


def numbered(graph: Path, *, hubs_first: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sources, targets and weights of the rows that are no loops, with ids replaced by numbers from 0.

    Numbers follow the order of the ids, or else the order first seen, which puts the hubs together, as on our workers.
    """
    rows = pq.read_table(graph, filters=pc.field("source") != pc.field("target"))
    codes = pa.concat_arrays([*rows["source"].chunks, *rows["target"].chunks]).dictionary_encode()
    numbers = np.arange(len(codes.dictionary)) if hubs_first else np.argsort(np.argsort(codes.dictionary))
    sources, targets = numbers[codes.indices.to_numpy()].reshape(2, -1)
    return sources, targets, rows["weight"].to_numpy()
