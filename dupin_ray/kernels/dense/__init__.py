"""From adjacency lists to dense sets."""
