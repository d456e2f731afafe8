"""From text and ids to adjacency lists."""
