"""Columns and their values, whatever the format."""
