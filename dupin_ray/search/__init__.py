"""The algorithms, on a handle to the set S that the workers hold."""
