"""One pass of NetworkX's greedy++, which is sequential peeling. The argument is a CSV file without a header."""

import json
import sys

import networkx as nx

graph = nx.read_edgelist(sys.argv[1], delimiter=",", data=False)
graph.remove_edges_from(list(nx.selfloop_edges(graph)))
density, _ = nx.approximation.densest_subgraph(graph, iterations=1, method="greedy++")
print(json.dumps({"seconds": {}, "density": density}))
