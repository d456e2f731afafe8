"""From files, URLs and Python objects to a pinned list of splits, and from a split to batches of rows."""

from dupin_ray.read.planning import plan, reweigh
from dupin_ray.read.rows import Plan, Rows, Split, VertexList, Weights
from dupin_ray.read.vertices import read_vertices

__all__ = ["Plan", "Rows", "Split", "VertexList", "Weights", "plan", "read_vertices", "reweigh"]
