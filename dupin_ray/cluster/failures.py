"""This module puts Ray's errors in the project's terms: the user's fault, too little memory, or a lost worker."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from ray import exceptions

from dupin_ray.base import memory
from dupin_ray.base.errors import CallbackError, ClusterError, DupinError, OutOfMemory
from dupin_ray.cluster.team import WorkerLost

SAME_INSTALL = "Install every node from the same checkout and its requirements.lock."

_MEMORY = (MemoryError, exceptions.OutOfMemoryError, exceptions.ObjectStoreFullError, exceptions.OutOfDiskError)
_LOSSES = (
    exceptions.RayActorError,
    exceptions.ActorUnschedulableError,
    exceptions.ActorPlacementGroupRemoved,
    exceptions.NodeDiedError,
    exceptions.GetTimeoutError,
    exceptions.ObjectLostError,
    exceptions.WorkerCrashedError,
    exceptions.LocalRayletDiedError,
)


@contextlib.contextmanager
def explained() -> Iterator[None]:
    """Within the block, turn what Ray raises into the project's own errors, where one of them fits."""
    try:
        yield
    except TypeError as error:
        # Ray raises a plain TypeError, with the word "serialize", for an argument that it cannot pickle.
        if isinstance(error, exceptions.RayError) or "serialize" not in str(error):
            raise _translate(error) from error
        raise CallbackError(
            f"A callback cannot be sent to the workers: {error.__cause__ or error}. Let it use only plain data."
        ) from None
    except exceptions.RayError as error:
        fault = _translate(error)
        if isinstance(fault, DupinError):  # Its message says all, so Ray's traceback is left out.
            raise fault from None
        raise fault from error


def _translate(error: BaseException) -> BaseException:
    """The project's error for the cause behind one of Ray's, or `error` itself if none fits."""
    cause = error
    while isinstance(cause, exceptions.RayTaskError):
        cause = cause.cause
    if isinstance(cause, DupinError):
        return cause
    if isinstance(cause, _MEMORY) or (isinstance(cause, _LOSSES) and "running low on memory" in str(cause)):
        return OutOfMemory(memory.out_of_memory(memory.tightest_cap()))
    if "No module named" in str(cause):
        missing = str(cause).rpartition("No module named")[2].split()[0]
        return ClusterError(
            f"The workers cannot import {missing}. Install it on every node, or ship it in the job's runtime_env."
        )
    if getattr(cause, "actor_init_failed", False):  # such as a Numba that does not suit the node's NumPy
        reason = str(cause).strip().splitlines()[-1].rstrip(".")
        return ClusterError(f"A worker could not start: {reason}. {SAME_INSTALL}")
    if isinstance(cause, _LOSSES):
        return WorkerLost(f"A worker was lost ({type(cause).__name__})")
    return error
