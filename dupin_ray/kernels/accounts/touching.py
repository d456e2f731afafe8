"""The entries of some lists that have one of a few vertices at either end."""

from dupin_ray.base.arrays import I64, U32, Array
from dupin_ray.kernels.jit import kernel
from dupin_ray.kernels.primitives import U, has


@kernel
def list_touching(
    holders: U32, starts: Array, stops: Array, neighbours: U32, sought: U32, places: I64, their_holders: U32
) -> int:
    """List the entries whose holder or neighbour is in the bitmap `sought`, and return how many there are.

    The vertex with the number holders[u] has the list neighbours[starts[u]:stops[u]]. An entry's index goes to
    `places`, and its holder's number to `their_holders`.
    """
    count = 0
    for u in range(len(holders)):
        holder_is_sought = has(sought, holders[u]) > 0
        for e in range(U(starts[u]), U(stops[u])):
            if holder_is_sought or has(sought, neighbours[e]) > 0:
                places[count] = e
                their_holders[count] = holders[u]
                count += 1
    return count
