"""The paper's parallel peeling of `dg`, with eps 0.1, as SQL in DuckDB. The argument is a folder of Parquet."""

import json
import sys
import time

import duckdb

began = time.perf_counter()
db = duckdb.connect()
db.execute("SET enable_progress_bar = false; SET preserve_insertion_order = false")
db.execute(
    "CREATE TABLE edges AS SELECT DISTINCT least(source, target) u, greatest(source, target) v "
    "FROM read_parquet(?) WHERE source <> target",
    [f"{sys.argv[1]}/**/part-*.parquet"],
)


def count(table: str) -> int:
    return int(db.execute(f"SELECT count(*) FROM {table}").fetchall()[0][0])


best, size = 0.0, 0
while edges := count("edges"):
    db.execute(
        "CREATE OR REPLACE TABLE degrees AS SELECT u, count(*) w "
        "FROM (SELECT u FROM edges UNION ALL SELECT v FROM edges) GROUP BY u"
    )
    size = size or count("degrees")
    best = max(best, edges / size)
    db.execute(f"CREATE OR REPLACE TABLE kept AS SELECT u FROM degrees WHERE w > {22 * edges // (10 * size)}")
    db.execute("CREATE OR REPLACE TABLE edges AS FROM edges WHERE u IN (FROM kept) AND v IN (FROM kept)")
    size = count("kept")
print(json.dumps({"seconds": {"answer": time.perf_counter() - began}, "density": best}))
