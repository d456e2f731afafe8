"""Cutting adjacency lists by slots of time. Local vertex u has the entries from offsets[u] to offsets[u + 1]."""

from dupin_ray.base.arrays import I64, U8, U32
from dupin_ray.kernels.jit import kernel


@kernel
def split_by_slot(offsets: I64, slots: U8, cursors: I64, order: I64, slot_stops: I64, slot_accounts: U32) -> int:
    """Sort each list by its entries' slots, and make a list of each slot that has any. Return how many that makes.

    The lists have no gaps, and `slots` has each entry's slot of time. No entry moves: `order` (entries,) gets their old
    places in the sorted order. For each new list, `slot_stops` gets its stop in `order`, and `slot_accounts` the vertex
    whose list it was cut from. `cursors` (slots,) is scratch.
    """
    count = 0
    for u in range(len(offsets) - 1):
        if offsets[u] == offsets[u + 1]:
            continue
        # This is a counting sort. The cursors first count each slot's entries, and then say where its next one goes.
        cursors[:] = 0
        for e in range(offsets[u], offsets[u + 1]):
            cursors[slots[e]] += 1
        start = offsets[u]
        for slot in range(len(cursors)):
            length = cursors[slot]
            cursors[slot] = start
            start += length
            if length:
                slot_stops[count] = start
                slot_accounts[count] = u
                count += 1
        for e in range(offsets[u], offsets[u + 1]):
            order[cursors[slots[e]]] = e
            cursors[slots[e]] += 1
    return count
