"""The view of a live graph, edited in place as its RowStore changes.

A change is the relay `route`, `apply`, with `ask` before them if pairs have no direction. Before the next search, the
relay `tell_degrees`, `hand_to_store` gives the Store the view as it then is, and `keep_totals` gives it each vertex's
total weight.

Only `keep_totals` may have to sum all the edges. Where an edge weighs the sum of its rows, it does so the first time,
after a renumbering, after many edits, and when the scale of the weights' fixed point has changed. In any other view it
makes every total anew, but from the lengths of the lists if there are no weights. If weights depend on degrees, nearly
every total does change, since nearly every customer pays some merchant that has gained an edge.

`Edits` are sent to the owners of their `holders`. In `once` a pair's holder is its target, and in `mirror` its source.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from dupin_ray.base.arrays import F64, I64, U32, concatenated
from dupin_ray.base.metrics import BY_TARGET_DEGREE, Metric
from dupin_ray.worker.buffers import grown
from dupin_ray.worker.building.weigher import weights_by_degree
from dupin_ray.worker.editing.growing import GrowingLists, holders_in, keys_of, neighbours_in
from dupin_ray.worker.editing.row_store import Edits, RowCounts, RowStore
from dupin_ray.worker.editing.target_codes import TargetCodes
from dupin_ray.worker.graph import fixed_point
from dupin_ray.worker.graph.adjacency import EDGE_ARITY, Adjacency, View
from dupin_ray.worker.graph.store import Store, ViewShare
from dupin_ray.worker.worker import Worker, broadcasts


class ViewEditor:
    """Takes over the view that has just been built. Its metric, if any, weighs by summed rows or by target degree.

    In the first case an entry's "weight" is the sum of its rows' weights. In the second, it is in `mirror` the code
    that `TargetCodes` gave its target, and `once` needs none. Without a metric neither half has weights. `ordered` says
    whether a pair has a direction.
    """

    def __init__(self, worker: Worker, metric: Metric | None, ordered: bool) -> None:
        self._worker, self._store, self._row_store = worker, worker.part(Store), worker.part(RowStore)
        self._metric, self._ordered = metric, ordered
        is_coded = metric is not None and metric.esusp in BY_TARGET_DEGREE
        self._codes = worker.part(TargetCodes) if is_coded else None
        self._is_summed = metric is not None and not is_coded

        once, mirror = self._store.view.halves
        self._is_vertex = self._store.is_vertex.copy()  # by local vertex; it may be longer than needed
        if self._is_summed:  # `_exponents` counts the weights in `once` by their exponents, which bounds their sum.
            self._exponents = once.exponents(self._store.present, alive=None)

        # With summed weights, each vertex's total at `_scale`, which is right for all vertices but those in `_touched`.
        # While `_scale` is None, none is.
        self._totals = np.zeros(0, np.int64)
        self._scale: int | None = None
        self._touched: list[U32] = []

        self._store.forget()
        self._once = _growing(worker, once)
        del once  # It is freed before the other half is copied.
        self._mirror = _growing(worker, mirror)

    def ask(self) -> list[Edits]:
        """Send each pair that came or went to the owner of its source, which knows if there are rows the other way."""
        return self._by_holder(self._edits().reversed())

    def route(self, inbox: list[Edits] | None = None) -> list[tuple[Edits, Edits]]:
        """Send each edge that has changed to the owners of both its ends, for `once` and for `mirror`.

        If pairs have no direction, `inbox` has the edits from `ask`. Otherwise they come straight from the RowStore.
        Under a metric by target degree, the edits that are sent have their targets' codes as their `values`.
        """
        edits = self._edits() if inbox is None else self._in_either_direction(concatenated(inbox))
        if self._codes:
            targets = edits.holders >> np.uint32(self._worker.bits)
            self._codes.seat(targets, len(self._store.ids))
            edits = edits._replace(values=self._codes.codes[targets])
        for_once = self._by_holder(edits)
        for_mirror = self._by_holder(edits.reversed())
        return list(zip(for_once, for_mirror, strict=True))

    def apply(self, inbox: list[tuple[Edits, Edits]]) -> RowCounts:
        """Edit both halves. Return the RowStore's counts, which saves the driver a barrier."""
        for_once = concatenated([edits for edits, _ in inbox])
        for_mirror = concatenated([edits for _, edits in inbox])
        if not self._ordered:
            # Either end may have held the edge in `once`, so each end takes it out of both halves. If it stays, the end
            # with the higher number puts it in `once`, and the other in `mirror`.
            both = concatenated([for_once, for_mirror])
            is_higher_end = both.holders > both.neighbours
            for_once = both._replace(has_rows=both.has_rows & is_higher_end)
            for_mirror = both._replace(has_rows=both.has_rows & ~is_higher_end)

        count = len(self._store.ids)
        for half, edits in ((self._once, for_once), (self._mirror, for_mirror)):
            half.widen(count)
            self._edit(half, edits)
        touched = np.concatenate([for_once.holders, for_mirror.holders]) >> np.uint32(self._worker.bits)
        self._is_vertex = grown(self._is_vertex, count, len(self._is_vertex))
        self._is_vertex[touched] = self._once.lengths(touched) + self._mirror.lengths(touched) > 0
        if self._scale is not None:
            self._touched.append(touched)
            if sum(map(len, self._touched)) > count:  # By now it is as cheap to sum all the totals again.
                self._forget_totals()
        return self._row_store.count_rows()

    def renumber(self) -> None:
        """Follow the RowStore, if it has just closed the gaps in the vertex numbers."""
        if self._row_store.renumbering is None:
            return
        kept, numbers = self._row_store.renumbering
        self._once.renumber(kept, numbers)
        self._mirror.renumber(kept, numbers)
        self._is_vertex = self._is_vertex[kept]
        self._forget_totals()
        if self._codes:
            self._codes.renumber(kept)

    @broadcasts
    def tell_degrees(self) -> U32 | None:
        """Tell all workers the degrees of this worker's targets, in the order of their codes, if weights need them."""
        return self._codes.degrees(self._once) if self._codes else None

    def hand_to_store(self, inbox: list[U32]) -> ViewShare:
        """Give the Store the view as it now is, and return its size here. `inbox` is from `tell_degrees`."""
        store = self._store
        once = replace(self._once.lists, weights=self._once.values.get("weight"))
        mirror = replace(self._mirror.lists, weights=self._mirror.values.get("weight"))
        if self._codes:
            palette = self._palette(self._worker.interleave(inbox))
            once = replace(once, weights=self._codes.codes[: len(store.ids)], palette=palette, by_list=True)
            mirror = replace(mirror, palette=palette)
            own_degrees = inbox[self._worker.rank].astype(np.int64)
            own_codes = self._worker.numbers(np.arange(len(own_degrees), dtype=np.uint32))
            self._exponents = fixed_point.exponents(palette[own_codes], times=own_degrees)
        priors = store.priors if self._metric else None
        store.keep_view(View(once, mirror, priors), self._is_vertex[: len(store.ids)])
        ends = len(self._once) + len(self._mirror)
        if self._metric is None:
            return ViewShare(ends, Fraction(0))
        prior_exponents = 0 if priors is None else fixed_point.exponents(priors[store.is_vertex])
        return ViewShare(ends, fixed_point.ceiling(self._exponents + prior_exponents))

    def keep_totals(self) -> None:
        """Leave each vertex's total weight with the Store's view, from which the next search takes it.

        With summed weights at an unchanged scale, only the totals of the vertices that changed are made again.
        """
        store = self._store
        scale = store.view.once.scale
        if not self._is_summed:
            store.keep_totals()
            return
        if scale == self._scale:
            touched = np.unique(np.concatenate([np.zeros(0, np.uint32), *self._touched]))
            self._totals = grown(self._totals, len(store.ids), len(self._totals))
            self._totals[touched] = store.view.totals(touched)
        else:
            self._totals = store.totals()
        self._scale = scale
        self._touched = []
        store.view.whole_weights[EDGE_ARITY] = self._totals[: len(store.ids)].copy()  # The search peels it in place.

    def _forget_totals(self) -> None:
        """Have the next `keep_totals` sum all the totals."""
        self._scale = None
        self._touched = []

    def _edits(self) -> Edits:
        """The RowStore's edits that change this view. Unless weights are summed, a pair must have come or gone."""
        edits = self._row_store.edits(weighed=self._is_summed)
        return edits if self._is_summed else edits.part(edits.had_rows != edits.has_rows)

    def _in_either_direction(self, asked: Edits) -> Edits:
        """Turn the edits from `ask`, which know of one direction of each pair, into edits of edges without direction.

        An edge stays if it has rows either way. Whether it had any before is not known, so `had_rows` is always true.
        """
        has_rows = asked.has_rows | self._row_store.holds(asked.holders, asked.neighbours)
        return asked._replace(had_rows=np.ones_like(has_rows), has_rows=has_rows)

    def _by_holder(self, edits: Edits) -> list[Edits]:
        """For each worker, the edits whose `holders` it owns."""
        return [edits.part(at) for at in self._worker.by_owner(edits.holders)]

    def _edit(self, half: GrowingLists, edits: Edits) -> None:
        """Take out the edges that there were, and put in those that there are now. An edit may have come twice."""
        keys, first = np.unique(keys_of(edits.holders >> self._worker.bits, edits.neighbours), return_index=True)
        edits = edits.part(first)
        old_keys = keys[edits.had_rows]
        new_keys = keys[edits.has_rows]
        new_weights = edits.values[edits.has_rows]
        old = half.find(old_keys, self._store.span)
        if self._is_summed and half is self._once:
            old_weights = half.values["weight"][old.places]
            self._exponents += fixed_point.exponents(new_weights) - fixed_point.exponents(old_weights)
        half.strike(holders_in(old_keys[old.which]), old.places)
        half.extend(holders_in(new_keys), neighbours_in(new_keys), {"weight": new_weights})

    def _palette(self, degrees: U32) -> F64:
        """The weight of an edge for each code, from the degree of each code's target.

        No edge has a code whose degree is 0, so the metric is not asked about that degree.
        """
        assert self._metric is not None
        distinct: I64 = np.unique(np.maximum(degrees, 1)).astype(np.int64)
        return weights_by_degree(self._metric, distinct)[np.searchsorted(distinct, degrees)]


def _growing(worker: Worker, half: Adjacency) -> GrowingLists:
    """A copy of a half that can be edited, with the value "weight" if the half has a weight for each entry."""
    values = {} if half.weights is None or half.by_list else {"weight": half.weights}
    lists = GrowingLists(worker, half, values)
    lists.leave_room()
    return lists
