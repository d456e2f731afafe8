"""Large towns are made a region at a time."""

import duckdb
import pytest

from dupin_ray.generate import generate, towns


def test_regions_are_made_once_each_and_keep_the_mix_of_payments(tmp_path, monkeypatch):
    made = []
    draw = towns._draw_region
    monkeypatch.setattr(towns, "REGION_ROWS", 10_000)
    monkeypatch.setattr(towns, "_draw_region", lambda *args: made.append(args[-2]) or draw(*args))
    monkeypatch.setattr("dupin_ray.generate.usable_cores", lambda: 2)
    assert generate(str(tmp_path), shape="towns", rows=49_999, rings=0) == 49_999
    assert made == [0, 1, 2, 3, 4]
    sql = duckdb.connect()
    sql.execute(f"""
        create table payments as
            select *, regexp_extract(filename, 'part-(\\d+)', 1)::int % 5 as region
            from read_parquet('{tmp_path}/*/*.parquet', filename = true);
        create table homes as select target, mode(region) as home from payments group by target
    """)
    assert sql.sql("select source from payments group by source having count(distinct region) > 1").fetchall() == []
    [(abroad,)] = sql.sql("select avg((region <> home)::int) from payments join homes using (target)").fetchall()
    assert abroad == pytest.approx(0.1 * 4 / 5, abs=0.01)
