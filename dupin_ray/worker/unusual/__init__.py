"""A worker's part of the search for `surprise`. `search/surprise.py` has the order of the steps."""
