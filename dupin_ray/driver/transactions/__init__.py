"""`--transactions`: the input's rows whose two ends are in one ring, and what they add up to.

The workers read the pinned input again (`gathering.py`), and the driver keeps what they find in a temporary file
(`spool.py`). From that file come the sums of each ring and member (`totals.py`), the report's figures (`activity.py`)
and the Parquet file (`parquet.py`). A live graph reads again only for the rings that have changed since its last
detection (`reuse.py`).
"""

from dupin_ray.driver.transactions.gathering import with_transactions

__all__ = ["with_transactions"]
