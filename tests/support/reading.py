"""What the tests of the readers share, and the contract that every batch must keep."""

import pickle
import shlex

import numpy as np
import pyarrow as pa

from dupin_ray.base.options import Reading
from dupin_ray.read.parsing import values
from dupin_ray.read.plan.planning import plan

_PAIRS = "ann bo, bo cy, cy ann, ann di, di bo, cy di, ed ann, ed flo, gus flo, hal gus, hal bo, ivy hal"
EDGES = [tuple(pair.split()) for pair in _PAIRS.split(",")]
AMOUNTS = [120.5, 80, 95.25, 60, 70, 110, 5, 12, 7.5, 3, 9, 4]
PAYMENTS = [(u, v, w) for (u, v), w in zip(EDGES, AMOUNTS, strict=True)]
ID_TYPES = (pa.int64(), pa.uint64(), pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


def batches_of(planned):
    """Read every split as a worker would, and check each batch against the contract."""
    batches = [batch for split in planned.splits for batch in pickle.loads(pickle.dumps(split)).batches()]
    for batch in batches:
        for ids in map(values.plain, (batch.source, batch.target)):
            assert ids.type in ID_TYPES and ids.null_count == 0 and len(ids) == len(batch.source)
            ids.validate(full=True)
            ids.cast(planned.id_type)
        assert (batch.weight is not None) == planned.weighted
        assert batch.weight is None or (batch.weight.dtype == np.float64 and len(batch.weight) == len(batch.source))
    return batches


def rows_of(planned):
    """The rows of a plan, with ids as text."""
    rows = []
    for batch in batches_of(planned):
        ends = [map(str, ids.to_pylist()) for ids in (batch.source, batch.target)]
        rows += zip(*ends, *([batch.weight.tolist()] if planned.weighted else []), strict=True)
    return rows


def read(edges, weights="require", **options):
    return rows_of(plan(edges, Reading(**options), weights))


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def pasted(message):
    """The options that a message ends with, as keywords of `detect`."""
    start = min(place for flag in (" --where ", " --column ") if (place := message.find(flag)) >= 0)
    arguments = shlex.split(message[start:])
    options = {}
    for flag, value in zip(arguments[::2], arguments[1::2], strict=True):
        if flag == "--column":
            name, _, sql = value.partition("=")
            options.setdefault("columns", {})[name] = sql
        else:
            options[flag.removeprefix("--")] = value
    return options
