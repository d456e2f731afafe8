"""Rings' members and edges as tables, in an order that does not depend on the team. All metrics gather them here."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.base.arrays import (
    F64,
    I32,
    I64,
    U32,
    Array,
    Mask,
    concatenated,
    to_arrow,
    to_numpy,
)
from dupin_ray.cluster.team import Team
from dupin_ray.worker.gathering import Gatherer, RingParcel
from dupin_ray.worker.graph.fixed_point import to_floats, too_heavy
from dupin_ray.worker.graph.naming import side_column


@dataclass(frozen=True)
class Members:
    """The members of one ring or of several, and their edges if evidence was asked for."""

    table: pa.Table
    edges: pa.Table | None
    # These arrays have an entry for each member, in the order of the table.
    nodes: U32  # Each stands for one account in one ring.
    numbers: U32  # of the members' vertices
    rings: I32
    is_target: Mask
    components: I32  # the connected component, from 1 within each ring, the largest first

    def only(self, rows: Array) -> "Members":
        """The members at these rows of the table, with all the edges."""
        arrays: list[Array] = [self.nodes, self.numbers, self.rings, self.is_target, self.components]
        return Members(self.table.take(to_arrow(rows)), self.edges, *(array[rows] for array in arrays))


def gather_members(team: Team, scale: int, *, bipartite: bool, ordered: bool, evidence: bool) -> Members:
    """Fetch the rings that the workers' Gatherers hold, by ring and falling score, and with `evidence` their edges.

    Scores and weights come in units of 2^-scale. `ordered` says whether the edges have a direction.
    """
    parcels: list[RingParcel] = team.relay(Gatherer.connect, Gatherer.describe)
    accounts = concatenated([parcel.accounts for parcel in parcels])
    is_target = np.concatenate([parcel.is_target for parcel in parcels])
    ids = pa.concat_arrays([parcel.ids for parcel in parcels])
    scores = to_floats(accounts.scores, scale)
    if not np.isfinite(scores).all():
        raise too_heavy()

    by_id = id_places(ids)
    order = np.lexsort((2 * by_id + is_target, -accounts.scores, accounts.rings))  # Among equal ids, sources are first.
    links = parcels[0].links  # Worker 0 has joined the components of all the workers.
    components = _components_by_size(_roots(accounts.nodes, links)[order], accounts.rings[order])
    table = table_of(
        ring=accounts.rings[order],
        id=ids.take(to_arrow(order)),
        side=side_column(is_target[order], bipartite),
        score=scores[order],
        share=accounts.shares[order],
        component=components,
    )
    edges = None
    if evidence:
        targets, sources = _places_among(accounts.nodes, np.concatenate([parcel.ends for parcel in parcels])).T
        if bipartite or not ordered:  # The workers may hold a pair either way round.
            precedence = is_target if bipartite else by_id  # The source is the end with the lower value.
            swap = precedence[sources] > precedence[targets]
            sources, targets = np.where(swap, targets, sources), np.where(swap, sources, targets)
        pairs = np.stack([by_id[sources] << 32 | by_id[targets], accounts.rings[sources]])
        edge_order = np.lexsort(pairs)
        # A lens that tells payers from payees may have a pair both ways round.
        edge_order = edge_order[np.diff(pairs[:, edge_order], prepend=-1).any(axis=0)]
        edges = table_of(
            ring=accounts.rings[sources[edge_order]],
            source=ids.take(to_arrow(sources[edge_order])),
            target=ids.take(to_arrow(targets[edge_order])),
            weight=_edge_weights(parcels, scale)[edge_order],
        )
    return Members(
        table=table,
        edges=edges,
        nodes=accounts.nodes[order],
        numbers=accounts.numbers[order],
        rings=accounts.rings[order],
        is_target=is_target[order],
        components=components,
    )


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


def _edge_weights(parcels: list[RingParcel], scale: int) -> F64:
    """The weights of the parcels' edges as floats. They are all 1 if the view has no weights."""
    weights = [parcel.weights for parcel in parcels if parcel.weights is not None]
    if weights:
        return to_floats(np.concatenate(weights), scale)
    return np.ones(sum(len(parcel.ends) for parcel in parcels))


def _places_among(nodes: U32, sought: U32) -> Array:
    """Where each of the sought nodes is among the distinct `nodes`."""
    order = np.argsort(nodes)
    return order[np.searchsorted(nodes[order], sought)]


def _roots(nodes: U32, links: U32) -> U32:
    """For each member, the root of its component, which is the least node there.

    `links` is (n, 2), with a member's node and its root in each pair. A member without a link is its own root.
    """
    linked, roots_of_linked = links.T
    roots = nodes.copy()
    roots[_places_among(nodes, linked)] = roots_of_linked
    return roots


def _components_by_size(roots: U32, rings: I32) -> I32:
    """For each member, its component. A ring's are numbered from 1 by falling size, then by first member.

    `rings` has each member's ring, in rising order.
    """
    _, first_members, component_of_member, sizes = np.unique(
        roots, return_index=True, return_inverse=True, return_counts=True
    )
    component_rings = rings[first_members]
    places_among_all = np.argsort(np.lexsort((first_members, -sizes, component_rings)))
    in_earlier_rings = np.searchsorted(np.sort(component_rings), component_rings)
    return (places_among_all - in_earlier_rings + 1).astype(np.int32)[component_of_member]
