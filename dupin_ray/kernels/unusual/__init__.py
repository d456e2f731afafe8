"""Kernels of the metric `surprise`.

A worker's share of a graph comes as two halves of adjacency lists, and a vertex's edges are those in both halves.
"""
