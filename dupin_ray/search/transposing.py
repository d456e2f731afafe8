"""The driver's side of transposing the workers' adjacency lists."""

from dupin_ray.base.progress import advance
from dupin_ray.cluster.team import Team
from dupin_ray.worker.building.transposing import Transposer


def transpose(team: Team) -> None:
    """Run the Transposer that every worker has just created, a wave at a time, until all entries have been sent."""
    while True:
        progress = team.relay(Transposer.send, Transposer.take)
        sent, total = map(sum, zip(*progress, strict=True))
        advance("Building", sent, total)
        if sent == total:
            return
