"""The algorithms, as the steps that the driver has a team take.

The densest set is found by `peeling.py` and then `refine.py`, through the handle on S in `subgraph.py`. Surprising
rings are found by `surprise.py`, in the lenses of `past.py`, and are scored by `assessment.py`.
"""
