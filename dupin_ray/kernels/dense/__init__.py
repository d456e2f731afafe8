"""Kernels that find dense sets in adjacency lists: by peeling, counting cliques, evening out loads, and cutting."""
