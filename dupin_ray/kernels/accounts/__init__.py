"""Kernels for what is said of single accounts, beside the search for rings."""
