"""A graph that changes: the history from which it can be rebuilt, and the calls that change it on the workers."""
