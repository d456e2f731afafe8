"""From a result and the graph that gave it to the same result with its transactions."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.base.arrays import Mask, to_numpy
from dupin_ray.base.errors import OptionError
from dupin_ray.base.options import Reading
from dupin_ray.base.progress import advance
from dupin_ray.base.storage import CONNECTIONS
from dupin_ray.cluster.team import Team
from dupin_ray.driver.live.history import PinnedSplit
from dupin_ray.driver.live.resident import Resident
from dupin_ray.driver.loading import LoadedGraph, share_out
from dupin_ray.driver.session import Supervisor
from dupin_ray.driver.transactions.activity import activities
from dupin_ray.driver.transactions.parquet import as_parquet
from dupin_ray.driver.transactions.reuse import ColumnsTaken, Gathering, Reuse
from dupin_ray.driver.transactions.spool import Spool
from dupin_ray.driver.transactions.totals import Totals
from dupin_ray.read.splits import RowSplit
from dupin_ray.read.table import times, values
from dupin_ray.read.table.columns import is_true
from dupin_ray.read.whole import WholeSplit, whole_schema
from dupin_ray.result import Result
from dupin_ray.worker.transactions.finder import RowFinder, SplitToRead
from dupin_ray.worker.transactions.membership import RingMembership
from dupin_ray.worker.worker import Worker

MOST_UNSTORED = 1_000_000  # transactions of a result that has no output, and so can only be used from memory
WAVE_BYTES = 1 << 25  # of rows, which all the workers together hand over at a time


def with_transactions(
    result: Result, session: Supervisor, graph: LoadedGraph, reading: Reading, *, stored: bool
) -> Result:
    """Add the transactions, and their totals for each ring and member. `stored` says that the result has an output."""
    since = _window_start(reading)
    splits = _pinned_splits(session, graph, since)
    schema = whole_schema([pinned.split for pinned in splits if not pinned.removes])
    gathering = Gathering(_membership(result.members, graph), splits, schema, Spool(len(result.rings)))
    most_rows = None if stored else MOST_UNSTORED
    has_rows = np.array([not pinned.removes for pinned in splits], bool)

    if result.rings and isinstance(session, Resident):
        reuse = Reuse(graph, gathering, since)
        _read(graph, gathering, reuse.changed, has_rows & reuse.needed_splits(), most_rows)
        reuse.remember()
    elif result.rings:
        _read(graph, gathering, np.ones(len(result.rings), bool), has_rows, most_rows)
    return _completed(result, gathering)


def _window_start(reading: Reading) -> int:
    """With a history the graph holds earlier rows too, which are no ring's evidence. Otherwise all its rows count."""
    window = None if reading.history is None else times.window_of(reading)
    return times.NO_TIME if window is None or window.since is None else window.since


def _pinned_splits(session: Supervisor, graph: LoadedGraph, since: int) -> list[PinnedSplit]:
    """The graph's splits, cut down to their rows from `since` on."""
    if isinstance(session, Resident):
        splits = session.pinned_splits()
    else:
        row_splits = [split for split in graph.plan.splits if isinstance(split, RowSplit)]
        splits = [PinnedSplit(split, oldest=times.NO_TIME, newest=times.NO_TIME, removes=False) for split in row_splits]
    if since == times.NO_TIME:
        return splits
    # A removal has no times, and always stays.
    reaching = [pinned for pinned in splits if pinned.newest == times.NO_TIME or pinned.newest >= since]
    return [_narrowed(pinned, since) for pinned in reaching]


def _narrowed(pinned: PinnedSplit, since: int) -> PinnedSplit:
    rules = pinned.split.rules
    if rules.window is None or (rules.window.since is not None and rules.window.since >= since):
        return pinned
    rules = replace(rules, window=replace(rules.window, since=since))
    return pinned._replace(split=replace(pinned.split, rules=rules))


