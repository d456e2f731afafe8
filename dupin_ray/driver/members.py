"""A ring's members and edges as tables, in an order that does not depend on the team."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.base.arrays import F64, I64, U32, Array, Mask, to_arrow, to_numpy
from dupin_ray.read.table.values import strings
from dupin_ray.search.subgraph import Subgraph
from dupin_ray.worker.graph.fixed_point import to_floats, too_heavy
from dupin_ray.worker.subset.ring import RingReader, Share
from dupin_ray.worker.worker import Worker


@dataclass(frozen=True)
class Members:
    table: pa.Table
    edges: pa.Table | None
    numbers: U32  # these three are in the table's order
    is_target: Mask
    components: Array


def gather_members(
    s: Subgraph, ring: int, bipartite: bool, evidence: bool, scored: tuple[U32, F64] | None = None
) -> Members:
    """Describe S. Its members' scores are their peeling weights, unless `scored` has them by number."""
    s.team.defer(Worker.create, RingReader, s.k, evidence)
    shares: list[Share] = s.team.relay(RingReader.connect, RingReader.describe, args=[s.from_mirror])
    numbers, is_target, scores, parts = (
        np.concatenate([getattr(share, name) for share in shares])
        for name in ("numbers", "is_target", "scores", "shares")
    )
    ids = pa.concat_arrays([share.ids for share in shares])
    ranks = _ranks(ids)
    shown = to_floats(scores, s.scale) if scored is None else scored[1][_places(scored[0], numbers)]
    if not np.isfinite(shown).all():
        raise too_heavy()
    order = np.lexsort((is_target, ranks, -(scores if scored is None else shown)))
    labels = numbers.copy()
    labels[_places(numbers, shares[0].roots[:, 0])] = shares[0].roots[:, 1]
    components = _by_size(labels[order])
    sides = strings([b"source", b"target"]).cast(pa.string()).take(to_arrow(is_target[order].view(np.uint8)))
    table = _table(
        ring=np.full(len(order), ring, np.int32),
        id=ids.take(to_arrow(order)),
        side=sides if bipartite else pa.nulls(len(order), pa.string()),
        score=shown[order],
        share=parts[order],
        component=components,
    )
    edges = None
    if evidence:
        precedence = is_target if bipartite else None if s.view.ordered else ranks
        edges = _edges(shares, ring, ids, ranks, precedence, s.scale)
    return Members(table, edges, numbers[order], is_target[order], components)


def join(rings: list[Members], id_type: pa.DataType, evidence: bool) -> tuple[pa.Table, pa.Table | None]:
    """The members and the edges of all the rings, of which there may be none."""
    members = {"ring": pa.int32(), "id": id_type, "side": pa.string(), "score": pa.float64(), "share": pa.float64()}
    edges = {"ring": pa.int32(), "source": id_type, "target": id_type, "weight": pa.float64()}
    return (
        _concat([ring.table for ring in rings], pa.schema(members | {"component": pa.int32()})),
        _concat([ring.edges for ring in rings], pa.schema(edges)) if evidence else None,
    )


def _concat(tables: list[pa.Table], schema: pa.Schema) -> pa.Table:
    return pa.Table.from_batches([batch for table in tables for batch in table.to_batches()], schema)


def _edges(shares: list[Share], ring: int, ids: pa.Array, ranks: I64, precedence: Array | None, scale: int) -> pa.Table:
    """Where pairs have no direction of their own, the end that is first by `precedence` is called the source."""
    ends = np.concatenate([share.ends for share in shares if share.ends is not None])
    targets, sources = _places(np.concatenate([share.numbers for share in shares]), ends).T
    if precedence is not None:
        swap = precedence[sources] > precedence[targets]
        sources, targets = np.where(swap, targets, sources), np.where(swap, sources, targets)
    weights = [share.weights for share in shares if share.weights is not None]
    order = np.argsort(ranks[sources] << 32 | ranks[targets])
    return _table(
        ring=np.full(len(order), ring, np.int32),
        source=ids.take(to_arrow(sources[order])),
        target=ids.take(to_arrow(targets[order])),
        weight=to_floats(np.concatenate(weights)[order], scale) if weights else np.ones(len(order)),
    )


def _places(numbers: U32, sought: U32) -> Array:
    order = np.argsort(numbers)
    return order[np.searchsorted(numbers[order], sought)]


def _ranks(ids: pa.Array) -> I64:
    plain = ids.storage if isinstance(ids, pa.ExtensionArray) else ids
    return to_numpy(pc.rank(plain, tiebreaker="dense"), np.int64)


def _by_size(labels: U32) -> Array:
    """Number components from 1, the largest first, and among equals the one whose first member comes first."""
    _, first, inverse, sizes = np.unique(labels, return_index=True, return_inverse=True, return_counts=True)
    return (np.argsort(np.lexsort((first, -sizes))) + 1).astype(np.int32)[inverse]


def _table(**columns: Array | pa.Array) -> pa.Table:
    arrays = [to_arrow(column) if isinstance(column, np.ndarray) else column for column in columns.values()]
    return pa.Table.from_batches([pa.RecordBatch.from_arrays(arrays, list(columns))])
