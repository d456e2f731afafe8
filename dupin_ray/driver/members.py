"""A ring's members and edges as tables, in an order that does not depend on the team."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.base.arrays import F64, I64, U32, Array, Mask, to_arrow, to_numpy
from dupin_ray.read.table.values import strings
from dupin_ray.search.subgraph import Subgraph
from dupin_ray.worker.graph.fixed_point import to_floats, too_heavy
from dupin_ray.worker.subset.ring import RingParcel, RingReader
from dupin_ray.worker.worker import Worker


@dataclass(frozen=True)
class Members:
    table: pa.Table
    edges: pa.Table | None
    numbers: U32  # of the members' vertices. These three are in the table's order
    is_target: Mask
    components: Array  # from 1 within each ring, the largest first


def gather_members(s: Subgraph, ring: int, bipartite: bool, evidence: bool) -> Members:
    """Describe S. Its members' scores are their peeling weights, and the highest comes first."""
    s.team.defer(Worker.create, RingReader, s.k, evidence)
    parcels: list[RingParcel] = s.team.relay(RingReader.connect, RingReader.describe, args=[s.from_mirror])
    numbers = np.concatenate([parcel.numbers for parcel in parcels])
    is_target = np.concatenate([parcel.is_target for parcel in parcels])
    scores = np.concatenate([parcel.scores for parcel in parcels])
    shares = np.concatenate([parcel.shares for parcel in parcels])
    ids = pa.concat_arrays([parcel.ids for parcel in parcels])
    real_scores = to_floats(scores, s.scale)
    if not np.isfinite(real_scores).all():
        raise too_heavy()

    by_id = id_places(ids)
    order = np.lexsort((2 * by_id + is_target, -scores))  # by falling score, then by id, then sources first
    components = _by_size(_roots(numbers, parcels[0].links)[order])
    table = table_of(
        ring=np.full(len(order), ring, np.int32),
        id=ids.take(to_arrow(order)),
        side=side_column(is_target[order], bipartite),
        score=real_scores[order],
        share=shares[order],
        component=components,
    )
    edges = None
    if evidence:
        targets, sources = _places(numbers, np.concatenate([parcel.ends for parcel in parcels])).T
        if bipartite or not s.view.ordered:  # the view may hold a pair either way round
            precedence = is_target if bipartite else by_id
            swap = precedence[sources] > precedence[targets]
            sources, targets = np.where(swap, targets, sources), np.where(swap, sources, targets)
        by_ids = np.argsort(by_id[sources] << 32 | by_id[targets])
        edges = table_of(
            ring=np.full(len(by_ids), ring, np.int32),
            source=ids.take(to_arrow(sources[by_ids])),
            target=ids.take(to_arrow(targets[by_ids])),
            weight=_edge_weights(parcels, s.scale)[by_ids],
        )
    return Members(table, edges, numbers[order], is_target[order], components)


def join(rings: list[Members], id_type: pa.DataType, evidence: bool) -> tuple[pa.Table, pa.Table | None]:
    """The members and the edges of all the rings, of which there may be none."""
    members = {"ring": pa.int32(), "id": id_type, "side": pa.string(), "score": pa.float64(), "share": pa.float64()}
    edges = {"ring": pa.int32(), "source": id_type, "target": id_type, "weight": pa.float64()}
    return (
        _concat([ring.table for ring in rings], pa.schema(members | {"component": pa.int32()})),
        _concat([ring.edges for ring in rings], pa.schema(edges)) if evidence else None,
    )


def id_places(ids: pa.Array) -> I64:
    """Each id's place among the distinct ids in order, from 1."""
    plain = ids.storage if isinstance(ids, pa.ExtensionArray) else ids
    return to_numpy(pc.rank(plain, tiebreaker="dense"), np.int64)


def table_of(**columns: Array | pa.Array) -> pa.Table:
    """A table of NumPy and Arrow columns, made without importing pandas."""
    arrays = [to_arrow(column) if isinstance(column, np.ndarray) else column for column in columns.values()]
    return pa.Table.from_batches([pa.RecordBatch.from_arrays(arrays, list(columns))])


def _concat(tables: list[pa.Table], schema: pa.Schema) -> pa.Table:
    return pa.Table.from_batches([batch for table in tables for batch in table.to_batches()], schema)


def side_column(is_target: Mask, two_sided: bool) -> pa.Array:
    """The members' column `side`, which is null in a one-sided graph."""
    if not two_sided:
        return pa.nulls(len(is_target), pa.string())
    return strings([b"source", b"target"]).cast(pa.string()).take(to_arrow(is_target.view(np.uint8)))


def _edge_weights(parcels: list[RingParcel], scale: int) -> F64:
    weights = [parcel.weights for parcel in parcels if parcel.weights is not None]
    if weights:
        return to_floats(np.concatenate(weights), scale)
    return np.ones(sum(len(parcel.ends) for parcel in parcels))


def _places(numbers: U32, sought: U32) -> Array:
    """Where each of the sought vertices is among the distinct `numbers`."""
    order = np.argsort(numbers)
    return order[np.searchsorted(numbers[order], sought)]


def _roots(numbers: U32, links: U32) -> U32:
    """For each member, the vertex that stands for its component. One without a link stands for itself."""
    linked, roots_of_linked = links.T
    roots = numbers.copy()
    roots[_places(numbers, linked)] = roots_of_linked
    return roots


def _by_size(labels: U32) -> Array:
    """Number components from 1, the largest first, and among equals the one whose first member comes first."""
    _, first, inverse, sizes = np.unique(labels, return_index=True, return_inverse=True, return_counts=True)
    largest_first = np.lexsort((first, -sizes))
    places = np.argsort(largest_first)
    return (places + 1).astype(np.int32)[inverse]
