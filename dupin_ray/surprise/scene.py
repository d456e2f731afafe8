"""What a lens is, and what it is given to look at."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import ClassVar

from dupin_ray.base.arrays import Mask
from dupin_ray.cluster.team import Team
from dupin_ray.read.table.rows import Plan
from dupin_ray.surprise.found import FoundRings
from dupin_ray.surprise.window import JudgedWindow
from dupin_ray.surprise.words import Wording

MARGIN = 10.0  # the surprise that a ring must exceed. Most of what honest data gives by luck is below half of it


@dataclass
class Scene:
    """One search. The workers hold their Normal, and with a `window` their TimedRows and WindowPairs."""

    team: Team
    plan: Plan
    edges: int  # the distinct pairs
    window: JudgedWindow | None  # It is None without --history.
    surging_sides: Mask  # for sources and for targets, whether new ones have far more links than the past predicts
    warnings: list[str]
    counts: dict[str, int] = field(default_factory=dict)  # further fields of the summary's `input`
    least_degrees: list[int] = field(default_factory=list)  # to which the search for blocks had to peel some graph
    keys: Iterator[int] = field(default_factory=count)  # The workers keep each FoundRings' edges under one of these.

    @property
    def margin(self) -> float:
        """The surprise that a ring must exceed."""
        return MARGIN if self.window else 0.0

    @property
    def judged(self) -> JudgedWindow:
        """The window, for a lens that runs only where there is one."""
        assert self.window is not None
        return self.window

    def readings(self) -> tuple[bool, ...]:
        """Whether to take the accounts as payers and payees, for each search of the window's pairs.

        A one-sided table is searched as it is, and with a window again as payers and payees.
        """
        return (False,) if self.plan.bipartite or self.window is None else (False, True)

    def wording(self, rings: FoundRings) -> Wording:
        """The words for the accounts of these rings."""
        return Wording(self.team, self.plan, rings)


class Lens(ABC):
    """One way of looking for rings. Its `name` is their `reason`, and the user's word for it in --lenses."""

    name: ClassVar[str]
    reads_rows: ClassVar[bool] = False  # whether it needs the TimedRows, beside the pairs that were tallied from them
    by_source: ClassVar[tuple[str, ...]] = ()  # the columns of the rows that it reads at their sources

    def lacks(self, plan: Plan, has_history: bool) -> str | None:
        """What the run would need for this lens to work, such as "--history", or None if it has all that."""
        return None if has_history else "--history"

    @abstractmethod
    def find(self, scene: Scene) -> list[FoundRings]:
        """Search, and return the rings, scored. Each item of the list may come from a search of its own."""


class MoneyLens(Lens):
    """A lens that reads the column "money" of the rows. They carry it only in a one-sided graph that has an amount."""

    reads_rows = True

    def lacks(self, plan: Plan, has_history: bool) -> str | None:
        if plan.bipartite:
            return "accounts that may both pay and be paid, and so no --bipartite"
        return super().lacks(plan, has_history) or ("--amount" if plan.amount is None else None)
