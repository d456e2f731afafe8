"""A worker's part in `--transactions`: reading the input again for the rows whose two ends are in one ring."""
