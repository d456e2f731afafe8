"""Find fraud rings, the densest subgraphs of a transaction graph, on Ray."""
