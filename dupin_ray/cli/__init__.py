"""The command line. Copies of `jobs/scheduled_detect.py` import these names."""

from dupin_ray.cli.commands import detection_options, main, run_detection

__all__ = ["detection_options", "main", "run_detection"]
