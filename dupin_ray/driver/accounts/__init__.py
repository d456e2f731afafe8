"""`--known` and `--accounts`: what a result says of accounts that need not be in any ring.

Both work on the graph's distinct pairs, which `links.py` has the workers list. `nearness.py` spreads suspicion over
them, and `table.py` has the workers write a row for every account.
"""

from collections.abc import Sequence

from dupin_ray.base.record import AccountFiles
from dupin_ray.driver.accounts.links import build_links
from dupin_ray.driver.accounts.nearness import with_nearness
from dupin_ray.driver.accounts.table import account_files, with_account_files
from dupin_ray.driver.loading.graph import LoadedGraph
from dupin_ray.read.table.rows import VertexList
from dupin_ray.result import Result
from dupin_ray.worker.accounts.links import Period

__all__ = ["account_files", "with_accounts"]


def with_accounts(
    result: Result, graph: LoadedGraph, period: Period | None, known: Sequence[VertexList], files: AccountFiles | None
) -> Result:
    """Add the nearness to the accounts in the `known` lists if there are any, and write `files` if they are given."""
    if result.input["edges"]:
        build_links(graph.team, period, with_past=bool(known), counting=files is not None)
    if known:
        result = with_nearness(result, graph, known)
    if files is not None:
        result = with_account_files(result, graph, files, period)
    graph.tidy()
    return result
