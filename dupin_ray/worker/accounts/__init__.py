"""A worker's part in `--known` and `--accounts`: what is worked out for every account, and not only for members."""
