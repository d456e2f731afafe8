"""The columns that are as plausible for the source or the target as the one that was guessed.

A wide export has several plausible pairs, and no list of words can choose between them. So the weaker a guess is, the
less it takes to rival it:

| the guess                                                    | its rivals                                     |
| ------------------------------------------------------------ | ---------------------------------------------- |
| whole names of two parties, as `payer` and `payee`           | only a column with better values               |
| another pair, as `from_address` and `to_address`             | a second pair, as `customer_id`, `merchant_id` |
| half of a pair, as `InputTable` beside `Destination`             | any party on that side, as `Customer`          |
| a name that only contains the word, as `user_agent`          | any column that could hold ids                 |

A `guess` maps "source", "target" or both to a column. `_EndName` takes a column's name apart.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from dupin_ray.read.choosing import evidence
from dupin_ray.read.choosing.choice import ENDS, Choice
from dupin_ray.read.parsing import names
from dupin_ray.read.parsing.names import EndWords
from dupin_ray.read.table.input_table import Column, InputTable, Role

MAX_RIVALS = 200  # columns that are considered, since some have their values sampled

_EDGE_LIST_PAIRS = {("source", "target"), ("src", "dst")}  # Whoever writes these has an edge list in mind.
_PAIRS = _EDGE_LIST_PAIRS | {
    ("src", "dest"),
    ("from", "to"),
    ("orig", "dest"),
    ("origin", "destination"),
    ("user", "item"),
}
_THINGS = names.word_set("card store shop product item")  # They belong to a party, and do not rival it.
_REFERENCES = names.word_set("ref reference")
# These identify an end in `src_ip` with `dst_ip`. Alone, `user_ip` is as often a fact about one.
_IDS_ONLY_IN_PAIRS = _REFERENCES | names.word_set("ip phone address addr")
_PARTY_WORDS = names.PARTIES.source | names.PARTIES.target
_PLAIN_PARTIES = _PARTY_WORDS - _THINGS - {"user"}  # A user may as well be the clerk.
_END_WORDS = EndWords(names.PARTIES.source | names.DIRECTIONS.source, names.PARTIES.target | names.DIRECTIONS.target)
_ALL_END_WORDS = _END_WORDS.source | _END_WORDS.target


@dataclass(frozen=True)
class _EndName:
    """A column's name, taken apart. `ship_to_id` has the end word `to` and the qualifier `ship`."""

    end_word: str  # the word that suggests an end, or ""
    qualifier: frozenset[str]  # the other words, without numbers and the likes of `id` and `no`

    @property
    def is_whole(self) -> bool:
        """Whether the name has no qualifier, like `payer` and `payer_id`."""
        return not self.qualifier

    @property
    def is_vague(self) -> bool:
        """Whether the end word gives only a direction, like `source` or `from`, and does not name a party."""
        return self.end_word in names.VAGUE_END_WORDS

    @property
    def is_firm(self) -> bool:
        """Whether this is the whole name of a party, like `payer`, which needs no partner to be believed."""
        return self.is_whole and self.end_word in _PLAIN_PARTIES

    @property
    def only_contains_end_word(self) -> bool:
        """Whether the qualifier makes the name mean something else, as in `user_agent` and unlike `user_name`."""
        return not self.qualifier <= names.ID_QUALIFIERS | _PARTY_WORDS


@dataclass(frozen=True)
class _Candidate:
    """A column that is an end, or might be."""

    column: int
    name: _EndName

    def is_party_for(self, role: Role) -> bool:
        """Whether the column is named as a payer, for "source", or as a payee, for "target". An account is both."""
        if self.name.only_contains_end_word or (self.name.is_vague and self.name.is_whole):
            return False
        if self.name.end_word:
            return self.name.end_word in getattr(_END_WORDS, role)
        if "email" in self.name.qualifier:  # In a shop's export, that is the buyer's.
            return role == "source"
        return bool(self.name.qualifier & names.ACCOUNTS)

    @property
    def is_party(self) -> bool:
        return any(map(self.is_party_for, ENDS))


def of_names(table: InputTable, choice: Choice, guess: Mapping[Role, Column], pair: EndWords) -> dict[Role, list[int]]:
    """The rivals of each end in `guess`, which was made by name from the words of `pair`. The likeliest come first.

    A role without rivals has an empty list or no entry. If an end is a partition, there are no rivals.
    """
    chosen = {**choice.columns, **guess}
    stored = {role: column for role in ENDS if isinstance(column := chosen[role], int)}
    others = _spare_columns(table, choice, guess)
    if len(stored) < len(ENDS) or not others:
        return {}
    ends = {role: _Candidate(i, _parse_name(table.name(i), getattr(pair, role))) for role, i in stored.items()}
    found = {}
    for role, partner in zip(ENDS, reversed(ENDS), strict=True):
        if role in guess:
            contest = _Contest(table, role, ends[role], ends[partner], others)
            found[role] = [rival.column for rival in contest.rivals()]
    if len(guess) == len(ENDS):
        for role, columns in _second_pair(table, ends, others).items():
            found[role] = found[role] or columns
    return found


