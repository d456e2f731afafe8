"""Planning the batches of a live graph. The first settles the columns, and how times and weights are read.

To plan a batch is to pin its files, choose its columns and cut it into splits. `plan.pinned.chosen` has each file or
table of the batch, with the columns that were chosen in it. That list is empty if the batch has no row to show any
columns.
"""

from dataclasses import dataclass, fields, replace

import pyarrow as pa

from dupin_ray.base.errors import InputError, WeightError
from dupin_ray.base.options import Reading
from dupin_ray.base.progress import log
from dupin_ray.driver.live.replay_log import Edit, SplitRecord
from dupin_ray.read.choosing.choice import ENDS
from dupin_ray.read.parsing import names
from dupin_ray.read.parsing.times import Window, window_of
from dupin_ray.read.plan import planning
from dupin_ray.read.plan.planning import BatchPattern, Chosen, PinnedPlan
from dupin_ray.read.splits.row_split import RowSplit
from dupin_ray.read.table.rows import Plan, Weights


@dataclass(frozen=True)
class FirstBatch:
    """What a graph's first batch settled for all the later ones. It holds none of its rows."""

    plan: Plan  # without its splits
    batch: BatchPattern  # its columns, and how its times were read
    why_no_weights: str | None  # the error, if weights were tried and no column could be chosen for them


def plan_first(
    edges: object, reading: Reading, weights: Weights, limits: Window, money: bool
) -> tuple[PinnedPlan, FirstBatch]:
    """Plan the graph's first rows. They lie in the window of `reading`, or if it has none, within `limits`.

    If `weights` is "try", a fault in choosing their column is not raised, but kept in the FirstBatch. `money` says
    whether a lens may read the amounts.
    """
    window = window_of(reading)
    if window is None and reading.time is not None:
        window = replace(limits, order=reading.date_order)
    if window is not None:
        window = replace(window, kept=True)  # The rows carry their times, by which they will expire.
    plan = planning.plan(
        edges, reading, "ignore" if weights == "try" else weights, batch=BatchPattern(window, money=money)
    )
    why_no_weights = None
    if weights == "try":
        try:
            plan = planning.reweigh(plan, weights)
        except WeightError as error:
            why_no_weights = str(error)
    for note in plan.notes:
        log.info("%s", note)
    return plan, FirstBatch(_without_rows(plan), _batch_like(plan), why_no_weights)


def plan_later(edges: object, reading: Reading, weights: Weights, limits: Window, first: FirstBatch) -> PinnedPlan:
    """Plan more rows, from `limits.since` on. Raise unless they have the columns and the kind of ids of the first."""
    window = first.batch.window
    if window is not None:
        window = replace(window, since=limits.since)
    if first.why_no_weights:
        weights = "ignore"
    plan = planning.plan(edges, reading, weights, batch=replace(first.batch, window=window))
    for chosen in plan.pinned.chosen:
        _check_ends(chosen, first)
    if plan.pinned.chosen:
        _check_weights(plan, first)
        _check_ids(plan, first)
    return plan


def plan_removal(pairs: object, reading: Reading, first: FirstBatch) -> PinnedPlan:
    """Plan the pairs to remove from the graph. Only their two ends are read.

    The ends' columns are found by the graph's names for them, or by its positions in rows that are as wide as its own,
    and else as in any input.
    """
    batch = replace(first.batch, window=None, removes=True, money=False)
    several_targets = reading.target if isinstance(reading.target, tuple) else None
    reading = replace(reading, source=None, target=several_targets, weight=None, time=None, skip_bad_rows=False)
    plan = planning.plan(pairs, reading, "ignore", batch=batch)
    if plan.pinned.chosen:
        _check_ids(plan, first)
    return plan


def as_edit(plan: PinnedPlan, *, removes: bool = False) -> Edit:
    """The replay log's entry for a planned batch that has not been read yet."""
    records = [SplitRecord(split) for split in plan.splits if isinstance(split, RowSplit)]
    return Edit(_without_rows(plan), records, removes=removes, has_huge_ids=_has_huge_ids(plan))


def _batch_like(plan: PinnedPlan) -> BatchPattern:
    """How later batches are to be read: with the columns of this plan's first table, and its kind of times."""
    window = plan.pinned.window
    if window is not None:
        window = replace(window, since=None, until=None)
    if not plan.pinned.chosen:
        return BatchPattern(window)
    first = plan.pinned.chosen[0]
    table = first.table
    titles = {role: str(table.key(column)) for role, column in first.columns.items()} if table.names else {}
    return BatchPattern(window, names=titles, columns=first.columns, width=table.width, money=plan.amount is not None)


def _without_rows(plan: Plan) -> Plan:
    """A plain `Plan` without splits, since those and a pinned input may hold rows that came from memory."""
    described = {field.name: getattr(plan, field.name) for field in fields(Plan)}
    return replace(Plan(**described), splits=())


def _has_huge_ids(plan: PinnedPlan) -> bool:
    """Whether some id may be too large for a signed integer."""
    if plan.id_type != pa.uint64():
        return False
    id_columns = ((chosen.table, chosen.columns[role]) for chosen in plan.pinned.chosen for role in ENDS)
    return any(table.greatest(column) >= 2**63 for table, column in id_columns if isinstance(column, int))


def _check_ends(chosen: Chosen, first: FirstBatch) -> None:
    """Raise if the columns of the two ends were guessed in a table with a header, and are not named as the graph's."""
    table = chosen.table
    own_names = [names.folded(str(table.key(chosen.columns[role]))) for role in ENDS]
    graph_names = [names.folded(first.batch.names.get(role, "")) for role in ENDS]
    if chosen.choice.guessed and table.names and all(graph_names) and own_names != graph_names:
        wanted = " and ".join(repr(first.batch.names[role]) for role in ENDS)
        raise InputError(f"{table.label} lacks the graph's columns {wanted}. Give it the same columns.")


def _check_weights(plan: PinnedPlan, first: FirstBatch) -> None:
    """Raise if only one of the batch and the graph has weights."""
    if plan.weighted != first.plan.weighted:
        label = plan.pinned.chosen[0].table.label
        has, lacks = (label, "the graph") if plan.weighted else ("The graph", label)
        raise WeightError(f"{has} has a weight column, and {lacks} has none. Give every batch the same columns.")


def _check_ids(plan: PinnedPlan, first: FirstBatch) -> None:
    """Raise if only one of the batch and the graph has binary ids, or if only the batch has two sides."""
    label = plan.pinned.chosen[0].table.label
    if (plan.id_type == pa.binary()) != (first.plan.id_type == pa.binary()):
        raise InputError(
            f"{label} has ids of type {plan.id_type}, and the graph has {first.plan.id_type}. "
            "Convert them to the graph's type."
        )
    if plan.bipartite and not first.plan.bipartite:
        raise InputError(f"{label} declares two sides, and the graph has one. Load it with bipartite=True.")
