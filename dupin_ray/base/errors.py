"""The errors a user can meet. Each takes one message, which names the cause and the remedy."""

from dupin_ray.base.progress import LONGEST_ERROR, fit_to_show


class DupinError(Exception):
    """Base of every error that dupin-ray raises on purpose."""

    def __str__(self) -> str:
        """The message, which may quote the input, made safe and short enough for a terminal."""
        return fit_to_show(super().__str__(), LONGEST_ERROR)


class InputError(DupinError, ValueError):
    """A fault in the input or the options. It is never retried, and the command exits with 2."""


class OptionError(InputError):
    """An option has a value that cannot work."""


class ColumnError(InputError):
    """An input has no column of a name that was given, or its source and target cannot be told."""


class WeightError(InputError):
    """A weight is missing, negative, not finite or not a number."""


class CallbackError(InputError):
    """`vsusp`, `esusp` or `is_benign` raised, or returned something unusable."""


class OutputError(InputError):
    """The output folder holds a result already, or cannot be written or read."""


class StorageError(DupinError, OSError):
    """Storage kept failing after retries. The command exits with 1."""


class ClusterError(DupinError, RuntimeError):
    """The cluster cannot be reached, is too small, or kept losing workers. The command exits with 1."""


class OutOfMemory(ClusterError):
    """A worker on Ray ran out of memory. The driver adds how much the input needs, if it has an estimate."""


def fork_error(state: str) -> ClusterError:
    """Return the error for using in a forked child what cannot survive a fork.

    `state` opens the message with what was the case at the fork, as in "Ray was connected".
    """
    return ClusterError(
        f"{state} when this process was forked, and that does not survive a fork. Load the graph in the child, before "
        "the parent uses Ray, or start the child with multiprocessing's spawn method."
    )
