"""A worker's share of the set S, while it is peeled, refined and described."""
