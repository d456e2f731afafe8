"""The command line. Copies of `jobs/scheduled_detect.py` import these names."""

from dupin_ray.cli import backtest, cases  # noqa: F401  Importing a module adds its commands to `main`.
from dupin_ray.cli.commands import detection_options, main, notify_option, run_detection
from dupin_ray.cli.sections import SectionedCommand

__all__ = ["SectionedCommand", "detection_options", "main", "notify_option", "run_detection"]
