"""A graph that changes.

`batches.py` plans each addition or removal, `changing.py` has the workers make it, and `replay_log.py` records it.
`resident.py` puts those together, and rebuilds the graph from the log after a loss. `backtest.py` moves such a graph
through the windows of a backtest. `judging.py` cuts its rows into a window and a past, for `--history`.
"""
