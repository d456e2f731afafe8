"""`explain`: what a detection on a live graph made of one account, and why. Nothing is searched again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from dupin_ray.base import moments
from dupin_ray.base.errors import InputError
from dupin_ray.base.options import Reading, Search
from dupin_ray.driver.accounts.names import names_of
from dupin_ray.driver.detection import Lists
from dupin_ray.driver.live.judging import period_of
from dupin_ray.driver.live.resident import Resident
from dupin_ray.driver.loading.graph import LoadedGraph, share_out
from dupin_ray.driver.transactions.gathering import dealings_of_account
from dupin_ray.read.parsing.times import NO_TIME
from dupin_ray.read.table.rows import VertexList
from dupin_ray.result import Result
from dupin_ray.show import phrases
from dupin_ray.show.explanation import AccountActivity, ClosestRing, Explanation
from dupin_ray.show.phrases import count, number, percent
from dupin_ray.worker.accounts.dropped import DroppedRows
from dupin_ray.worker.accounts.ties import MAIN_NEIGHBOURS, RowTally, Summed, Ties
from dupin_ray.worker.transactions.membership import RingMembership
from dupin_ray.worker.worker import Worker

# Why an account was left out, by the name of the rule. Of those that dropped its rows, the first here is given.
LEFT_OUT = {
    "benign": "--benign lists it, so it was left out of every ring.",
    "loops": "Its only rows in the window lead from it to itself, and those are skipped.",
    "where": "--where left out its rows.",
    "bad rows": "Its rows were skipped as bad.",
    "window": "It has no row in the window, from --since up to --until.",
    "removed": "Its rows have been removed from the graph.",
}


@dataclass(frozen=True)
class Detection:
    """A result, and what it was found with."""

    reading: Reading
    search: Search
    lists: Lists
    result: Result


def explain(session: Resident, graph: LoadedGraph, detection: Detection, given: Any, listed: VertexList) -> Explanation:
    """Explain the account whose id was `given`, and which is the one entry of `listed`."""
    try:
        return _Explainer(session, graph, detection).explain(given, listed)
    finally:
        graph.team.defer(Worker.drop, Ties, DroppedRows)


class _Explainer:
    def __init__(self, session: Resident, graph: LoadedGraph, detection: Detection) -> None:
        self._session = session
        self._graph = graph
        self._team = graph.team
        self._reading = detection.reading
        self._search = detection.search
        self._lists = detection.lists
        self._result = detection.result
        self._membership = RingMembership.of(self._result.members, graph.layout, self._result.counterparties)

    def explain(self, given: Any, listed: VertexList) -> Explanation:
        found = [(account, self._sum_up(account["number"])) for account in self._find(listed)]
        # An id stays in a live graph for a while after its last row has gone.
        found = [(account, rows) for account, rows in found if rows.window.times or rows.past.times or rows.loops]
        if not found:
            return self._absent(given, listed)
        found.sort(key=lambda pair: (not pair[0]["parties"], -_row_count(pair[1].window), _role(pair[0])))
        (account, rows), *namesakes = found
        explanation = self._with_activity(self._standing(account, rows), account, rows)
        notes = [f"The same id is also a {_role(other)}, which is another account." for other, _ in namesakes]
        return replace(explanation, notes=[*explanation.notes, *notes])

    def _find(self, listed: VertexList) -> list[dict[str, Any]]:
        if not self._graph.tally.rows:
            return []
        lists = self._lists
        period = period_of(self._reading, self._graph.plan.dated)
        self._team.defer(Worker.create, Ties, self._membership, lists.all_known, lists.benign, period)
        return [account for own in self._team.call(Ties.find, listed) for account in own]

    def _sum_up(self, vertex: int) -> Summed:
        """Sum up the rows of the vertex with this number, on all workers."""
        shares: list[Summed] = self._team.relay(Ties.send, Ties.sum_up, args=[vertex])
        main = sorted((account for share in shares for account in share.main), key=lambda account: account.pop("key"))
        return Summed(
            window=_joined([share.window for share in shares]),
            past=_joined([share.past for share in shares]),
            loops=sum(share.loops for share in shares),
            by_ring=np.sum([share.by_ring for share in shares], axis=0),
            main=main[:MAIN_NEIGHBOURS],
        )

    def _absent(self, given: Any, listed: VertexList) -> Explanation:
        """Explain an id that has no row in the graph. If a rule may have dropped its rows, the input is read again."""
        splits = [pinned.split for pinned in self._session.pinned_splits() if not pinned.removes]
        bounds = {(window.since, window.until) for split in splits if (window := split.rules.window)}
        has_filter = self._reading.where is not None or bool(bounds - {(None, None)})
        rules: set[str] = set()
        notes = []
        if has_filter or self._reading.skip_bad_rows or len(self._session.replay_log.edits) > 1:
            self._team.run([Worker.create], [(DroppedRows, own) for own in share_out(splits, self._team.size)])
            try:
                rules = set().union(*self._team.call(DroppedRows.rules_against, listed))
            except InputError as error:
                notes.append(f"The rows that were left out could not be looked through. {error}")
        if rule := next((rule for rule in LEFT_OUT if rule in rules), None):
            return Explanation(given, "left out", LEFT_OUT[rule], left_out_by=rule)
        if has_filter:
            notes.append("Files and row groups that the window or --where rules out as a whole were not looked at.")
        return Explanation(given, "unknown", "This id is unknown: no row that was read has it.", notes=notes)

    def _standing(self, account: dict[str, Any], rows: Summed) -> Explanation:
        """Say in which ring the account is, or which rule left it out, or how close it came."""
        membership = self._membership
        served = [int(membership.ring[party]) + 1 for party in account["parties"] if party >= membership.member_count]
        outside = Explanation(account["id"], "outside", "It is in no ring.", counterparty_of=served)
        if account["ring"]:
            return self._as_member(outside, account["ring"], min(account["parties"]), rows)
        if account["benign"] or not rows.window.times:
            rule = "benign" if account["benign"] else "loops" if rows.loops else "window"
            return replace(outside, status="left out", explanation=LEFT_OUT[rule], left_out_by=rule)

        outside = replace(outside, closest=self._closest(account, rows), notes=self._limits())
        if served:
            told = f"It is no member, but it is evidence for ring {', '.join(map(str, served))} as a counterparty."
            return replace(outside, status="counterparty", explanation=told)
        if outside.closest:
            return replace(outside, explanation=f"It is in no ring. It came closest to ring {outside.closest.ring}.")
        why = "it has no link to one in the window" if self._result.rings else "no ring was found"
        return replace(outside, explanation=f"It is in no ring, and {why}.")

    def _as_member(self, explanation: Explanation, ring_number: int, party: int, rows: Summed) -> Explanation:
        result = self._result
        ring = result.rings[ring_number - 1]
        (member,) = result.members.slice(party, 1).to_pylist()
        scores = phrases.members_of(result, ring)["score"].to_numpy()
        _, links, ring_rows = rows.by_ring[ring_number - 1].tolist()
        evidence = {name: member[name] for name in ("score", "share", "component", "amount") if name in member}
        evidence |= {
            "rank": 1 + int(np.count_nonzero(scores > member["score"])),
            "part": member["score"] / float(scores.sum()) if scores.sum() > 0 else 0.0,
            "links": links,
            "rows": ring_rows,
            "reason": ring.reason,
            "case": ring.case,
        }
        told = (
            f"It is a member of ring {ring_number}, which has {count(ring.size, 'member')} and density "
            f"{number(ring.density)}, {phrases.closeness(result, ring)}. Its score of {number(member['score'])} ranks "
            f"{evidence['rank']:,} there, and is {percent(evidence['part'])} of all members' scores."
        )
        if links:
            told += f" It has {_ties(links, ring_rows)} with the ring."
        notes = [f"What stands out in the ring: {'. '.join(ring.stands_out)}."] if ring.stands_out else []
        return replace(explanation, status="member", explanation=told, ring=ring_number, evidence=evidence, notes=notes)

    def _closest(self, account: dict[str, Any], rows: Summed) -> ClosestRing | None:
        """The ring with the most members among the account's neighbours, if it has a link to any ring."""
        if not rows.by_ring.any():
            return None
        index = int(np.lexsort(-rows.by_ring.T[::-1])[0])
        _, links, ring_rows = rows.by_ring[index].tolist()
        all_links = count(rows.window.neighbours, "link")
        has = f"It has {_ties(links, ring_rows)} with ring {index + 1}, of {all_links} in all."
        ring = self._result.rings[index]
        if ring.flow or ring.with_all_rows:  # No number of links or rows makes an account a member of these.
            lacked = f"It did not do as the members did: {phrases.against_chance(ring)}."
        elif self._search.metric != "surprise" and self._search.arity == 2:
            lacked = self._against_density(account["number"], index)
        else:
            lacked = self._against_weakest(account, index, links, ring_rows)
        return ClosestRing(index + 1, links, ring_rows, f"{has} {lacked}")

    def _against_density(self, vertex: int, index: int) -> str:
        """Compare the weight that a vertex would bring to a ring with what it takes to make that denser."""
        team = self._team
        members = np.concatenate(team.call(Ties.members_of, index))
        self._graph.prepare(self._search, self._lists.priors, self._lists.benign)  # The workers may be new.
        team.defer(Worker.create, Ties, self._membership, [], None, None)
        weight = sum(team.call(Ties.weight_into, vertex, members))
        density = self._result.rings[index].density
        if weight <= density:
            return f"It would add {number(weight)} to the ring, and needs more than its density of {number(density)}."
        cause = "is_benign has probably left it out." if self._search.is_benign else "With --gap 0 it may be taken in."
        return f"It would add {number(weight)} to the ring, more than its density of {number(density)}. {cause}"

    def _against_weakest(self, account: dict[str, Any], index: int, links: int, rows: int) -> str:
        """Compare the account's links and rows in a ring with those of its weakest member on the same side."""
        membership = self._membership
        members = np.flatnonzero(membership.ring[: membership.member_count] == index)  # by falling score
        alike = members[membership.is_target[members] == (account["side"] == "target")]
        weakest = int((alike if len(alike) else members)[-1])
        (vertex,) = (vertex for own in self._team.call(Ties.number_of, weakest) for vertex in own)
        _, least_links, least_rows = self._sum_up(vertex).by_ring[index].tolist()
        theirs = f"ring's weakest member has {_ties(least_links, least_rows)}"
        if links < least_links or rows < least_rows:
            return f"It lacked {'links' if links < least_links else 'rows'}: the {theirs}."
        if self._search.metric != "surprise":
            return f"The {theirs}, but its own close too few cliques to raise the density."
        unusual = phrases.against_chance(self._result.rings[index])
        return f"The {theirs}, but its own add too little to what makes the ring unusual: {unusual}."

    def _limits(self) -> list[str]:
        """Notes on the options that may have kept an account out of the result."""
        notes = []
        if len(self._result.rings) == self._search.top:
            notes.append(f"--top asked for only {count(len(self._result.rings), 'ring')}. It may be in a later one.")
        if self._search.is_benign:
            notes.append("is_benign may have left it out.")
        return notes

    def _with_activity(self, explanation: Explanation, account: dict[str, Any], rows: Summed) -> Explanation:
        """Add who the account is, what it did and with whom."""
        result, lists = self._result, self._lists
        naming = {name: account[name] for name in ("id", "side", "column") if name in account}
        schema = result.members.select(list(naming)).schema
        everyone = pa.Table.from_pylist([account, *rows.main], schema)
        name, *names = names_of(everyone, lists.names) if lists.names else [None] * len(everyone)
        nearest = result.nearest.to_pylist() if result.nearest else []
        incoming = outgoing = None
        if result.transactions_file is not None and rows.window.times:
            incoming, outgoing = dealings_of_account(everyone.slice(0, 1), self._session, self._graph, self._reading)
        return replace(
            explanation,
            **naming,
            name=name,
            known=account["known"] if lists.all_known else None,
            nearness=next((near["nearness"] for near in nearest if naming.items() <= near.items()), None),
            window=_activity(rows.window),
            past=_activity(rows.past) if self._reading.past_microseconds else None,
            incoming=incoming,
            outgoing=outgoing,
            counterparties=[other | {"name": own} for other, own in zip(rows.main, names, strict=True)],
        )


def _role(account: dict[str, Any]) -> str:
    """Name the side of an account, and its column if it has one."""
    return f"target in {phrases.column_names(account['column'])}" if account.get("column") else str(account["side"])


def _ties(links: int, rows: int) -> str:
    return f"{count(links, 'link')} and {count(rows, 'row')}"


def _row_count(tally: RowTally) -> int:
    return tally.rows_in + tally.rows_out


def _joined(shares: Sequence[RowTally]) -> RowTally:
    rows_in, rows_out, neighbours, times = zip(*shares, strict=True)
    all_times = [time for own in times for time in own]
    return RowTally(sum(rows_in), sum(rows_out), sum(neighbours), [min(all_times), max(all_times)] if all_times else [])


def _activity(tally: RowTally) -> AccountActivity:
    first, last = [None if time == NO_TIME else moments.as_text(time) for time in tally.times or [NO_TIME] * 2]
    return AccountActivity(_row_count(tally), tally.rows_in, tally.rows_out, tally.neighbours, first, last)