def _membership(members: pa.Table, graph: LoadedGraph) -> RingMembership:
    """The members with their ids as the readers give them, which is how the workers will meet them."""
    ids, _ = values.ids(values.plain(members["id"]))
    if graph.plan.targets:
        ids = graph.plan.targets.prefixed(ids, values.plain(members["column"]))
    return RingMembership(
        ids=ids,
        is_target=is_true(pc.starts_with(values.plain(members["side"]), "target")),
        ring=to_numpy(values.plain(members["ring"]), np.int32) - 1,
        bipartite=graph.layout.bipartite,
    )


def _read(graph: LoadedGraph, gathering: Gathering, sought: Mask, needed: Mask, most_rows: int | None) -> None:
    """Have the workers read the needed splits, and add the rows of the sought rings to the spool."""
    team, spool = graph.team, gathering.spool
    _check_limit(spool, most_rows)
    if not needed.any():
        return
    places = np.flatnonzero(needed).tolist()
    splits = _widened([gathering.splits[place].split for place in places], gathering.schema)
    gathering.columns = _columns_taken(splits)

    _create_finders(team, gathering, sought, places, splits)
    if graph.plan.columns.get("row_id") is not None:
        team.relay(RowFinder.send_keys, RowFinder.judge_keys, RowFinder.note_duplicates)

    size, more = sum(split.size for split in splits), True
    while more:
        waves = team.call(RowFinder.next_wave, WAVE_BYTES // team.size)
        for wave in waves:
            for found in wave.found:
                spool.add(found)
        _check_limit(spool, most_rows)
        advance("Transactions", sum(wave.size_read for wave in waves), size)
        more = any(wave.more for wave in waves)
    team.drop(RowFinder)


def _create_finders(
    team: Team, gathering: Gathering, sought: Mask, places: Sequence[int], splits: Sequence[WholeSplit]
) -> None:
    """Share out `splits`, which have those `places` in the input. A worker with any split reads all the removals."""
    removals = [pinned.split for pinned in gathering.splits if pinned.removes]
    removals_before = np.cumsum([pinned.removes for pinned in gathering.splits])
    arguments_by_rank = []
    for share in share_out(splits, team.size):
        own = {places[i]: SplitToRead(splits[i], first_removal=int(removals_before[places[i]])) for i in share}
        arguments_by_rank.append((RowFinder, gathering.membership, sought, own, removals if own else []))
    team.run([Worker.create], arguments_by_rank)


def _widened(splits: Sequence[RowSplit], schema: pa.Schema) -> list[WholeSplit]:
    """Widening a file's first split looks at a sample of the file, which may be remote. So those go side by side."""
    one_of_each_file = {split.rules.provenance: split for split in splits}
    with ThreadPoolExecutor(CONNECTIONS) as pool:
        list(pool.map(lambda split: WholeSplit.of(split, schema), one_of_each_file.values()))
    return [WholeSplit.of(split, schema) for split in splits]


def _columns_taken(splits: Sequence[WholeSplit]) -> ColumnsTaken:
    """Those of the first files that have any."""
    amount = next((split.amount_column for split in splits if split.amount_column), None)
    time = next((split.time_column for split in splits if split.time_column), None)
    return ColumnsTaken(amount, time, no_amount=None if amount else splits[0].no_amount)


def _check_limit(spool: Spool, most_rows: int | None) -> None:
    if most_rows is not None and spool.row_count > most_rows:
        raise OptionError(
            f"The rings hold more than {most_rows:,} transactions, which is the limit without an output. "
            "Add --output, which has no limit, or leave out --transactions."
        )


def _completed(result: Result, gathering: Gathering) -> Result:
    """The result with all that follows from a whole spool."""
    spool, columns = gathering.spool, gathering.columns
    totals = Totals(spool, gathering.membership.ring, len(result.rings), columns.no_amount)
    rings = [replace(ring, **totals.ring_fields(index)) for index, ring in enumerate(result.rings)]
    for index, activity in enumerate(activities(spool, rings, totals)):
        rings[index] = replace(rings[index], activity=activity)
    told = {"rows": spool.row_count, "amount": columns.amount, "time": columns.time}
    return replace(
        result,
        rings=rings,
        members=totals.added_to(result.members),
        input=result.input | {"transactions": told},
        transactions_file=as_parquet(spool, gathering.schema),
    )
