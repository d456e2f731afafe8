"""The one pass of merging in which each ring's fate depends on those before it."""

from dupin_ray.base.arrays import I64, Mask
from dupin_ray.kernels.jit import kernel


@kernel
def take_accounts(order: I64, starts: I64, accounts: I64, is_actor: Mask, holders: I64, is_chosen: Mask) -> None:
    """Let each ring, in `order`, take its accounts that are still free, unless half its actors are taken already.

    Ring r has the entries from starts[r] to starts[r + 1] of `accounts` and `is_actor`. `holders` goes by account and
    begins as -1, and gets the ring that took the account. `is_chosen` (rings,) is set for the rings that took theirs.
    """
    for ring in order:
        actors = taken = 0
        for i in range(starts[ring], starts[ring + 1]):
            actors += is_actor[i]
            taken += is_actor[i] and holders[accounts[i]] >= 0
        if 2 * taken >= actors:
            continue
        is_chosen[ring] = True
        for i in range(starts[ring], starts[ring + 1]):
            if holders[accounts[i]] < 0:
                holders[accounts[i]] = ring
