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
    """The members of one ring or of several, and their edges if evidence was asked for."""

    table: pa.Table
    edges: pa.Table | None
    # These three arrays have an entry for each member, in the order of the table.
    numbers: U32  # of the members' vertices
    is_target: Mask
    components: Array  # the connected component, from 1 within each ring, the largest first


def gather_members(s: Subgraph, ring: int, bipartite: bool, evidence: bool) -> Members:
    """Fetch S from the workers as the ring with the number `ring`, and with `evidence` its edges too.

    A member's score is its peeling weight, which is what S would lose without it. The highest comes first.
    """
    s.team.defer(Worker.create, RingReader, s.k, evidence)
    parcels: list[RingParcel] = s.team.relay(RingReader.connect, RingReader.describe, args=[s.from_mirror])
    numbers = np.concatenate([parcel.numbers for parcel in parcels])
    is_target = np.concatenate([parcel.is_target for parcel in parcels])
    scores = np.concatenate([parcel.scores for parcel in parcels])  # in fixed point
    shares = np.concatenate([parcel.shares for parcel in parcels])
    ids = pa.concat_arrays([parcel.ids for parcel in parcels])
    real_scores = to_floats(scores, s.scale)
    if not np.isfinite(real_scores).all():
        raise too_heavy()

    by_id = id_places(ids)
    order = np.lexsort((2 * by_id + is_target, -scores))  # by falling score, then by id, then sources first
    links = parcels[0].links  # Worker 0 has joined the components of all the workers.
    components = _components_by_size(_roots(numbers, links)[order])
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
        targets, sources = _places_among(numbers, np.concatenate([parcel.ends for parcel in parcels])).T
        if bipartite or not s.view.ordered:  # The view may hold a pair either way round.
            precedence = is_target if bipartite else by_id  # The source is the end with the lower value.
            swap = precedence[sources] > precedence[targets]
            sources, targets = np.where(swap, targets, sources), np.where(swap, sources, targets)
        edge_order = np.argsort(by_id[sources] << 32 | by_id[targets])  # by the source's id, then by the target's
        edges = table_of(
            ring=np.full(len(edge_order), ring, np.int32),
            source=ids.take(to_arrow(sources[edge_order])),
            target=ids.take(to_arrow(targets[edge_order])),
            weight=_edge_weights(parcels, s.scale)[edge_order],
        )
    return Members(table, edges, numbers[order], is_target[order], components)


def join_rings(rings: list[Members], id_type: pa.DataType, evidence: bool) -> tuple[pa.Table, pa.Table | None]:
    """One table of the members of all the rings, and with `evidence` one of their edges. There may be no ring."""
    member_types = {
        "ring": pa.int32(),
        "id": id_type,
        "side": pa.string(),
        "score": pa.float64(),
        "share": pa.float64(),
        "component": pa.int32(),
    }
    members = _concat([ring.table for ring in rings], pa.schema(member_types))
    if not evidence:
        return members, None
    edge_types = {"ring": pa.int32(), "source": id_type, "target": id_type, "weight": pa.float64()}
    return members, _concat([ring.edges for ring in rings], pa.schema(edge_types))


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
    """The weights of the parcels' edges as floats. They are all 1 if the view has no weights."""
    weights = [parcel.weights for parcel in parcels if parcel.weights is not None]
    if weights:
        return to_floats(np.concatenate(weights), scale)
    return np.ones(sum(len(parcel.ends) for parcel in parcels))


def _places_among(numbers: U32, sought: U32) -> Array:
    """Where each of the sought vertices is among the distinct `numbers`."""
    order = np.argsort(numbers)
    return order[np.searchsorted(numbers[order], sought)]


def _roots(numbers: U32, links: U32) -> U32:
    """For each member, its *root*, which is the number of the vertex that stands for its component.

    `links` is (n, 2), with a member's number and its root in each pair. A member without a link is its own root.
    """
    linked, roots_of_linked = links.T
    roots = numbers.copy()
    roots[_places_among(numbers, linked)] = roots_of_linked
    return roots


def _components_by_size(roots: U32) -> Array:
    """For each member, its component. Components are numbered from 1 by falling size, then by first member."""
    _, first_members, component_of_member, sizes = np.unique(
        roots, return_index=True, return_inverse=True, return_counts=True
    )
    largest_first = np.lexsort((first_members, -sizes))
    places = np.argsort(largest_first)
    return (places + 1).astype(np.int32)[component_of_member]
