"""Small timed tables for the lenses: honest payments over four weeks, the last being the window, and rings in them."""

import numpy as np
import pyarrow as pa

import dupin_ray as dr

MINUTE = 60_000_000  # in microseconds, as are all times here
HOUR = 60 * MINUTE
DAY = 24 * HOUR
START = int(np.datetime64("2026-01-01", "us").astype(np.int64))
SINCE, UNTIL = START + 21 * DAY, START + 28 * DAY
NEW = 10**6  # No honest id is as high.
MERCHANTS = 200  # They have the ids from 0, and the customers follow.
JUDGED = {"metric": "surprise", "top": "all", "time": "time", "since": "2026-01-22", "history": "21d"}


def rows_of(source, target, time, **columns):
    """A table from columns of one length, or single values."""
    given = {"source": source, "target": target, "time": time, **columns}
    arrays = dict(zip(given, np.broadcast_arrays(*map(np.atleast_1d, given.values())), strict=True))
    arrays["time"] = arrays["time"].astype("datetime64[us]")
    if "amount" in arrays:
        arrays["amount"] = arrays["amount"].astype(np.float64)
    return pa.table({name: np.ascontiguousarray(values) for name, values in arrays.items()})


def shoppers(rows, seed=0, amounts=False):
    """Customers who pay merchants at random, the first merchants most. Nobody both pays and is paid."""
    rng = np.random.default_rng(seed)
    ends = MERCHANTS + rng.integers(rows // 8, size=rows), (MERCHANTS * rng.random(rows) ** 3).astype(np.int64)
    more = {"amount": rng.lognormal(3, 1, rows).round(2)} if amounts else {}
    return rows_of(*ends, rng.integers(START, UNTIL, rows), **more)


def all_pairs(sources, targets, since=SINCE, until=UNTIL, times=1, **columns):
    """Each source pays each target so many times, at random moments."""
    source, target = (ids.ravel().repeat(times) for ids in np.meshgrid(sources, targets))
    return rows_of(source, target, np.random.default_rng(len(source)).integers(since, until, len(source)), **columns)


def lockstep(sources, targets, since):
    """The sources pay one target after the other, ten hours apart, each within ten minutes."""
    starts = since + 10 * HOUR * np.arange(len(targets))
    visits = zip(targets, starts, strict=True)
    return pa.concat_tables(all_pairs(sources, [target], start, start + 10 * MINUTE) for target, start in visits)


def joined(*tables):
    return pa.concat_tables(tables, promote_options="default")


def judged(*tables, **options):
    return dr.detect(joined(*tables), **JUDGED | options)


def ids_by_ring(result):
    """The set of member ids of each ring, in order."""
    rings = [set() for _ in result.rings]
    for ring, member in zip(result.members["ring"].to_pylist(), result.members["id"].to_pylist(), strict=True):
        rings[ring - 1].add(member)
    return rings


def ring_with(result, ids):
    """The ring that has at least four fifths of these ids, or None."""
    found = zip(result.rings, ids_by_ring(result), strict=True)
    return next((ring for ring, own in found if len(own & set(ids)) >= 0.8 * len(ids)), None)
