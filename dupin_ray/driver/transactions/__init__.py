"""`--transactions`: the input's rows whose two ends are in one ring, and what they add up to.

The workers read the pinned input again (`gathering.py`), and the driver keeps what they find in a temporary file
(`spool.py`). From there come each ring's and member's `totals.py`, the report's `activity.py`, and `parquet.py`.
A live graph reads again only what has changed since its last detection (`reuse.py`).
"""

from dupin_ray.driver.transactions.gathering import with_transactions

__all__ = ["with_transactions"]
