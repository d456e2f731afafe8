"""Adding to a result its *transactions*, which are the input's rows whose two ends are in one ring.

The workers read the graph's splits again with all their columns, and hand over the rows that they find a wave at a
time. The driver keeps them in the *spool*, a temporary file. Among a live graph's splits may be *removals*, which list
pairs whose earlier rows were taken out.
"""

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
    is_addition = np.array([not pinned.removes for pinned in splits], bool)

    if result.rings and isinstance(session, Resident):
        reuse = Reuse(graph, gathering, since)
        _read_into_spool(graph, gathering, reuse.changed, is_addition & reuse.needed_splits(), most_rows)
        reuse.remember()
    elif result.rings:
        every_ring = np.ones(len(result.rings), bool)
        _read_into_spool(graph, gathering, every_ring, is_addition, most_rows)
    return _with_totals_and_file(result, gathering)


def _window_start(reading: Reading) -> int:
    """The time from which rows count as transactions, or NO_TIME if all do.

    Only with the option `history` does the graph hold rows from before the window.
    """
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
    """The split without its rows before `since`."""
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
        ring=to_numpy(values.plain(members["ring"]), np.int32) - 1,  # The table numbers rings from 1.
        bipartite=graph.layout.bipartite,
    )


def _read_into_spool(
    graph: LoadedGraph, gathering: Gathering, sought: Mask, needed: Mask, most_rows: int | None
) -> None:
    """Have the workers read the needed splits, and add the rows of the sought rings to the spool.

    `sought` has an entry for each ring, and `needed` for each of `gathering.splits`. Raise beyond `most_rows` in all.
    """
    team = graph.team
    spool = gathering.spool
    _check_limit(spool, most_rows)
    if not needed.any():
        return
    places = np.flatnonzero(needed).tolist()
    splits = _widened([gathering.splits[place].split for place in places], gathering.schema)
    gathering.columns = _columns_taken(splits)

    _create_finders(team, gathering, sought, places, splits)
    if graph.plan.columns.get("row_id") is not None:
        # A first reading finds the rows that were delivered twice, so that the waves leave out the later copies.
        team.relay(RowFinder.send_keys, RowFinder.judge_keys, RowFinder.note_duplicates)

    size = sum(split.size for split in splits)
    more = True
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
    """Have each worker create a RowFinder for its share of `splits`, which have these `places` in `gathering.splits`.

    A worker that has any split is given all the removals.
    """
    removals = [pinned.split for pinned in gathering.splits if pinned.removes]
    removals_before = np.cumsum([pinned.removes for pinned in gathering.splits])
    arguments_by_rank = []
    for share in share_out(splits, team.size):
        own = {}
        for index in share:
            place = places[index]
            own[place] = SplitToRead(splits[index], first_removal=int(removals_before[place]))
        arguments_by_rank.append((RowFinder, gathering.membership, sought, own, removals if own else []))
    team.run([Worker.create], arguments_by_rank)


def _widened(splits: Sequence[RowSplit], schema: pa.Schema) -> list[WholeSplit]:
    """The splits, made to give all their columns.

    The first time that a split of some `provenance` (a file, or files with the same columns) is widened, a sample is
    read, which may be remote. What it shows is kept, so one split of each is widened beforehand, on many threads.
    """
    one_of_each_provenance = {split.rules.provenance: split for split in splits}
    with ThreadPoolExecutor(CONNECTIONS) as pool:
        list(pool.map(lambda split: WholeSplit.of(split, schema), one_of_each_provenance.values()))
    return [WholeSplit.of(split, schema) for split in splits]


def _columns_taken(splits: Sequence[WholeSplit]) -> ColumnsTaken:
    """The columns of amounts and of times, each from the first split that has one."""
    amount = next((split.amount_column for split in splits if split.amount_column), None)
    time = next((split.time_column for split in splits if split.time_column), None)
    warnings = dict.fromkeys(warning for split in splits for warning in split.meanings.money.warnings)
    return ColumnsTaken(amount, time, None if amount else splits[0].no_amount, tuple(warnings))


def _check_limit(spool: Spool, most_rows: int | None) -> None:
    """Raise if the spool holds more than `most_rows`."""
    if most_rows is not None and spool.row_count > most_rows:
        raise OptionError(
            f"The rings hold more than {most_rows:,} transactions, which is the limit without an output. "
            "Add --output, which has no limit, or leave out --transactions."
        )


def _with_totals_and_file(result: Result, gathering: Gathering) -> Result:
    """The result with the totals, the report's figures and the Parquet file that a complete spool gives."""
    spool = gathering.spool
    columns = gathering.columns
    totals = Totals(spool, gathering.membership.ring, len(result.rings), columns.no_amount)
    rings = [replace(ring, **totals.ring_fields(index)) for index, ring in enumerate(result.rings)]
    for index, activity in enumerate(activities(spool, rings, totals)):
        rings[index] = replace(rings[index], activity=activity)
    described = {"rows": spool.row_count, "amount": columns.amount, "time": columns.time}
    return replace(
        result,
        rings=rings,
        members=totals.added_to(result.members),
        input=result.input | {"transactions": described},
        warnings=list(dict.fromkeys([*result.warnings, *columns.warnings])),
        transactions_file=as_parquet(spool, gathering.schema),
    )
