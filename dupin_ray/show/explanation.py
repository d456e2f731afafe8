"""What `explain` says of one account, as data and as text."""

from dataclasses import asdict, dataclass, field
from typing import Any

from dupin_ray.base.record import Dealings
from dupin_ray.show import phrases
from dupin_ray.show.glance import ID_WIDTH, table_lines
from dupin_ray.show.phrases import count, harmless
from dupin_ray.show.summary import for_json


@dataclass(frozen=True)
class AccountActivity:
    """An account's rows in the window or in the past, loops aside."""

    rows: int
    rows_in: int
    rows_out: int
    counterparties: int
    first: str | None  # in ISO 8601; None without a time column
    last: str | None


@dataclass(frozen=True)
class ClosestRing:
    """The ring to which an account outside all rings has the most links in the window."""

    ring: int
    links: int  # to its members and counterparties
    rows: int  # with them
    lacked: str  # a sentence


@dataclass(frozen=True, repr=False)
class Explanation:
    """Why one account is in a ring or is not, and what it did."""

    id: Any  # as the result's members would have it, or as it was given if the graph lacks it
    status: str  # "member", "counterparty", "outside", "left out" or "unknown"
    explanation: str  # that in a sentence or two
    side: str | None = None
    column: str | None = None  # with several target columns, that of a target
    name: str | None = None  # what `names` says of it
    ring: int | None = None  # of which it is a member
    evidence: dict[str, Any] | None = None  # its row of the members, its `rank` there, and its `part` of their scores
    counterparty_of: list[int] = field(default_factory=list)  # rings
    closest: ClosestRing | None = None
    left_out_by: str | None = None  # "benign", "verdict", "where", "window", "bad rows", "loops" or "removed"
    known: bool | None = None  # None without known accounts
    nearness: float | None = None  # if it is among the result's nearest
    window: AccountActivity | None = None
    past: AccountActivity | None = None  # with `history`
    incoming: Dealings | None = None  # These two come with `transactions`, and have its money in the window.
    outgoing: Dealings | None = None
    # The busiest, each with `id`, `side`, `name`, `rows_in`, `rows_out`, `past_rows`, `ring`, `known` and `benign`.
    counterparties: list[dict[str, Any]] = field(default_factory=list)
    cases: list[dict[str, Any]] | None = None  # with `cases`: the `case`, `status`, `role` and so on of each of its own
    notes: list[str] = field(default_factory=list)

    def summary(self) -> dict[str, Any]:
        """Return all the fields, ready for `json.dumps`. It is what `--json` prints."""
        fields = asdict(self)
        for account in (fields, *fields["counterparties"]):
            account["id"] = harmless(account["id"]) if isinstance(account["id"], bytes) else account["id"]
        return dict(for_json(fields))

    def __repr__(self) -> str:
        about = ", ".join(filter(None, [self.name, self.column or self.side]))
        lines = [f"Account {harmless(self.id, 120)}" + (f" ({about})" if about else ""), self.explanation]
        if self.closest:
            lines.append(self.closest.lacked)
        if self.known:
            lines.append("It is known fraud.")
        elif self.nearness is not None:
            lines.append(f"It is among the accounts nearest to known fraud, at {self.nearness:.3g}.")
        lines += self.notes
        if self.window:
            lines += ["", f"In the window: {_in_words(self.window)}"]
        if self.past:
            lines.append(f"In the past: {_in_words(self.past)}")
        for way, dealings in (("Received", self.incoming), ("Paid", self.outgoing)):
            if dealings and dealings.money:
                largest = dealings.largest[0]
                most = f"{phrases.money(largest.amount, largest.currency)} with {harmless(largest.id, ID_WIDTH)}"
                lines.append(f"{way} in the window: {phrases.sums(dealings.money)}. The most was {most}.")
        if self.counterparties:
            lines += ["", "Main counterparties:", *table_lines(self._counterparty_columns())]
        if self.cases is not None:
            lines += ["", "Cases:" if self.cases else "It has been in no case.", *map(_case_line, self.cases)]
        return "\n".join(map(harmless, lines))

    def _counterparty_columns(self) -> dict[str, list[str]]:
        """The cells of the table of counterparties. A column that is empty for all is left out."""
        accounts = self.counterparties
        columns = {
            name: [harmless("" if account.get(name) is None else account[name], ID_WIDTH) for account in accounts]
            for name in ("id", "name", "column")
        }
        columns["rows in"] = [f"{account['rows_in']:,}" for account in accounts]
        columns["rows out"] = [f"{account['rows_out']:,}" for account in accounts]
        columns["in the past"] = [f"{account['past_rows']:,}" if self.past else "" for account in accounts]
        columns["marks"] = [_marks(account) for account in accounts]
        return {name: cells for name, cells in columns.items() if any(cells)}


def _in_words(activity: AccountActivity) -> str:
    if not activity.rows:
        return "no rows."
    others = count(activity.counterparties, "counterparty", "counterparties")
    times = dict.fromkeys(phrases.moment(time) for time in (activity.first, activity.last) if time)
    dates = f", {' to '.join(times)}" if times else ""
    return f"{count(activity.rows_in, 'row')} in and {activity.rows_out:,} out, with {others}{dates}."


def _marks(account: dict[str, Any]) -> str:
    ring = f"ring {account['ring']}" if account["ring"] else ""
    return ", ".join(filter(None, [ring, *(mark for mark in ("known", "benign") if account[mark])]))


def _case_line(case: dict[str, Any]) -> str:
    status = "open" if case["status"] == "open" else f"closed as {case['status']}"
    return f"  {case['case']}, opened {phrases.moment(case['opened'])}: {status}. It has been a {case['role']}."
