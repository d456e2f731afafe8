"""What only a look at every row shows, and columns that arrive as dictionaries."""

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from support.graphs import answer, skewed
from support.reading import batches_of
from support.teams import on

import dupin_ray as dr
from dupin_ray.base.options import Reading
from dupin_ray.cluster.team import LocalTeam
from dupin_ray.read.plan.planning import plan


@pytest.mark.parametrize("write", [pq.write_table, pyarrow.csv.write_csv])
@pytest.mark.parametrize(("late", "warned"), [("JPY", 1), ("eur", 0), (None, 0)])
def test_a_second_currency_anywhere_is_warned_of(tmp_path, write, late, warned):
    write(skewed(1).append_column("currency", pa.array(["EUR"] * 2000 + [late] + ["EUR"] * 1999)), tmp_path / "edges")
    assert ["'EUR', 'JPY'" in warning for warning in dr.detect(tmp_path, metric="dw").warnings] == [True] * warned
    assert not dr.detect(tmp_path).warnings


@pytest.mark.parametrize("odd", ["a1", " a1 ", "", "\\N", None])
def test_a_parquet_dictionary_gives_the_answer_of_its_values(tmp_path, odd):
    edges = skewed(2, vertices=50)
    ends = {end: [f"a{v}" for v in edges[end].to_pylist()] for end in ("source", "target")}
    ends["target"][3000] = odd
    pq.write_table(table := pa.table(ends), tmp_path / "edges.parquet")
    (batch,) = batches_of(plan(tmp_path, Reading(skip_bad_rows=True), "ignore"))
    assert pa.types.is_dictionary(batch.source.type)
    for team in (LocalTeam(1), LocalTeam(1, 3)):
        assert answer(on(team, tmp_path, skip_bad_rows=True)) == answer(dr.detect(table, skip_bad_rows=True))
    if batch.bad_rows:
        with pytest.raises(dr.InputError, match="row 3001: the target"):
            dr.detect(tmp_path)
