"""The algorithms, as the steps that the driver has a team take.

The densest set is found by `peeling.py` and then `refine.py`, through the handle on S in `subgraph.py`.
"""
