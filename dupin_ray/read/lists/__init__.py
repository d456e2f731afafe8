"""The lists of accounts that options name. `vertices.py` reads their ids, and `labels.py` the rest of --names."""
