"""A file of a Delta or Iceberg table, read as the table has it now."""

from dupin_ray.read.files.file import File
from dupin_ray.read.table.source import Source


def as_table_rows(source: Source, file: File) -> Source:
    """Return the rows of an opened file as its table has them."""
    return source
