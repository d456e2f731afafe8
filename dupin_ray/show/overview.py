"""What the report says of its rings together: their kinds and sizes, and the remarks that several of them share."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from dupin_ray.base.record import Ring

SIZE_STARTS = (1, 5, 20, 100)  # of the classes of size
SIZE_LABELS = ("up to 4", "5 to 19", "20 to 99", "100 or more")
MOST_REMARKS = 5


@dataclass(frozen=True)
class Kind:
    """The rings that were found for one reason."""

    reason: str | None
    rings: int
    accounts: int
    by_size: list[int]  # the rings in each class of size


def kinds_of(rings: Sequence[Ring]) -> list[Kind]:
    """The kinds of these rings, the commonest first."""
    sizes_by_reason = defaultdict(list)
    for ring in rings:
        sizes_by_reason[ring.reason].append(ring.size)
    kinds = []
    for reason, sizes in sizes_by_reason.items():
        classes = Counter(max(start for start in SIZE_STARTS if start <= max(size, 1)) for size in sizes)
        kinds.append(Kind(reason, len(sizes), sum(sizes), [classes[start] for start in SIZE_STARTS]))
    return sorted(kinds, key=lambda kind: -kind.rings)


def shared_remarks(rings: Sequence[Ring]) -> dict[str, int]:
    """The commonest remarks that several rings have, each with the number of those rings. The page says them once."""
    counts = Counter(ring.remark for ring in rings if ring.remark)
    return {remark: count for remark, count in counts.most_common(MOST_REMARKS) if count > 1}
