"""A worker's share of a graph that changes: the `RowStore` of its rows, and the `ViewEditor` that updates its view."""
