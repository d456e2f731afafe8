"""From timed rows to the distinct pairs of a window and of its past, and the votes by which vertices join groups.

The *past* is the rows from the time `past_from` up to `since`, and the *window* is all later rows. A *group* is a
community of vertices, and groups are numbered from 0.

- `offsets`, `stops` and `neighbours` are adjacency lists. Local vertex u has the entries from offsets[u] to stops[u],
  and each entry of `neighbours` is a vertex number.
- `groups` has every vertex's group, or -1, by vertex number. `own_groups` has the same by local index.
"""

from dupin_ray.base.arrays import F32, F64, I32, I64, U8, U32
from dupin_ray.kernels.jit import helper, kernel
from dupin_ray.kernels.primitives import U, draw

# The window is cut into this many *slots* of time, all of one length. If the first starts early, one more is needed.
SLOTS = 24
# A *tally* has a row for each distinct pair of one vertex. Its columns are the number of the pair's other end, its rows
# in the window and in the past, and the time of its first row in the window.
FAR_END, WINDOW_ROWS, PAST_ROWS, FIRST_TIME = range(4)
TALLY_COLUMNS = 4
_NEVER = 2**63 - 1  # the first time of a pair that has no row in the window


@helper
def _tally_rows(
    start: int,
    stop: int,
    neighbours: U32,
    times: I64,
    own: int,
    folded: int,
    past_from: int,
    since: int,
    places: U32,
    tally: I64,
    count: int,
) -> int:
    """Add the entries from `start` to `stop` to a tally that has `count` pairs. Return how many pairs it then has.

    The entries are rows of the vertex with the number `own`. `tally_pairs` explains the other arguments.
    """
    for e in range(U(start), U(stop)):
        other, time = neighbours[e], times[e]
        if time < past_from or other == own or (folded and other > own):
            continue
        place = places[other]
        # A place that an earlier vertex left behind fails this test, so `places` never needs clearing.
        if place >= count or tally[place, FAR_END] != other:
            place = places[other] = count
            tally[place, FAR_END] = other
            tally[place, FIRST_TIME] = _NEVER
            tally[place, WINDOW_ROWS] = tally[place, PAST_ROWS] = 0
            count += 1
        if time < since:
            tally[place, PAST_ROWS] += 1
        else:
            tally[place, WINDOW_ROWS] += 1
            tally[place, FIRST_TIME] = min(tally[place, FIRST_TIME], time)
    return count


@kernel
def tally_pairs(
    numbers: U32,
    offsets: I64,
    stops: I64,
    neighbours: U32,
    times: I64,
    other_offsets: I64,
    other_stops: I64,
    other_neighbours: U32,
    other_times: I64,
    folded: int,
    past_from: int,
    since: int,
    places: U32,
    tally: I64,
    window_offsets: I64,
    window_neighbours: U32,
    window_rows: U32,
    past_rows: U32,
    first_times: I64,
    past_offsets: I64,
    past_neighbours: U32,
) -> int:
    """List each vertex's distinct pairs in the window, and in the past, and return the number of rows in the past.

    `numbers` are those of the local vertices. Their rows are in two sets of lists, the second named `other_`, with a
    time for each entry. If `folded`, both ends list each row, and only the end with the higher number counts it, so the
    two directions of a pair become one. Loops are passed over.

    `places` and `tally` are scratch. The first has, by vertex number, where a far end is in the tally. The second needs
    a row for each entry of any one vertex.

    The rest is output. `window_offsets` and `past_offsets` (vertices + 1,) begin with 0, and give lists without gaps in
    `window_neighbours` and `past_neighbours`. `window_rows`, `past_rows` and `first_times` go with the window's pairs.
    """
    in_window = in_past = 0  # the pairs that have been written
    rows_in_past = 0
    for u in range(len(numbers)):
        own = numbers[u]
        count = _tally_rows(offsets[u], stops[u], neighbours, times, own, folded, past_from, since, places, tally, 0)
        start, stop = other_offsets[u], other_stops[u]
        count = _tally_rows(
            start, stop, other_neighbours, other_times, own, folded, past_from, since, places, tally, count
        )
        for pair in range(count):
            if tally[pair, WINDOW_ROWS]:
                window_neighbours[in_window] = tally[pair, FAR_END]
                window_rows[in_window] = tally[pair, WINDOW_ROWS]
                past_rows[in_window] = tally[pair, PAST_ROWS]
                first_times[in_window] = tally[pair, FIRST_TIME]
                in_window += 1
            if tally[pair, PAST_ROWS]:
                past_neighbours[in_past] = tally[pair, FAR_END]
                rows_in_past += tally[pair, PAST_ROWS]
                in_past += 1
        window_offsets[u + 1] = in_window
        past_offsets[u + 1] = in_past
    return rows_in_past


