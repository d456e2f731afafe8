"""From files, URLs and Python objects to a pinned list of splits, and from a split to batches of rows."""
