"""A folder of results whose names sort by time, and what is new from one to the next."""

import logging
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.base.errors import OutputError
from dupin_ray.show import tables
from dupin_ray.write import stored
from dupin_ray.write.folder import MEMBERS, Folder

log = logging.getLogger(__name__)


def last_complete_run(runs: Folder, names: Iterable[str]) -> tuple[str | None, pa.Table | None, list[str]]:
    """The name and members of the latest whole result among `names`, and any warnings."""
    warnings: list[str] = []
    for name in sorted(names, reverse=True):
        folder = runs.child(name)
        try:
            if stored.holds_result(folder):
                return name, tables.from_parquet(stored.read_files(folder, [MEMBERS])[1][MEMBERS]), warnings
        except OutputError as error:
            warnings.append(f"The run {name} is passed over in marking new members. {error}")
            log.warning(warnings[-1])
    return None, None, warnings


def compare(members: pa.Table, before: pa.Table | None) -> tuple[pa.Table, dict[str, int]]:
    """Add the column `new`, and count who came and who went. Moving from one ring to another is neither."""
    now = _keys(members)
    earlier = now[:0] if before is None else _keys(before)
    new = pc.invert(pc.is_in(now, earlier))
    stayed = len(now) - new.true_count
    return members.append_column("new", new), {"new": new.true_count, "gone": len(earlier) - stayed}


def _keys(members: pa.Table) -> pa.Array:
    """Side and id as text, since the ids of one window may be integers and those of the next strings."""
    side = members["side"].cast(pa.large_string()).fill_null("")
    colon = pa.scalar(":", pa.large_string())
    return pc.binary_join_element_wise(side, tables.as_text(members["id"]), colon).combine_chunks()
