"""Ray Datasets: the driver plans over references, and the workers fetch the blocks."""

import itertools

import pandas as pd
import pyarrow as pa
import pytest
import ray
import ray.cloudpickle

import dupin_ray as dr
from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading
from dupin_ray.read.plan.planning import plan

pytestmark = pytest.mark.usefixtures("ray_cluster")


def test_a_lazy_dataset_gives_the_answer_of_its_rows():
    pairs = [*itertools.combinations(range(5), 2), (4, 5), (5, 6)]
    dataset = ray.data.range(len(pairs)).map(lambda row: dict(zip(("from", "to"), pairs[row["id"]], strict=True)))
    result = dr.detect(dataset, workers=2, threads=1)
    assert result.rings[0].density == 2 and sorted(result.members["id"].to_pylist()) == [0, 1, 2, 3, 4]


def test_a_split_holds_a_reference_and_no_rows():
    table = pa.table({"source": range(100_000), "target": range(1, 100_001)})
    planned = plan(ray.data.from_arrow([table, table]), Reading(), "ignore")
    assert planned.id_type == pa.int64()
    assert [sum(len(batch.source) for batch in split.batches()) for split in planned.splits] == [100_000] * 2
    assert all(len(ray.cloudpickle.dumps(split)) < 4096 for split in planned.splits)


def test_a_bad_row_is_numbered_across_pandas_blocks():
    frames = [pd.DataFrame({"source": ids, "target": "z"}) for ids in (["a", "b"], ["c", None])]
    planned = plan(ray.data.from_pandas(frames), Reading(), "ignore")
    with pytest.raises(InputError, match="the dataset, row 4: the source"):
        for split in planned.splits:
            list(split.batches())


def test_a_filtered_dataset_gives_its_transactions_whole():
    frame = pd.DataFrame({"source": [1, 2, 3, 3], "target": [2, 3, 1, 1], "status": ["paid"] * 3 + ["failed"]})
    dataset = ray.data.from_pandas([frame[:2], frame[2:]])
    columns = {"state": "upper(status)"}
    result = dr.detect(dataset, workers=2, threads=1, columns=columns, where="state = 'PAID'", transactions=True)
    expected = frame[:3].assign(state="PAID").to_dict("records")
    assert result.transactions.drop_columns("ring").sort_by("source").to_pylist() == expected
