"""What a run says while it works. It all goes to the `dupin_ray` logger; the command line decides how it looks."""

import logging

log = logging.getLogger("dupin_ray")


def advance(task: str, done: float, total: float, note: str = "") -> None:
    """Log how far a task has come, as a DEBUG record whose field `progress` is (task, done, total)."""
    percent = 100 * done / total if total else 100
    suffix = f", {note}" if note else ""
    log.debug("%s: %.0f%%%s", task, percent, suffix, extra={"progress": (task, done, total)})


def printable(text: str) -> str:
    """Return `text` with its control characters written as escapes, so that an input cannot steer the terminal."""
    return "".join(character if character.isprintable() else _escape(character) for character in text)


def _escape(character: str) -> str:
    return repr(character)[1:-1]  # The slice drops the quotes.
