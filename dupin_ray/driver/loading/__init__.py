"""From an input to a graph on a team of workers.

`weight_mode.py` decides whether the rows' weights are read, and `intake.py` plans a fixed input accordingly.
`capacity.py` checks that the workers have the memory for it, and `graph.py` has them load it.
"""
