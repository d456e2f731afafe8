"""The summary of a result, as strict JSON without credentials."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import is_dataclass
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from dupin_ray.base.record import Record, Ring
from dupin_ray.base.scratch import ScratchFile
from dupin_ray.base.storage import redact
from dupin_ray.base.version import __version__
from dupin_ray.show.tables import as_text

FORMAT = 1  # This version of the stored format rises only with a change that an older reader would misread.
# Every summary has these fields of each Ring.
RING_FIELDS = ("ring", "size", "density", "upper_bound", "converged", "rounds", "trims", "passes", "components")
# A summary has the fields of one of these groups only if some ring has a value for one of them.
OPTIONAL_RING_FIELDS = (
    ("surprise", "edges", "expected_edges"),
    ("reason", "explanation"),
    ("reasons",),
    ("case", "opened", "change", "verdict"),
    ("rows", "amount", "currency", "first", "last", "remark"),
    ("money", "incoming", "outgoing", "stands_out"),
    ("known",),
)
STEP_FIELDS = ("kind", "size", "density")
NEAREST_LISTED = 100


def summarize(
    result: Record, storage_options: Mapping[str, Any] | None = None, *, traces: bool = False
) -> dict[str, Any]:
    """Return all of a result but its tables, with the secrets of `storage_options` hidden.

    The steps of each ring's search are included only with `traces`.
    """
    names = _ring_fields(result.rings)
    rings = [{name: getattr(ring, name) for name in names} for ring in result.rings]
    if traces:
        for entry, ring in zip(rings, result.rings, strict=True):
            entry["trace"] = [{name: getattr(step, name) for name in STEP_FIELDS} for step in ring.trace]
    settings = {name: value for name, value in result.settings.items() if name != "storage_options"}
    seconds = result.seconds | {"write": result.seconds.get("write", 0.0)}  # An unwritten result has this phase too.
    summary = {
        "format": FORMAT,
        "version": __version__,
        "settings": for_json(settings),
        "input": for_json(result.input, storage_options),
        "rings": for_json(rings),
        "seconds": for_json(seconds),
        "cluster": for_json(result.cluster, storage_options),
        "warnings": for_json(result.warnings, storage_options),
    }
    if result.schedule is not None:
        summary["schedule"] = for_json(result.schedule)
    if result.nearest is not None:
        summary["nearest"] = rows_for_json(result.nearest.slice(0, NEAREST_LISTED))
    return summary


def rows_for_json(table: pa.Table) -> list[dict[str, Any]]:
    """Return a table's rows. Values of a type that JSON lacks, such as ids that are bytes, become text."""

    def plain(column: pa.Array) -> pa.Array:
        kind = column.type
        if pa.types.is_list(kind):
            return pa.ListArray.from_arrays(column.offsets, plain(column.values), mask=column.is_null())
        is_plain = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)
        return column if is_plain else as_text(pa.chunked_array([column])).combine_chunks()

    columns = [plain(column.combine_chunks()) for column in table.columns]
    return list(for_json(pa.Table.from_arrays(columns, table.column_names).to_pylist()))


def fingerprint(content: ScratchFile) -> dict[str, Any]:
    """Return a file's size and digest. The stored summary records them, so that a mixed or damaged folder shows."""
    return {"bytes": content.size, "sha256": content.sha256()}


def _ring_fields(rings: Sequence[Ring]) -> list[str]:
    """Return the names of the fields that the summary gives for each of these rings."""
    names = list(RING_FIELDS)
    for group in OPTIONAL_RING_FIELDS:
        if any(getattr(ring, name) is not None for ring in rings for name in group):
            names += group
    return names


def for_json(value: Any, storage_options: Mapping[str, Any] | None = None) -> Any:
    """Return `value` in the types of JSON, with null for what is not finite, and with no secret in any text."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, Mapping):
        return {str(name): for_json(inner, storage_options) for name, inner in value.items()}
    if isinstance(value, list | tuple):
        return [for_json(inner, storage_options) for inner in value]
    if isinstance(value, date):
        return value.isoformat()
    return redact(os.fspath(value) if isinstance(value, os.PathLike) else value, storage_options)
