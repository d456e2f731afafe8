"""`--transactions`: the input's rows between the accounts of one ring, what they add up to, and what stands out.

The workers read the pinned input again (`gathering.py`), and the driver keeps what they find in temporary files
(`spool.py`). From those come the sums of each ring and member (`totals.py`), who pays a ring and whom it pays
(`dealings.py`), what stands out in its other columns (`standouts.py`), the report's figures (`activity.py`) and the
Parquet file (`parquet.py`). A live graph reads again only what has changed since its last detection (`reuse.py`).
"""

from dupin_ray.driver.transactions.gathering import with_transactions

__all__ = ["with_transactions"]
