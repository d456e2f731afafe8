"""Cutting adjacency lists by bins of time. Local vertex u has the entries from offsets[u] to offsets[u + 1]."""

from dupin_ray.base.arrays import I64, U8, U32
from dupin_ray.kernels.jit import kernel


@kernel
def split_by_bin(offsets: I64, bins: U8, cursors: I64, order: I64, bin_stops: I64, bin_accounts: U32) -> int:
    """Sort each list by its entries' bins, and make a list of each bin that has any. Return how many that makes.

    The lists have no gaps, and `bins` has each entry's bin of time. No entry moves: `order` (entries,) gets their old
    places in the sorted order. For each new list, `bin_stops` gets its stop in `order`, and `bin_accounts` the vertex
    whose list it was cut from. `cursors` (bins,) is scratch.
    """
    count = 0
    for u in range(len(offsets) - 1):
        if offsets[u] == offsets[u + 1]:
            continue
        # This is a counting sort. The cursors first count each bin's entries, and then say where its next one goes.
        cursors[:] = 0
        for e in range(offsets[u], offsets[u + 1]):
            cursors[bins[e]] += 1
        start = offsets[u]
        for time_bin in range(len(cursors)):
            length = cursors[time_bin]
            cursors[time_bin] = start
            start += length
            if length:
                bin_stops[count] = start
                bin_accounts[count] = u
                count += 1
        for e in range(offsets[u], offsets[u + 1]):
            order[cursors[bins[e]]] = e
            cursors[bins[e]] += 1
    return count