@kernel
def split_by_slot(offsets: I64, slots: U8, cursors: I64, order: I64, slot_stops: I64, slot_accounts: U32) -> int:
    """Sort each list by its entries' slots, and make a list of each slot that has any. Return how many that makes.

    The lists have no gaps, and `slots` has each entry's slot of time. No entry moves: `order` (entries,) gets their old
    places in the sorted order. For each new list, `slot_stops` gets its stop in `order`, and `slot_accounts` the vertex
    whose list it was cut from. `cursors` (SLOTS + 1,) is scratch.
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


@helper
def _add_votes(start: int, stop: int, neighbours: U32, groups: I32, votes: I32, touched: I32, count: int) -> int:
    """Add to `votes` one vote for the group of each neighbour from `start` to `stop`.

    The first `count` of `touched` are the groups that have any vote. Return how many there then are.
    """
    for e in range(U(start), U(stop)):
        group = groups[neighbours[e]]
        if group >= 0:
            touched[count] = group  # It is kept only at the group's first vote, which saves a branch.
            count += votes[group] == 0
            votes[group] += 1
    return count


@kernel
def vote(
    ticket: I64,
    vertices: U32,
    once_offsets: I64,
    once_stops: I64,
    once_neighbours: U32,
    mirror_offsets: I64,
    mirror_stops: I64,
    mirror_neighbours: U32,
    groups: I32,
    shares: F64,
    own_share: float,
    least_gain: float,
    least_gain_an_edge: float,
    votes: I32,
    touched: I32,
    own_groups: I32,
) -> None:
    """Move each of the local `vertices` to the group where its edges most exceed what chance gives it.

    That excess, the *gain*, must be above `least_gain`, and above `least_gain_an_edge` times the vertex's degree.
    Otherwise the vertex stays where it is. Only `own_groups` is written, so all vertices vote on the same `groups`.

    `shares` (groups,) has the chance that an edge leads into each group. Each edge of a vertex has added `own_share`
    to the share of the vertex's own group. That is taken off again, so that only the group's other members count.

    Threads draw the vertices from `ticket`. `votes` (groups,) is zero before and after, and like `touched`
    (groups + 1,) is this thread's own scratch.
    """
    while ticket[0] < len(vertices):
        for i in draw(ticket, len(vertices)):
            u = vertices[i]
            degree = once_stops[u] - once_offsets[u] + mirror_stops[u] - mirror_offsets[u]
            count = _add_votes(once_offsets[u], once_stops[u], once_neighbours, groups, votes, touched, 0)
            count = _add_votes(mirror_offsets[u], mirror_stops[u], mirror_neighbours, groups, votes, touched, count)
            best = -1
            best_gain = max(least_gain, least_gain_an_edge * degree)
            for j in range(count):
                group = touched[j]
                is_own = group == own_groups[u]
                share_of_others = shares[group] - is_own * own_share * degree
                gain = votes[group] - degree * share_of_others
                votes[group] = 0
                if gain > best_gain or (gain == best_gain and group < best):
                    best, best_gain = group, gain
            if best >= 0:
                own_groups[u] = best


@kernel
def list_links(offsets: I64, stops: I64, neighbours: U32, own_groups: I32, groups: I32, links: I64) -> int:
    """Write to `links` each edge that joins two different groups, as lower group << 32 | higher. Return how many.

    Every edge is written before it is known to count, so `links` needs room for one more than is returned.
    """
    count = 0
    for u in range(len(own_groups)):
        for e in range(U(offsets[u]), U(stops[u])):
            own_group = own_groups[u]
            far_group = groups[neighbours[e]]
            low = min(own_group, far_group)
            high = max(own_group, far_group)
            links[count] = low << 32 | high
            count += 0 <= low < high
    return count


@kernel
def count_inside(offsets: I64, stops: I64, neighbours: U32, own_groups: I32, groups: I32, inside: I64) -> None:
    """Add to `inside` (groups,) the number of these lists' edges that have both ends in each group."""
    for u in range(len(own_groups)):
        if own_groups[u] >= 0:
            for e in range(U(offsets[u]), U(stops[u])):
                inside[own_groups[u]] += groups[neighbours[e]] == own_groups[u]


@kernel
def lift_inside(
    offsets: I64, stops: I64, neighbours: U32, factors: F32, own_groups: I32, groups: I32, lifts: F32
) -> None:
    """Raise the factor of each edge within a group to that group's value in `lifts` (groups,), if that is larger.

    A group's *lift* is its edges in the window over those that chance gives it. `factors` goes with `neighbours`, and
    the caller later multiplies what chance expects of each edge by its factor.
    """
    for u in range(len(own_groups)):
        if own_groups[u] >= 0:
            for e in range(U(offsets[u]), U(stops[u])):
                if groups[neighbours[e]] == own_groups[u]:
                    factors[e] = max(factors[e], lifts[own_groups[u]])
