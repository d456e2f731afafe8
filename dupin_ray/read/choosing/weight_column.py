"""Guessing the column of weights: by a whole name such as `amount`, by part of one as in `txn_amount`, or by position.

A guess is refused if a rival column is as plausible. In a list of vertices the same guess finds the priors, which are
the vertices' own weights.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

from dupin_ray.base.errors import WeightError
from dupin_ray.read.choosing import evidence
from dupin_ray.read.choosing.choice import MAX_LISTED, Choice, alternatives, listed, refusal
from dupin_ray.read.parsing import names
from dupin_ray.read.table.input_table import InputTable

_MONEY = names.AMOUNTS | names.SUMS | names.OTHER_MONEY
# Beside these words, `amount` still means that of the whole row, as it does not beside `discount` or `tip`.
_OF_THE_ROW = _MONEY | names.ROWS | names.UNITS | names.word_set("in grand final float double int data after payload")
_TOTALS = names.word_set("total gross")
_NOT_AMOUNTS = names.KEYS | names.LABELS | names.OTHER_NUMBERS
# What follows one of these says how an amount was worked out, as in `amount after fees`, and not what it is.
_RECKONINGS = names.word_set("after before incl including excl excluding less plus with without")


def guess(table: InputTable, choice: Choice, earlier: str | None = None) -> int | None:
    """The column of weights, or None if there is none. A doubtful one raises WeightError.

    `earlier` is the name of the weight in an earlier file, which this one lacks.
    """
    free = [i for i in choice.free(table) if not evidence.is_index(table, i) and not evidence.is_vacant(table, i)]
    search = _WeightSearch(table, choice, free)
    for step in (search.by_whole_name, search.by_part_of_name, search.by_position):
        column = step()
        if column is not None:
            _refuse_another_unit(table, column, earlier)
            return column
    return None


@dataclass(frozen=True)
class _WeightSearch:
    """Each `by_` method returns a column, or None to leave the guess to the next, or raises WeightError."""

    table: InputTable
    choice: Choice
    free: list[int]  # the columns that may still be taken

    @property
    def _is_vertex_list(self) -> bool:
        return "id" in self.choice.columns

    def by_whole_name(self) -> int | None:
        """Take the column called `weight`, `amount` or `value`, or in a list of vertices also the likes of `score`."""
        table = self.table
        whole = (*names.WEIGHTS, *names.PRIORS) if self._is_vertex_list else names.WEIGHTS
        named = [i for name in whole for i in names.named(table.names or (), name) if i in self.free]
        named = [i for i in named if not evidence.has_fields(table, i)]
        if not named:
            return None
        column = named[0]
        # Beside a customer and a merchant, `weight` may be the parcel's, and `value` anything.
        if names.folded(table.name(column)) != "amount" and self._is_business_export():
            self._refuse_rivals(column, [i for i in self._numeric(but=column) if self._is_money_of_row(i)])
        return column

    def by_part_of_name(self) -> int | None:
        """Take the column with a word such as `amount` in its name, or else with one such as `total` or `price`."""
        amounts = names.AMOUNTS.union(names.PRIORS) if self._is_vertex_list else names.AMOUNTS
        for hints in (amounts, names.SUMS):
            named = [i for i in self.free if self.table.words(i) & hints and self._may_be_amount(i)]
            if named:
                column, *also_named = named
                self._refuse_rivals(column, also_named or self._rivals_of_name(column))
                return column
        return None

    def by_position(self) -> int | None:
        """Take the column that follows the ids, or the only free one, unless something speaks against it."""
        table, free = self.table, self.free
        if not free or not table.ordered:
            return None
        first = free[0]
        id_count = 1 if self._is_vertex_list else 2
        after_ids = id_count + 1 if evidence.is_index(table, 0) else id_count
        has_only_free_after = first == table.width - len(free)
        follows_ids = first == after_ids or has_only_free_after
        objection = evidence.against_weight(table, first)
        if follows_ids and not objection:
            self._refuse_rivals(first, self._rivals_of_position(first))
            return first
        numeric = self._numeric()
        fit = [i for i in numeric if not evidence.against_weight(table, i)]
        if len(free) == 1 and fit == free:
            return first
        if not fit and not (follows_ids and numeric):
            return None
        if objection:
            problem = f"{table.title(first)} {objection}, so is no weight"
        else:
            problem = "cannot tell which column is the weight"
        raise self._refusal(problem, likely=(fit or numeric)[0])

    def _rivals_of_name(self, column: int) -> list[int]:
        """The rivals of a column that was found by part of its name.

        `txn_amount` is rivalled by a `total`, and `discount_amount` by any column of numbers that may be a weight.
        """
        words = self.table.words(column)
        if self._is_vertex_list:
            return []
        if self._is_money_of_row(column):
            if words & _TOTALS:
                return []
            return [i for i in self.free if self._is_money_of_row(i) and self.table.words(i) & _TOTALS]
        return [i for i in self._numeric(but=column) if not evidence.against_weight(self.table, i)]

    def _rivals_of_position(self, column: int) -> list[int]:
        """The rivals of a column that was found by its position.

        A `quantity` is rivalled by a column named as money, and if it has no fractions, by a column that has some.
        """
        table = self.table
        if table.names is None or self._is_money_of_row(column):
            return []
        others = [i for i in self._numeric(but=column) if not evidence.against_weight(table, i)]
        lacks_fractions = bool(others) and not evidence.holds_fractions(table, column)
        return [
            i for i in others if table.words(i) & _MONEY or (lacks_fractions and evidence.holds_fractions(table, i))
        ]

    def _refuse_rivals(self, column: int, rivals: Sequence[int]) -> None:
        """Raise WeightError if `column` has `rivals`. Its example is a total if there is one, or else other money."""
        if rivals:
            candidates = [column, *rivals]
            sums = [i for i in candidates if self._is_money_of_row(i) and "weight" not in self.table.words(i)]
            totals = [i for i in sums if self.table.words(i) & _TOTALS]
            likely = (totals or sums or candidates)[0]
            raise self._refusal(f"the weight could be {alternatives(self.table, candidates)}", likely)

    def _refusal(self, problem: str, likely: int) -> WeightError:
        """The error that states `problem`. It offers `--weight` with `likely`, which a list of vertices cannot take."""
        table = self.table
        if self._is_vertex_list:
            return WeightError(f"{table.label}: {problem}. {listed(table)} Call the column of priors `weight`.")
        return WeightError(refusal(table, problem, {"weight": likely}))

    def _numeric(self, but: int | None = None) -> list[int]:
        """The free columns, other than `but`, that hold numbers and are no times."""
        others = [i for i in self.free[:MAX_LISTED] if i != but and not evidence.is_time(self.table, i)]
        return [i for i in others if evidence.holds_numbers(self.table, i)]

    def _may_be_amount(self, column: int) -> bool:
        """Whether a column named with a word for money can be an amount, unlike `amount_type` or `value_date`."""
        table = self.table
        subject = takewhile(lambda word: word not in _RECKONINGS, names.words(table.name(column)))
        if _NOT_AMOUNTS.intersection(subject) or evidence.has_fields(table, column):
            return False
        return not evidence.is_time(table, column) and not evidence.holds_times(table, column)

    def _is_money_of_row(self, column: int) -> bool:
        """Whether a column is named as the money of the whole row, like `total` or `amount_usd`."""
        words = self.table.words(column)
        return bool(words & _MONEY) and words <= _OF_THE_ROW and ("weight" not in words or len(words) == 1)

    def _is_business_export(self) -> bool:
        """Whether the source column's name lacks `source`, `src` and `from`, which suggest a plain edge list.

        A list of vertices is never such an export.
        """
        if self._is_vertex_list:
            return False
        name = str(self.table.key(self.choice.columns["source"]))
        return not names.DIRECTIONS.source.intersection(names.end_words(name))


def _refuse_another_unit(table: InputTable, column: int, earlier: str | None) -> None:
    """Raise if the weight's name suggests another unit or meaning than its name in an `earlier` file does.

    `amount` may become `amt` from one file to the next, but not `amount_cents` or `net`.
    """
    if earlier is None or not table.name(column):
        return
    meaningless = names.AMOUNTS | names.ROWS
    differing = table.words(column).symmetric_difference(names.words(earlier)) - meaningless
    differs_in_unit = differing & (names.UNITS | names.SUMS)
    differs_in_qualifier = differing and table.words(column) & names.AMOUNTS  # as `tip_amount` does from `amount`
    if differs_in_unit or differs_in_qualifier:
        raise WeightError(
            f"{table.label} has {table.title(column)} where the rows before it have the weight {earlier!r}, so the "
            "two may differ in unit or meaning. Convert them to one, under one name. If they are alike already, give "
            "--weight their position from 0."
        )
