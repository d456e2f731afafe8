"""The pinned batches whose rows a live graph still has, and the removals between them: all that a rebuild needs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

import pyarrow as pa

from dupin_ray.read.files.file import File
from dupin_ray.read.splits import RowSplit
from dupin_ray.read.table import values
from dupin_ray.read.table.rows import Plan, Weights
from dupin_ray.read.table.times import NO_TIME
from dupin_ray.worker.building.feed import Tally

MAX_WARNINGS = 16


@dataclass
class Piece:
    split: RowSplit
    newest: int = NO_TIME
    bad_rows: int = 0
    first_bad_row: str | None = None


@dataclass
class Change:
    """An addition or a removal. The files of an addition are forgotten one by one, as their last rows expire."""

    plan: Plan  # without its splits
    pieces: list[Piece]
    removes: bool = False
    wide: bool = False  # whether it may have ids from 2^63 on
    since: int = NO_TIME  # rows before this have expired
    currencies: frozenset[str] = frozenset()
    oldest_piece: int = NO_TIME  # the least `newest` of its pieces

    def splits(self, weights: Weights) -> Iterator[RowSplit]:
        for piece in self.pieces:
            rules = replace(piece.split.rules, weights=weights)
            if rules.window and self.since != NO_TIME:
                since = self.since if rules.window.since is None else max(self.since, rules.window.since)
                rules = replace(rules, window=replace(rules.window, since=since))
            yield RowSplit(piece.split.part, rules)

    @property
    def files(self) -> set[File]:
        return {piece.split.rules.file for piece in self.pieces if piece.split.rules.file}


@dataclass
class History:
    changes: list[Change] = field(default_factory=list)

    @property
    def additions(self) -> list[Change]:
        return [change for change in self.changes if not change.removes]

    @property
    def newest(self) -> int:
        return max((piece.newest for change in self.changes for piece in change.pieces), default=NO_TIME)

    def runs(self) -> list[list[Change]]:
        """Changes of one kind in a row, which can be read as one."""
        return [list(run) for _, run in groupby(self.changes, lambda change: change.removes)]

    def expire(self, before: int) -> None:
        for change in self.additions:
            change.since = max(change.since, before)
            if change.oldest_piece < before:
                files, change.pieces = change.files, [piece for piece in change.pieces if piece.newest >= before]
                change.plan = replace(change.plan, files=change.plan.files - len(files) + len(change.files))
                change.oldest_piece = min((piece.newest for piece in change.pieces), default=NO_TIME)
        self.changes = [change for change in self.changes if change.pieces]
        while self.changes and self.changes[0].removes:
            del self.changes[0]

    def summary(self, first: Plan) -> tuple[Plan, Tally]:
        """The input as a result describes it, and its faults. `first` is the plan of the graph's first rows."""
        added = self.additions
        names, warnings = (
            list(dict.fromkeys(text for change in added for text in getattr(change.plan, name)))
            for name in ("names", "warnings")
        )
        kinds = {change.plan.id_type for change in added} or {first.id_type}
        if len(kinds) > 1 and all(map(pa.types.is_integer, kinds)) and not any(change.wide for change in added):
            kinds = {pa.int64()}
        files, id_type = sum(change.plan.files for change in added), values.common_id_type(kinds)
        bad = [piece for change in added for piece in change.pieces if piece.first_bad_row]
        return replace(first, names=names, files=files, id_type=id_type, warnings=warnings[-MAX_WARNINGS:]), Tally(
            bad_rows={place: piece.bad_rows for place, piece in enumerate(bad)},
            first_bad_rows={place: str(piece.first_bad_row) for place, piece in enumerate(bad)},
            currencies=frozenset().union(*(change.currencies for change in added)),
        )


def note(changes: Sequence[Change], tally: Tally, newest: int) -> None:
    """Record what reading the changes as one has shown. A piece of only bad rows lasts as long as the newest row."""
    newest = max([newest, *tally.newest.values()])
    for place, piece in enumerate(piece for change in changes for piece in change.pieces):
        piece.bad_rows, piece.first_bad_row = tally.bad_rows.get(place, 0), tally.first_bad_rows.get(place)
        piece.newest = max(piece.newest, tally.newest.get(place, newest if piece.bad_rows else NO_TIME))
    if len(changes) == 1:
        changes[0].currencies = tally.currencies
