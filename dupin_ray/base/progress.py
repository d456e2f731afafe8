"""What a run says while it works. It all goes to the `dupin_ray` logger; the command line decides how it looks."""

import logging

log = logging.getLogger("dupin_ray")

LONGEST_WARNING = 2000  # characters
LONGEST_ERROR = 8000  # One may list forty columns with their values.
_LEAST_LEFT_OUT = 100  # Fewer are not worth the words that say so.


def advance(task: str, done: float, total: float, note: str = "") -> None:
    """Log how far a task has come, as a DEBUG record whose field `progress` is (task, done, total)."""
    percent = 100 * done / total if total else 100
    suffix = f", {note}" if note else ""
    log.debug("%s: %.0f%%%s", task, percent, suffix, extra={"progress": (task, done, total)})


def printable(text: str) -> str:
    """Return `text` with its control characters written as escapes, so that an input cannot steer the terminal."""
    return "".join(character if character.isprintable() else _escape(character) for character in text)


def fit_to_show(message: str, limit: int) -> str:
    """Return a message that is printable but for its line breaks, and has about `limit` characters at most.

    A longer one loses its middle, since the start says what is wrong and the end what to do.
    """
    left_out = len(message) - limit
    if left_out > _LEAST_LEFT_OUT:
        message = f"{message[: limit // 2]} [{left_out:,} characters left out] {message[-limit // 2 :]}"
    return "\n".join(map(printable, message.split("\n")))


def _escape(character: str) -> str:
    return repr(character)[1:-1]  # The slice drops the quotes.
