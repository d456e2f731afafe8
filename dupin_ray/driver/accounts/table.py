"""`--accounts`: have the workers write a row for every account, which `write/accounts.py` later publishes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from dupin_ray.base.arrays import F64, to_numpy
from dupin_ray.base.options import Output, Reading
from dupin_ray.base.record import AccountFiles
from dupin_ray.cluster.team import Team
from dupin_ray.driver.accounts.links import sum_over_neighbours
from dupin_ray.driver.loading.graph import LoadedGraph
from dupin_ray.result import Result
from dupin_ray.worker.accounts.links import LinkBuilder, Period
from dupin_ray.worker.accounts.table import ONE, WINDOW_DEGREE, WINDOW_ROWS, AccountWriter, accounts_table
from dupin_ray.worker.transactions.membership import RingMembership
from dupin_ray.worker.worker import Worker
from dupin_ray.write import accounts


@contextmanager
def account_files(team: Team, output: Output, reading: Reading) -> Iterator[AccountFiles | None]:
    """Give the block a place for the workers' files if they are asked for, and clear it if the block fails.

    Raise at once unless every worker can write there.
    """
    if not output.accounts:
        yield None
        return
    files = accounts.new_files(output.output, reading.storage_options)
    try:
        team.defer(Worker.create, AccountWriter, files)
        team.call(AccountWriter.try_writing)
        accounts.check_probes(files, team.size)
        yield files
    except BaseException:
        accounts.discard(files)
        raise


def with_account_files(result: Result, graph: LoadedGraph, files: AccountFiles, period: Period | None) -> Result:
    """Have the workers write their accounts. Their Links must have the window's rows."""
    team = graph.team
    if not result.input["edges"]:  # A folder without any file would be no table to its readers.
        names = [name for name in ("id", "side", "column") if name in result.members.column_names]
        empty = accounts_table({name: result.members[name].combine_chunks() for name in names})
        files.fingerprints = dict([accounts.put_part(files, rank=0, number=0, table=empty)])
        return replace(result, account_files=files)
    team.defer(Worker.create, AccountWriter, files)
    team.defer(AccountWriter.begin)
    sum_over_neighbours(team, ONE, into=WINDOW_DEGREE, weight="in window")
    sum_over_neighbours(team, ONE, into=WINDOW_ROWS, weight="window rows")
    has_past = period is not None and period.past_from < period.since
    if has_past:
        team.relay(LinkBuilder.tell_past, LinkBuilder.note_past)
    membership = RingMembership.of(result.members, graph.layout)
    written = team.call(AccountWriter.write, membership, _scores(result), "known" in result.input, has_past)
    files.fingerprints = {name: fingerprint for own in written for name, fingerprint in own.items()}
    return replace(result, account_files=files)


def _scores(result: Result) -> F64:
    """For each member, a score that compares across rings.

    It is the ring's surprise, or else its density. A member whose own score is below the ring's median gets less, in
    proportion.
    """
    own = to_numpy(result.members["score"].combine_chunks(), np.float64)
    sizes = np.array([ring.size for ring in result.rings], np.int64)
    strengths = np.array([ring.density if ring.surprise is None else ring.surprise for ring in result.rings])
    medians = np.repeat(own[np.cumsum(sizes) - sizes + (sizes - 1) // 2], sizes)  # A ring's scores are in order.
    shares = np.divide(own, medians, out=np.ones(len(own)), where=own < medians)
    return np.repeat(strengths, sizes) * shares
