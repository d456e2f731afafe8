"""The seconds of each phase. Compilation counts as `start`, in whichever phase it falls."""

import contextlib
import time
from collections.abc import Iterator

from dupin_ray.cluster.team import Team

PHASES = ("start", "load", "peel", "refine", "gather", "write")


class Clock:
    """Adds up in `seconds` the time that a run spends in each of PHASES."""

    def __init__(self) -> None:
        self.seconds = dict.fromkeys(PHASES, 0.0)

    @contextlib.contextmanager
    def phase(self, name: str, team: Team | None = None) -> Iterator[None]:
        """Count the block's time for the phase `name`, and for `start` what `team` spends of it on compiling."""
        began = time.perf_counter()
        compiling_before = team.seconds_compiling if team else 0.0
        try:
            yield
        finally:
            spent = time.perf_counter() - began
            compiling = min(team.seconds_compiling - compiling_before, spent) if team else 0.0
            self.seconds[name] += spent - compiling
            self.seconds["start"] += compiling