def of_positions(table: InputTable, choice: Choice, guess: Mapping[Role, Column]) -> dict[Role, list[int]]:
    """The rivals of each end in `guess`, which was made by position: the parties on that end's side.

    An end that is itself named as such a party has no rivals, and no entry.
    """
    others = _spare_columns(table, choice, guess)
    found = {}
    for role, column in guess.items():
        if isinstance(column, int) and not _candidate(table, column).is_party_for(role):
            found[role] = [party.column for party in _parties_for(table, role, others)]
    return found


def likeliest(table: InputTable, choice: Choice, guess: Mapping[Role, Column]) -> dict[Role, Column]:
    """The columns that a refusal offers as its example: for each role of `guess`, the first party on that side.

    A role without a party keeps its guess. If two roles would then share a column, `guess` is returned unchanged.
    """
    spare = _spare_columns(table, choice, guess={})
    parties = [other for other in spare if other.is_party and _may_hold_ids(table, other)]
    party_of: dict[Role, Column] = {}
    for role in guess:
        for party in parties:
            if party.is_party_for(role) and party.column not in party_of.values():
                party_of[role] = party.column
                break
    likely = {**guess, **party_of}
    are_distinct = len(set(likely.values())) == len(likely)
    return likely if are_distinct else dict(guess)


@dataclass(frozen=True)
class _Contest:
    """One guessed end against the columns that have no role."""

    table: InputTable
    role: Role
    end: _Candidate
    partner: _Candidate  # the other end
    others: list[_Candidate]  # the columns that have no role

    def rivals(self) -> list[_Candidate]:
        """The columns that are as plausible as the end, the likeliest first."""
        name = self.end.name
        is_weak = name.only_contains_end_word or (name.qualifier & _IDS_ONLY_IN_PAIRS and not self._is_paired)
        if is_weak:
            return self._any_ids()
        return self._siblings() or self._parties_against_half_a_pair() or self._parties_against_the_values()

    @property
    def _is_paired(self) -> bool:
        """Whether the names of the two ends belong together, like `src_ip` and `dst_ip`, or like `from` and `to`."""
        own, theirs = self.end.name, self.partner.name
        if own.qualifier != theirs.qualifier or not theirs.end_word:
            return False
        if not own.is_whole:
            return True
        return (own.end_word, theirs.end_word) in _PAIRS or (theirs.end_word, own.end_word) in _PAIRS

    def _parties(self) -> list[_Candidate]:
        """The other parties on this end's side. `customer_email` is no other party than `customer_id`."""
        otherwise_named = [other for other in self.others if other.name.end_word != self.end.name.end_word]
        return _parties_for(self.table, self.role, otherwise_named)

    def _unknown_ids(self) -> list[_Candidate]:
        """The columns that are not named as parties, but could be."""
        return [other for other in self.others if not other.is_party and _looks_like_ids(self.table, other)]

    def _shares_ids_with_partner(self, candidate: _Candidate) -> bool:
        return evidence.share_ids(self.table, candidate.column, self.partner.column)

    def _any_ids(self) -> list[_Candidate]:
        """The rivals of a weak name: the parties on its side, and then any column that looks like ids.

        For `from_station` with `to_station`, one more column of unknown meaning is not yet a rival.
        """
        own_side = _parties_for(self.table, self.role, self.others)
        unknown = self._unknown_ids()
        if self._is_paired and not own_side and len(unknown) < len(ENDS):
            return []
        return own_side + unknown

    def _siblings(self) -> list[_Candidate]:
        """The columns with the same end word that go better with the partner, by their qualifier or by their values.

        Beside the partner `beneficiary_account`, the guess `sender_id` is rivalled by `sender_account`.
        """
        end_word = self.end.name.end_word
        if end_word not in names.END_WORDS - {"user", "item"}:
            return []
        same_word = [other for other in self.others if other.name.end_word == end_word]
        well_named = [other for other in same_word if not other.name.only_contains_end_word]
        siblings = [other for other in well_named if _may_hold_ids(self.table, other)]
        if not siblings or self._shares_ids_with_partner(self.end):
            return []
        wanted = self.partner.name.qualifier
        is_mismatched = self.end.name.qualifier != wanted and bool(self.partner.name.end_word)
        return [
            sibling
            for sibling in siblings
            if (is_mismatched and sibling.name.qualifier == wanted) or self._shares_ids_with_partner(sibling)
        ]

    def _parties_against_half_a_pair(self) -> list[_Candidate]:
        """The parties that rival an end whose name does not belong with its partner's, and is not firm by itself.

        `Source` is rivalled by any party. A whole name such as `card` or `user_id` is rivalled only by a whole name.
        """
        name = self.end.name
        if self._is_paired or name.is_firm:
            return []
        parties = self._parties()
        if name.is_whole and not name.is_vague:
            parties = [
                other for other in parties if other.name.is_firm or (name.end_word in _THINGS and other.name.is_whole)
            ]
        if parties and name.is_vague and self._shares_ids_with_partner(self.end):  # The values show a pair.
            return []
        return parties

    def _parties_against_the_values(self) -> list[_Candidate]:
        """The columns whose values look more like ids than those of an end that is named only by its direction.

        Even `source` may be a channel, `target` a label, and `from` a date.
        """
        if not self.end.name.is_vague:
            return []
        candidates = self._parties()
        if not self._is_paired and evidence.never_repeats(self.table, self.end.column):
            candidates += self._unknown_ids()
        return [other for other in candidates if self._has_better_values(other)]

    def _has_better_values(self, party: _Candidate) -> bool:
        """Whether the end's values are like those of a row's id or of a label, and the party's are not."""
        table, column = self.table, self.end.column
        if evidence.against_end(table, column):
            return True
        if self._shares_ids_with_partner(self.end):
            return False
        if evidence.never_repeats(table, column):
            return self.end.name.is_whole and not evidence.never_repeats(table, party.column)
        return evidence.has_few_values(table, column) and not evidence.has_few_values(table, party.column)


