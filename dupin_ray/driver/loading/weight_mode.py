"""Whether the rows' weights are tried, required or withheld, for a fixed input and a live one alike.

A graph that serves one known search requires its weights or ignores them, and that never changes. A graph that serves
any search begins by trying them:

    tried --(a bad weight)--> withheld --(a search needs them)--> an error that names the bad weight

There are two ways back. If bad rows are skipped, a search that needs weights sees other rows than one that does not, so
the mode follows each search between required and withheld. Otherwise, once rows of a live graph have expired, the bad
one may be among them, and the next search that needs the weights tries them again.
"""

from dupin_ray.base.errors import WeightError
from dupin_ray.read.table.rows import Weights


class WeightMode:
    """`current` is how the readers must treat weights now, and `initial` how they did before any bad weight.

    `needed` says whether the one search to come reads weights, and is None if any search may come.
    """

    def __init__(self, needed: bool | None, *, skips_bad_rows: bool) -> None:
        self.initial: Weights = "try"
        if needed is not None:
            self.initial = "require" if needed else "ignore"
        self.current: Weights = self.initial
        self._skips_bad_rows = skips_bad_rows
        self._fault: str | None = None  # the message that names the bad weight, if one has been met
        self._lasting = False  # whether that fault is one of the columns, and not of a row
        self._rows_have_left = False  # since that fault

    @property
    def withheld(self) -> bool:
        """Whether the rows have weights that are not being read, because one of them is bad."""
        return self._fault is not None and self.current == "ignore"

    def withhold(self, fault: str, *, lasting: bool = False) -> None:
        """Go on without weights. A lasting fault is one of the columns, which no skipping or expiry can mend."""
        self.current = "ignore"
        self._fault = fault
        self._lasting = lasting
        self._rows_have_left = False

    def note_that_rows_left(self) -> None:
        """Record that rows have expired from a live graph, so that the bad weight may have gone."""
        self._rows_have_left = True

    def choose_for(self, needs_weights: bool) -> Weights:
        """Move to the mode in which the next search must see the rows, or raise the fault that rules it out."""
        if self._fault is None:
            return self.current
        if not needs_weights:
            self.current = "ignore"
        elif self._lasting:
            raise WeightError(self._fault)
        elif self._skips_bad_rows:
            self.current = "require"
        elif self._rows_have_left:
            self.current = "try"
            self._fault = None
        else:
            raise WeightError(self._fault)
        return self.current
