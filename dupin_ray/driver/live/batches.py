"""Planning a live graph's batches. The first settles the columns, and how times and weights are read."""

from dataclasses import fields, replace

import pyarrow as pa

from dupin_ray.base.errors import InputError, WeightError
from dupin_ray.base.options import Reading
from dupin_ray.base.progress import log
from dupin_ray.driver.live.history import Change, Piece
from dupin_ray.read import planning
from dupin_ray.read.planning import Batch, PinnedPlan
from dupin_ray.read.splits import RowSplit
from dupin_ray.read.table import names
from dupin_ray.read.table.roles import ENDS
from dupin_ray.read.table.rows import Plan, Weights
from dupin_ray.read.table.times import Window, window_of


class Precedent:
    """What the first batch settled. It holds none of its rows."""

    def __init__(self, plan: PinnedPlan, no_weights: str | None) -> None:
        self.plan, self.no_weights = _bare(plan), no_weights  # why its weights could not even be chosen
        window, first = plan.pinned.window, next(iter(plan.pinned.chosen), None)
        self.batch = Batch(window and replace(window, since=None, until=None))
        if first:
            titles = {role: str(first.source.key(i)) for role, i in first.columns.items() if first.source.names}
            self.batch = Batch(self.batch.window, titles, first.columns, first.source.width)


def first_batch(edges: object, reading: Reading, weights: Weights, limits: Window) -> tuple[PinnedPlan, Precedent]:
    window = window_of(reading) or (None if reading.time is None else replace(limits, order=reading.date_order))
    batch, no_weights = Batch(window and replace(window, kept=True)), None
    plan = planning.plan(edges, reading, "ignore" if weights == "try" else weights, batch=batch)
    if weights == "try":
        try:
            plan = planning.reweigh(plan, weights)
        except WeightError as error:
            no_weights = str(error)
    for note in plan.notes:
        log.info("%s", note)
    return plan, Precedent(plan, no_weights)


def later_batch(edges: object, reading: Reading, weights: Weights, limits: Window, first: Precedent) -> PinnedPlan:
    window = first.batch.window and replace(first.batch.window, since=limits.since, latest=limits.latest)
    weights = "ignore" if first.no_weights else weights
    plan = planning.plan(edges, reading, weights, batch=replace(first.batch, window=window))
    for one in plan.pinned.chosen:
        label, own = one.source.label, [names.folded(str(one.source.key(one.columns[role]))) for role in ENDS]
        theirs = [names.folded(first.batch.names.get(role, "")) for role in ENDS]
        if one.choice.guessed and one.source.names and all(theirs) and own != theirs:
            wanted = " and ".join(repr(first.batch.names[role]) for role in ENDS)
            raise InputError(f"{label} lacks the graph's columns {wanted}. Give it the same columns.")
        if plan.weighted != first.plan.weighted:
            has, lacks = (label, "the graph") if plan.weighted else ("The graph", label)
            raise WeightError(f"{has} has a weight column, and {lacks} has none. Give every batch the same columns.")
    _check_ids(plan, first)
    return plan


def removal(pairs: object, reading: Reading, first: Precedent) -> PinnedPlan:
    """The ends go by the graph's names for them, by its positions in rows as wide, and else as in any input."""
    titles = {role: name for role, name in first.batch.names.items() if role in ENDS}
    batch = Batch(None, titles, {role: i for role, i in first.batch.columns.items() if role in ENDS}, first.batch.width)
    reading = replace(reading, source=None, target=None, weight=None, time=None, skip_bad_rows=False)
    _check_ids(plan := planning.plan(pairs, reading, "ignore", batch=batch), first)
    return plan


def as_change(plan: PinnedPlan, removes: bool = False) -> Change:
    ends = ((one.source, i) for one in plan.pinned.chosen for role in ENDS if isinstance(i := one.columns[role], int))
    wide = plan.id_type == pa.uint64() and any(source.greatest(i) >= 2**63 for source, i in ends)
    return Change(_bare(plan), [Piece(split) for split in plan.splits if isinstance(split, RowSplit)], removes, wide)


def _check_ids(plan: PinnedPlan, first: Precedent) -> None:
    for one in plan.pinned.chosen[:1]:
        if (plan.id_type == pa.binary()) != (first.plan.id_type == pa.binary()):
            raise InputError(
                f"{one.source.label} has ids of type {plan.id_type}, and the graph has {first.plan.id_type}. "
                "Convert them to the graph's type."
            )
        if plan.bipartite and not first.plan.bipartite:
            raise InputError(
                f"{one.source.label} declares two sides, and the graph has one. Load it with bipartite=True."
            )


def _bare(plan: Plan) -> Plan:
    """Without its splits, or anything else that holds rows."""
    return Plan((), *(getattr(plan, field.name) for field in fields(Plan)[1:]))
