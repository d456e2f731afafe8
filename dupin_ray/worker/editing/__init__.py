"""A worker's share of a graph that changes: its rows, and the view that follows them."""
