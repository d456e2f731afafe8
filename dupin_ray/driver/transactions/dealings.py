"""Who pays each ring and whom it pays: the totals of its rows with outsiders, and the largest of those outsiders."""

from collections import defaultdict

import numpy as np

from dupin_ray.base.arrays import Mask, places_in_groups, to_arrow
from dupin_ray.base.record import Dealings, Outsider
from dupin_ray.driver.rings.members import id_places
from dupin_ray.driver.transactions.money import CurrencyOrder, money_by_group, sums_by_key
from dupin_ray.driver.transactions.spool import Batch, Spool
from dupin_ray.read.parsing import values
from dupin_ray.worker.row_ids import duplicates_within
from dupin_ray.worker.transactions.membership import DIRECTIONS, IN, OUT

MOST_DEALINGS = 1_000_000  # of one ring. One with more holds a giant merchant, whose customers say nothing of the ring
LARGEST = 5  # outsiders are named in each direction
NO_DEALINGS = Dealings(rows=0, accounts=0, money=(), largest=())


def dealings_by_ring(spool: Spool, wanted: Mask) -> list[tuple[Dealings, Dealings] | None]:
    """For each wanted ring what came in and what went out, from the spool of dealings, and None for any other."""
    currencies = CurrencyOrder(spool.currencies)
    found: dict[int, Dealings] = {}  # by group, which is a ring and a direction in one number
    for batch in spool.whole_rings(wanted):
        found |= _add_up(batch, currencies)

    def of(ring: int, direction: int) -> Dealings:
        return found.get(ring * len(DIRECTIONS) + direction, NO_DEALINGS)

    return [(of(ring, IN), of(ring, OUT)) if is_wanted else None for ring, is_wanted in enumerate(wanted)]


def _add_up(batch: Batch, currencies: CurrencyOrder) -> dict[int, Dealings]:
    """The Dealings of each group in a batch that holds whole rings."""
    encoded = batch.rows["outsider"].combine_chunks().dictionary_encode()
    ids = encoded.dictionary
    edges, outsiders = batch.edges, values.numbers(encoded.indices)
    if "fingerprint" in batch.rows.column_names:
        kept = ~duplicates_within(values.numbers(batch.rows["fingerprint"].combine_chunks()), edges["ring"])
        edges, outsiders = edges[kept], outsiders[kept]
    groups = edges["ring"].astype(np.int64) * len(DIRECTIONS) + edges["direction"]
    money = money_by_group(lambda: [(groups, edges)], currencies)

    # Make an entry of each outsider's rows in each group and currency.
    pairs, pair_of_row = np.unique(groups * len(ids) + outsiders, return_inverse=True)
    keys = currencies.keys(pair_of_row, edges)
    entries, sums, readable = sums_by_key(lambda: [(keys, edges["amount"])])
    rows = np.bincount(np.searchsorted(entries, keys))
    entry_pairs, entry_currencies = np.divmod(entries, len(currencies.names))
    entry_groups, entry_outsiders = np.divmod(pairs[entry_pairs], len(ids))
    has_sum = (readable > 0) & np.isfinite(sums)
    order = np.lexsort((id_places(ids)[entry_outsiders], -rows, -np.where(has_sum, np.abs(sums), 0), entry_groups))
    order = order[places_in_groups(entry_groups[order]) < LARGEST]

    largest = defaultdict(list)
    for entry, name in zip(order.tolist(), ids.take(to_arrow(entry_outsiders[order])).to_pylist(), strict=True):
        amount = float(sums[entry]) if has_sum[entry] else None
        currency = currencies.names[entry_currencies[entry]]
        largest[int(entry_groups[entry])].append(Outsider(name, int(rows[entry]), amount, currency))
    rows_of_group, accounts_of_group = np.bincount(groups), np.bincount(pairs // len(ids))
    return {
        group: Dealings(int(rows_of_group[group]), int(accounts_of_group[group]), money.get(group, ()), tuple(named))
        for group, named in largest.items()
    }
