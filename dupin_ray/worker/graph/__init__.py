"""A worker's share of the graph: its ids, its pairs, and the view of them that a metric needs."""
