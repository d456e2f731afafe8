"""Choosing where the workers run."""

from __future__ import annotations

import os
import sys

from dupin_ray.base.options import Resources
from dupin_ray.cluster.team import LocalTeam, Team, usable_cores


def start_team(resources: Resources, *, recovering: bool = False) -> Team:
    """Use the cluster that is connected or named; else a private Ray if workers are asked for; else this process."""
    address = resources.address or os.environ.get("RAY_ADDRESS")
    if resources.workers is None and not address and not _user_is_connected():
        return LocalTeam(resources.threads or usable_cores())
    from dupin_ray.cluster.actors import RayTeam
    from dupin_ray.cluster.runtime import Connection

    return RayTeam(Connection(address, resources.workers), resources, recovering)


def _user_is_connected() -> bool:
    if "ray" not in sys.modules:
        return False
    from dupin_ray.cluster.runtime import user_is_connected

    return user_is_connected()
