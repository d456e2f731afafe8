"""Adding to a result its rings' transactions, and all that is worked out from reading the input again.

The workers read the graph's splits again, and hand over what they find a wave at a time. Some of a live graph's splits
add no rows, but list pairs whose earlier rows were removed.
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from dupin_ray.base.arrays import U64, Mask, to_arrow
from dupin_ray.base.errors import OptionError
from dupin_ray.base.options import Reading
from dupin_ray.base.progress import advance
from dupin_ray.base.record import RINGS_DRAWN, Dealings
from dupin_ray.base.storage import CONNECTIONS
from dupin_ray.cluster.team import Team
from dupin_ray.driver.live.replay_log import PinnedSplit
from dupin_ray.driver.live.resident import Resident
from dupin_ray.driver.loading.graph import LoadedGraph, share_out
from dupin_ray.driver.session import Supervisor
from dupin_ray.driver.transactions import dealings
from dupin_ray.driver.transactions.activity import Past, activities, past_of_rings
from dupin_ray.driver.transactions.gathered import ColumnsTaken, Gathered
from dupin_ray.driver.transactions.parquet import as_parquet
from dupin_ray.driver.transactions.reuse import Reuse
from dupin_ray.driver.transactions.standouts import standouts
from dupin_ray.driver.transactions.totals import Totals
from dupin_ray.read.parsing import times
from dupin_ray.read.splits.row_split import RowSplit
from dupin_ray.read.splits.whole_rows import WholeSplit, whole_schema
from dupin_ray.result import Result
from dupin_ray.worker.transactions.census import RingCensus
from dupin_ray.worker.transactions.finder import RowFinder, Sought, SplitToRead
from dupin_ray.worker.transactions.membership import INSIDE, RingMembership, id_hashes
from dupin_ray.worker.worker import Worker

MOST_UNSTORED = 1_000_000  # transactions of a result that has no output, and so can only be used from memory
WAVE_BYTES = 1 << 25  # of rows, which all the workers together hand over at a time
SAMPLE_ROWS = 50_000  # about the most that the sample of the window has


def with_transactions(
    result: Result, session: Supervisor, graph: LoadedGraph, reading: Reading, *, stored: bool
) -> Result:
    """Add the transactions, and what they tell of each ring and member. `stored` says that the result has an output."""
    since = _window_start(reading, graph.plan.dated)
    splits = _pinned_splits(session, graph, since)
    with_all_rows = tuple(index for index, ring in enumerate(result.rings) if ring.with_all_rows)
    membership = RingMembership.of(result.members, graph.layout, result.counterparties)
    gathered = Gathered(
        replace(membership, with_all_rows=with_all_rows),
        splits,
        whole_schema([pinned.split for pinned in splits if not pinned.removes]),
        ring_count=len(result.rings),
        sample_rate=2.0 ** -math.ceil(math.log2(max(result.input["rows"] / SAMPLE_ROWS, 1))),
    )
    most_rows = None if stored else MOST_UNSTORED
    has_dealings = graph.layout.targets is None  # Nobody pays a device or a card.
    every_ring = np.ones(len(result.rings), bool)
    past = None

    if result.rings and isinstance(session, Resident):
        graph.team.defer(Worker.create, RingCensus, gathered.membership, since)
        reuse = Reuse(graph, gathered)
        gathered.give_up_beyond_limit(np.sum(graph.team.call(RingCensus.count_dealings), axis=0))
        dealings_by_split = [has_dealings & (reuse.is_new_ring | is_new) for is_new in reuse.is_new_split]
        _read(graph, gathered, reuse.changed, dealings_by_split, reuse.needed_splits(has_dealings), most_rows)
        reuse.remember()
        if reading.past_microseconds:
            drawn = min(len(result.rings), RINGS_DRAWN)
            dated = gathered.columns.dated
            past = past_of_rings(graph.team, session.pinned_splits(), drawn, since, reading.past_microseconds, dated)
        graph.team.drop(RingCensus)
    elif result.rings:
        graph.team.defer(Worker.create, RingCensus, gathered.membership, since)
        outer_edges = graph.team.relay(RingCensus.name_parties, RingCensus.count_outer_edges)
        gathered.give_up_beyond_limit(np.sum(outer_edges, axis=0))
        graph.team.drop(RingCensus)
        dealings_by_split = [has_dealings & every_ring] * len(splits)
        _read(graph, gathered, every_ring, dealings_by_split, np.ones(len(splits), bool), most_rows)
    return _described(result, gathered, has_dealings, past)


def dealings_of_account(
    account: pa.Table, session: Resident, graph: LoadedGraph, reading: Reading
) -> tuple[Dealings | None, Dealings | None]:
    """What came into one account in the window and what left it, or Nones where a ring would have no dealings either.

    `account` is one row with the columns that name a member. Only the splits that can hold its rows are read.
    """
    if graph.layout.targets:
        return None, None
    since = _window_start(reading, graph.plan.dated)
    splits = _pinned_splits(session, graph, since)
    alone = RingMembership.of(account.append_column("ring", to_arrow(np.ones(1, np.int32))), graph.layout)
    schema = whole_schema([pinned.split for pinned in splits if not pinned.removes])
    gathered = Gathered(alone, splits, schema, ring_count=1, sample_rate=0)
    gathered.is_sampled[:] = True
    its_ring = np.ones(1, bool)
    oldest, newest = np.array([(pinned.oldest, pinned.newest) for pinned in splits], np.int64).T
    graph.team.defer(Worker.create, RingCensus, alone, since)
    graph.team.relay(RingCensus.name_parties, RingCensus.count)
    needed = np.any(graph.team.call(RingCensus.periods_with_dealings, its_ring, oldest, newest), axis=0)
    graph.team.drop(RingCensus)
    _read(graph, gathered, ~its_ring, [its_ring] * len(splits), needed, most_rows=None)
    (both_ways,) = dealings.dealings_by_ring(gathered.dealings, ~gathered.too_busy)
    return both_ways or (None, None)


def _window_start(reading: Reading, dated: bool | None) -> int:
    """The time from which rows count as transactions, or NO_TIME if all do.

    Only with the option `history` does the graph hold rows from before the window.
    """
    window = None if reading.history is None else times.window_of(reading, dated)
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


def _read(
    graph: LoadedGraph,
    gathered: Gathered,
    transactions: Mask,
    dealings_by_split: Sequence[Mask],
    needed: Mask,
    most_rows: int | None,
) -> None:
    """Have the workers read the `needed` splits, for the transactions and the dealings of the rings that are sought.

    Every split that is read is sampled once. If that leaves the sample without half of the input, the rest is read too.
    Raise beyond `most_rows` transactions in all.
    """
    team = graph.team
    _check_limit(gathered, most_rows)
    sizes = np.array([pinned.split.size for pinned in gathered.splits], np.int64)
    is_addition = np.array([not pinned.removes for pinned in gathered.splits], bool)
    is_unsampled = is_addition & ~needed & ~gathered.is_sampled
    if 2 * sizes[is_unsampled].sum() > sizes[is_addition].sum():
        needed = needed | is_unsampled
    places = np.flatnonzero(needed & is_addition).tolist()
    if not places:
        return
    splits = _widened([gathered.splits[place].split for place in places], gathered.schema)
    gathered.columns = _columns_taken(splits)

    removals_before = np.cumsum([pinned.removes for pinned in gathered.splits])
    to_read = {}
    for place, split in zip(places, splits, strict=True):
        sought = Sought(
            transactions, dealings_by_split[place], 0 if gathered.is_sampled[place] else gathered.sample_rate
        )
        to_read[place] = SplitToRead(split, sought, first_removal=int(removals_before[place]))
    _create_finders(team, gathered, to_read, graph.layout.secret)
    if graph.plan.columns.get("row_id") is not None:
        # A first reading finds the rows that were delivered twice, so that the waves leave out the later copies.
        team.relay(RowFinder.send_fingerprints, RowFinder.find_duplicates, RowFinder.note_duplicates)

    more = True
    while more:
        waves = team.call(RowFinder.next_wave, WAVE_BYTES // team.size, gathered.too_busy)
        for wave in waves:
            for found in wave.found:
                gathered.add(found)
        _check_limit(gathered, most_rows)
        advance("Transactions", sum(wave.size_read for wave in waves), int(sizes[places].sum()))
        more = any(wave.more for wave in waves)
    gathered.is_sampled[places] = True
    team.drop(RowFinder)


def _create_finders(team: Team, gathered: Gathered, to_read: dict[int, SplitToRead], secret: U64) -> None:
    """Have each worker create a RowFinder for its share of `to_read`. One that has any split gets all the removals."""
    removals = [pinned.split for pinned in gathered.splits if pinned.removes]
    places = list(to_read)
    arguments_by_rank = []
    for share in share_out([one.split for one in to_read.values()], team.size):
        own = {places[index]: to_read[places[index]] for index in share}
        arguments_by_rank.append((RowFinder, gathered.membership, own, removals if own else [], secret))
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
    """The columns of amounts, of currencies and of times, each from the first split that has one."""
    found = [split.transaction_columns for split in splits]
    amount = next((one.amount.title for one in found if one.amount), None)
    of_money = [warning for one in found for warning in one.money.warnings]
    of_times = [one.time_warning for one in found if one.time_warning]
    return ColumnsTaken(
        amount=amount,
        currency=next((one.currency.title for one in found if one.currency), None),
        time=next((one.time.title for one in found if one.time), None),
        no_amount=None if amount else found[0].money.no_amount,
        warnings=tuple(dict.fromkeys([*of_money, *of_times[:1]])),
        dated=all(split.dated for split in splits),
    )


def _check_limit(gathered: Gathered, most_rows: int | None) -> None:
    """Raise if there are more than `most_rows` transactions."""
    if most_rows is not None and gathered.transactions.row_count > most_rows:
        raise OptionError(
            f"The rings hold more than {most_rows:,} transactions, which is the limit without an output. "
            "Add --output, which has no limit, or leave out --transactions."
        )


def _described(result: Result, gathered: Gathered, has_dealings: bool, past: Past | None) -> Result:
    """The result with all that a complete gathering tells, and with the Parquet file."""
    spool, membership, columns = gathered.transactions, gathered.membership, gathered.columns
    totals = Totals(
        spool, membership.ring[: membership.member_count], len(result.rings), columns.no_amount, columns.dated
    )
    dealings_by_ring = dealings.dealings_by_ring(gathered.dealings, has_dealings & ~gathered.too_busy)
    sentences = standouts(
        spool,
        sorted(gathered.sample, key=lambda part: part.place),
        member_hashes=id_hashes(membership.ids)[(membership.direction == INSIDE) & ~membership.is_target],
        passed_over=_columns_with_roles(result, columns),
    )
    rings = []
    for index, ring in enumerate(result.rings):
        fields: dict[str, Any] = totals.ring_fields(index) | {"stands_out": sentences[index]}
        if both_ways := dealings_by_ring[index]:
            fields["incoming"], fields["outgoing"] = both_ways
        elif has_dealings and gathered.too_busy[index]:
            remark = f"Its members have over {dealings.MOST_DEALINGS:,} rows with outsiders, which are not added up."
            fields["remark"] = " ".join(filter(None, [fields["remark"], remark]))
        rings.append(replace(ring, **fields))
    for index, activity in enumerate(activities(spool, membership, totals, past)):
        rings[index] = replace(rings[index], activity=activity)
    has_outsiders = result.counterparties is not None or bool(membership.with_all_rows)
    described = {"rows": spool.row_count, "amount": columns.amount, "time": columns.time}
    return replace(
        result,
        rings=rings,
        members=totals.added_to(result.members),
        input=result.input | {"transactions": described},
        warnings=list(dict.fromkeys([*result.warnings, *columns.warnings])),
        transactions_file=as_parquet(spool, gathered.schema, with_direction=has_outsiders),
    )


def _columns_with_roles(result: Result, columns: ColumnsTaken) -> set[str]:
    """The names of the input's columns that are the ends, the row's id, the money or the time."""
    taken = [result.input["columns"].get(role) for role in ("source", "target", "row_id")]
    ends = [one for column in taken for one in (column if isinstance(column, list | tuple) else [column])]
    named = [f"column{one}" if isinstance(one, int) else one for one in ends]
    return {name for name in (*named, columns.amount, columns.currency, columns.time) if name}
