"""Having the workers list the graph's distinct pairs, and sum over each vertex's neighbours."""

from dupin_ray.cluster.team import Team
from dupin_ray.worker.accounts.links import LinkBuilder, Links, Period, Weight
from dupin_ray.worker.worker import Worker


def build_links(team: Team, period: Period | None, *, with_past: bool, counting: bool) -> None:
    """Give each worker its Links. The arguments are those of a LinkBuilder."""
    team.defer(Worker.create, LinkBuilder, period, with_past, counting)
    while any(team.relay(LinkBuilder.send, LinkBuilder.take)):
        pass
    team.relay(LinkBuilder.finish, Links.note)


def sum_over_neighbours(team: Team, of: str, into: str, weight: Weight = "one") -> None:
    """Give each vertex the sum of its neighbours' values. `of` and `into` are names in `Links.values`."""
    team.relay(Links.offer, Links.add_up, Links.collect, args=[of, into, weight])
