"""Numba functions over flat arrays, each compiled when it is first used.

A kernel allocates nothing and returns one integer or nothing. It runs without the GIL, so threads share its work, each
on its own slice or by drawing tickets from a counter. `U(i)` spares an index the test for negative values.
"""
