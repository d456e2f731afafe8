"""Numba functions over flat arrays. Call them through `native`, which compiles each once and keeps the machine code.

A kernel allocates nothing, raises nothing and returns one integer or nothing. It runs without the GIL, so threads
share its work, each on its own slice or by drawing tickets from a counter. `U(i)` spares an index the test for
negative values.
"""
