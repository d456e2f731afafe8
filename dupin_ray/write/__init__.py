"""A result as text, as tables and as a report, and the folder that holds them whole or not at all."""

from dupin_ray.write.output import check_output

__all__ = ["check_output"]
