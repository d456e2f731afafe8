"""Listing files, and reading their bytes."""
