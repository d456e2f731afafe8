"""What a run says while it works. It all goes to the `dupin_ray` logger; the command line decides how it looks."""

import logging

log = logging.getLogger("dupin_ray")


def advance(task: str, done: float, total: float, note: str = "") -> None:
    """Say how far a task has come, as a DEBUG record with a `progress` field."""
    percent = 100 * done / total if total else 100
    log.debug("%s: %.0f%%%s", task, percent, note and f", {note}", extra={"progress": (task, done, total)})
