"""A worker's part in `--accounts`: writing a row for each of its vertices that has an edge in the window."""

from typing import Any

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import F64, U32, Array, pieces, to_arrow
from dupin_ray.base.record import AccountFiles
from dupin_ray.kernels.constants import MISSING
from dupin_ray.read.parsing.columns import nulled
from dupin_ray.worker.accounts.links import LinkBuilder, Links
from dupin_ray.worker.accounts.nearness import Nearness
from dupin_ray.worker.bitmaps import where
from dupin_ray.worker.graph.naming import id_columns
from dupin_ray.worker.graph.store import Store
from dupin_ray.worker.transactions.membership import RingMembership
from dupin_ray.worker.worker import Worker
from dupin_ray.write import accounts

FILE_ROWS = 1 << 20

# The names of what is kept in `Links.values`.
ONE, WINDOW_DEGREE, WINDOW_ROWS = "one", "window degree", "window rows"


def accounts_table(ids: dict[str, pa.Array], **columns: pa.Array) -> pa.Table:
    """The table of accounts/, of the columns that name the accounts and some others. Any that is left out is null."""
    count = len(ids["id"])
    kinds = {
        "ring": pa.int32(),
        "score": pa.float64(),
        "known": pa.bool_(),
        "nearness": pa.float64(),
        "degree": pa.int64(),
        "rows": pa.int64(),
        "new": pa.bool_(),
    }
    others = {name: columns[name] if name in columns else pa.nulls(count, kind) for name, kind in kinds.items()}
    return pa.Table.from_arrays([*ids.values(), *others.values()], [*ids, *others])


class AccountWriter:
    """Writes this worker's files. The driver first has the Links sum WINDOW_DEGREE and WINDOW_ROWS."""

    def __init__(self, worker: Worker, files: AccountFiles) -> None:
        self._worker = worker
        self._files = files

    def try_writing(self) -> None:
        """Write a small file where the real ones will go, by which the driver can tell that it sees the same folder."""
        accounts.put_probe(self._files, self._worker.rank)

    def begin(self) -> None:
        self._worker.part(Links).values[ONE] = np.ones(len(self._worker.part(Store).ids), np.int64)

    def write(self, membership: RingMembership, scores: F64, has_known: bool, has_past: bool) -> dict[str, Any]:
        """Write the files, and return the fingerprint of each by its name. `scores` goes with the rings' members."""
        worker = self._worker
        store = worker.part(Store)
        values = worker.part(Links).values
        codes = membership.codes_in(store.ids, add=False)
        member_of = np.full(len(store.ids), len(codes), np.int32)  # One past the last member stands for none.
        member_of[codes[codes != MISSING]] = np.flatnonzero(codes != MISSING)
        rings = np.append(membership.ring + 1, 0).astype(np.int32)
        scores = np.append(scores, 0.0)

        def table_of(vertices: U32) -> pa.Table:
            members = member_of[vertices]
            columns: dict[str, Array] = {
                "score": scores[members],
                "degree": values[WINDOW_DEGREE][vertices],
                "rows": values[WINDOW_ROWS][vertices],
            }
            if has_known:
                columns["known"] = worker.part(Nearness).is_known[vertices]
                columns["nearness"] = worker.part(Nearness).of(vertices)
            if has_past:
                columns["new"] = ~worker.part(LinkBuilder).has_past[vertices]
            return accounts_table(
                id_columns(*store.named(vertices), store.layout),
                ring=nulled(to_arrow(rings[members]), rings[members] == 0),
                **{name: to_arrow(column) for name, column in columns.items()},
            )

        active = where(values[WINDOW_DEGREE] > 0)

        def write_file(at: slice) -> tuple[str, Any]:
            return accounts.put_part(self._files, worker.rank, at.start // FILE_ROWS, table_of(active[at]))

        return dict(worker.map(write_file, pieces(len(active), FILE_ROWS)))
