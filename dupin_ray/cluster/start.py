"""This module chooses where the workers run. Ray is imported only if it is used."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence

from dupin_ray.base.options import Resources
from dupin_ray.base.record import Record
from dupin_ray.cluster.team import LocalTeam, Team, usable_cores


def start_team(resources: Resources, *, recovering: bool = False, parts: Sequence[type] = ()) -> Team:
    """Start a team on the cluster that is connected or named, else on a private Ray, or else in this process.

    A private Ray, which is one for this process alone, is used if a number of workers is asked for, or if the address
    is "local". `recovering` says that the team replaces a lost one, and so may settle for fewer CPUs. Workers on Ray
    import the modules of `parts` while they start, rather than one after the other at first use.
    """
    address = _address(resources)
    if resources.workers is None and not address and not _user_is_connected():
        return LocalTeam(resources.threads or usable_cores())
    from dupin_ray.cluster.actors import RayTeam
    from dupin_ray.cluster.runtime import Connection

    modules = [part.__module__ for part in parts]
    return RayTeam(Connection(address, resources.workers), resources, recovering, modules)


def report_success(result: Record, output: str, resources: Resources) -> None:
    """Give a run's figures to the metrics of the user's cluster, if it ran on one. `output` labels them."""
    address = _address(resources)
    if address not in (None, "local") or _user_is_connected():
        from dupin_ray.cluster.gauges import publish

        publish(result, output, address)


def _address(resources: Resources) -> str | None:
    """The address of the cluster that the options or RAY_ADDRESS name, if any."""
    return resources.address or os.environ.get("RAY_ADDRESS") or None


def _user_is_connected() -> bool:
    """Whether this process is connected to a Ray other than a private one. Asking does not import Ray."""
    if "ray" not in sys.modules:
        return False
    from dupin_ray.cluster.runtime import user_is_connected

    return user_is_connected()
