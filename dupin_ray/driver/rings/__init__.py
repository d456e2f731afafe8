"""From a loaded graph to its rings.

`densest.py` searches under a density metric, and `unusual.py` under `surprise`. Both gather the rings' members with
`members.py`, and draw the report's adjacency matrices with `picture.py`.
"""
