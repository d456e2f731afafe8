"""The kernels that load a graph, from text and ids to adjacency lists, and that edit or generate one."""
