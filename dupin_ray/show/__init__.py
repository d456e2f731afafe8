"""A result for people: as text, as a summary, as tables and as a report."""
