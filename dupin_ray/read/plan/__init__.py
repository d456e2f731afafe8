"""What the driver does before any worker reads.

`inputs.py` lists and opens the input, and `planning.py` cuts it into splits. From that plan, `sizing.py` estimates the
memory that the graph needs, and `preview.py` the range of its times.
"""
