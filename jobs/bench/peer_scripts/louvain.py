"""The usual recipe for rings: DuckDB numbers the window's pairs, and NetworKit's parallel Louvain groups them.

The arguments are a folder of Parquet by day, the window's first day, and the file for each account's community.
"""

import json
import sys
import time

import duckdb
import networkit
import numpy as np

folder, since, output = sys.argv[1:]
began = time.perf_counter()
db = duckdb.connect()
db.execute("SET enable_progress_bar = false; SET preserve_insertion_order = false")
db.execute(
    "CREATE TABLE pairs AS SELECT DISTINCT source::UUID u, target::UUID v "
    "FROM read_parquet(?, hive_partitioning = true) WHERE dt >= ?::DATE",
    [f"{folder}/dt=*/*.parquet", since],
)
db.execute(
    "CREATE TABLE accounts AS SELECT id, row_number() OVER () - 1 AS number "
    "FROM (SELECT u AS id FROM pairs UNION SELECT v FROM pairs)"
)
edges = db.sql("SELECT a.number u, b.number v FROM pairs JOIN accounts a ON u = a.id JOIN accounts b ON v = b.id")
sources, targets = (column.astype(np.uint64) for column in edges.fetchnumpy().values())
graph = networkit.Graph(int(max(sources.max(), targets.max())) + 1)
graph.addEdges((sources, targets))
search = networkit.community.PLM(graph)
search.run()
labels = np.array(search.getPartition().getVector())
inside = labels[sources][labels[sources] == labels[targets]]
densities = np.bincount(inside, minlength=labels.max() + 1) / np.maximum(np.bincount(labels), 1)
seconds = time.perf_counter() - began

db.register("communities", {"number": np.arange(len(labels)), "ring": labels})
db.sql("SELECT ring, id::VARCHAR AS id FROM communities JOIN accounts USING (number)").write_parquet(output)
print(json.dumps({"seconds": {"answer": seconds}, "density": densities.max()}))
