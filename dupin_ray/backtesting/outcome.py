"""What a backtest returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from dupin_ray.base.version import __version__
from dupin_ray.show import backtest as shown


@dataclass(frozen=True, repr=False)
class Backtest:
    """The runs of a replayed schedule. The fields from `precision` on are None without labels.

    docs/backtest.md describes the entries of `runs` and `cases`, and the columns of `labels`.
    """

    settings: dict[str, Any]
    runs: list[dict[str, Any]]
    cases: list[dict[str, Any]]  # in the order in which they opened
    accounts: int  # how many were ever in a ring
    seconds: dict[str, float]
    warnings: list[str]

    precision: float | None = None  # the share of those accounts that are labelled. It is None if there are none
    recall: float | None = None  # the share of the labelled accounts with rows that were ever in a ring
    delay_hours: float | None = None  # from such an account's first row to its first alert; the median
    money_after_alert: float | None = None  # the share of the labelled accounts' money that moved after the alert
    rows_after_alert: float | None = None  # the same for their rows
    missed: list[dict[str, Any]] | None = None  # the `id` and `side` of each that has rows, and was in no ring
    labels: pa.Table | None = field(default=None, compare=False)  # a row for each labelled account

    def summary(self) -> dict[str, Any]:
        """Return everything but the table `labels`, ready for `json.dumps`. It is what `--json` prints."""
        names = ["settings", "runs", "cases", "accounts", "seconds", "warnings"]
        if self.labels is not None:
            names += ["precision", "recall", "delay_hours", "money_after_alert", "rows_after_alert", "missed"]
        return {"version": __version__, **{name: getattr(self, name) for name in names}}

    def __str__(self) -> str:
        return shown.as_text(self.summary())

    def __repr__(self) -> str:
        return f"<Backtest: {shown.headline(self.summary())}>"