def _second_pair(table: InputTable, ends: Mapping[Role, _Candidate], others: list[_Candidate]) -> dict[Role, list[int]]:
    """The columns of each role that could form another pair, or {} if there is no such pair.

    Beside `from_address` and `to_address`, that may be `customer_id` and `merchant_id`. If the guessed `ends` share no
    ids, one side of the pair may be any column of ids with `id` in its name.
    """
    end_words = tuple(ends[role].name.end_word for role in ENDS)
    are_whole = all(end.name.is_whole for end in ends.values())
    if (are_whole and end_words in _EDGE_LIST_PAIRS) or all(end.name.is_firm for end in ends.values()):
        return {}
    others = [
        other for other in others if other.name.end_word not in end_words and not other.name.qualifier & names.NOTES
    ]
    is_vague = all(end.name.is_vague for end in ends.values())
    if not is_vague:
        others = [other for other in others if other.name.is_firm]
    found = {role: [party.column for party in _parties_for(table, role, others)] for role in ENDS}
    if any(found.values()) and not evidence.share_ids(table, *(end.column for end in ends.values())):
        keyed = [other for other in others if not other.is_party and "id" in table.words(other.column)]
        ids = [other.column for other in keyed if _looks_like_ids(table, other)]
        found = {role: columns or ids for role, columns in found.items()}
    is_pair = all(found.values()) and len({*found["source"], *found["target"]}) > 1
    return found if is_pair else {}


def _spare_columns(table: InputTable, choice: Choice, guess: Mapping[Role, Column]) -> list[_Candidate]:
    """The named columns that have no role, and are not named as a time, an amount or a label. No value is read."""
    free = [i for i in choice.free(table) if i not in guess.values() and table.name(i)]
    return [_candidate(table, i) for i in free[:MAX_RIVALS] if not names.is_attribute(table.name(i))]


def _candidate(table: InputTable, column: int) -> _Candidate:
    """A column with its name taken apart, at the first word that suggests either end."""
    return _Candidate(column, _parse_name(table.name(column), _ALL_END_WORDS))


def _parse_name(name: str, hints: frozenset[str]) -> _EndName:
    """Take a name apart. Its end word is the first of its words that is among `hints`.

    In a nested name such as `data.from.id`, the parts before the one with the end word are ignored.
    """
    parts = [names.end_words(part) for part in name.split(".")]
    start = next((i for i, part in enumerate(parts) if hints.intersection(part)), 0)
    ignored = names.ID_WORDS - _REFERENCES | {"node"}
    words = [word for part in parts[start:] for word in part if not word.isdigit() and word not in ignored]
    end_word = next((word for word in words if word in hints), "")
    return _EndName(end_word, frozenset(words) - {end_word})


def _parties_for(table: InputTable, role: Role, candidates: list[_Candidate]) -> list[_Candidate]:
    """The candidates that are named as parties for `role`, and whose values may be ids."""
    return [party for party in candidates if party.is_party_for(role) and _may_hold_ids(table, party)]


def _may_hold_ids(table: InputTable, candidate: _Candidate) -> bool:
    """Whether nothing speaks against a column as an end, and its sample is not all empty."""
    return not evidence.against_end(table, candidate.column) and any(table.sample(candidate.column))


def _looks_like_ids(table: InputTable, candidate: _Candidate) -> bool:
    """Whether a column that is not named as a party could be one: it has many values, and they are no measures."""
    words = table.words(candidate.column)
    is_note_or_group = bool(words & (names.NOTES | names.GROUPS))
    is_row_id = words <= names.ROWS | names.KEYS
    if is_note_or_group or is_row_id or not _may_hold_ids(table, candidate):
        return False
    if evidence.holds_numbers(table, candidate.column) and not words & names.ID_WORDS:
        return False
    return not evidence.has_few_values(table, candidate.column)
