"""Numba functions over flat arrays, each compiled when it is first used.

A kernel allocates nothing, so its caller passes the arrays for its results and its scratch. It returns integers or
nothing. It runs without the GIL, so threads share its work: each takes a slice of its own, or draws a few items at a
time from a shared counter, the `ticket`. `U(i)` casts to uint64, which spares Numba's test for a negative index.
"""
