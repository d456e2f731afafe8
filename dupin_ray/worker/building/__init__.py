"""How a worker's share of the graph is made: from splits to pairs, and from pairs to a view."""
