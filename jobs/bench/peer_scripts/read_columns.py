"""Only reading the ids of a folder of Parquet files, on all cores."""

import json
import sys
import time

import pyarrow.parquet as pq

began = time.perf_counter()
pq.read_table(sys.argv[1], columns=["source", "target"])
print(json.dumps({"seconds": {"answer": time.perf_counter() - began}, "density": 0}))
