"""A worker's share of a graph that changes: the `Ledger` of its rows, and the `ViewEditor` that updates its view."""
