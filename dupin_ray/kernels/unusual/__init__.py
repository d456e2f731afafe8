"""Kernels of `surprise`. A graph comes as two halves of lists, and a vertex has its edges in both together."""
