"""The columns that are as plausible for an end as the one that was guessed.

A wide export has several plausible pairs, and no list of words can choose between them. So the weaker a guess is, the
less it takes to rival it:

| the guess                                                    | its rivals                                     |
| ------------------------------------------------------------ | ---------------------------------------------- |
| whole names of two parties, as `payer` and `payee`           | only a column with better values               |
| another pair, as `from_address` and `to_address`             | a second pair, as `customer_id`, `merchant_id` |
| half of a pair, as `Source` beside `Destination`             | any party on that side, as `Customer`          |
| a name that only contains the word, as `user_agent`          | any column that could hold ids                 |
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from dupin_ray.read.table import evidence, names
from dupin_ray.read.table.choice import ENDS, Choice
from dupin_ray.read.table.names import EndWords
from dupin_ray.read.table.source import Column, Role, Source

MAX_RIVALS = 200  # columns that are considered, since some have their values sampled

_OWN_PAIRS = {("source", "target"), ("src", "dst")}  # Whoever writes these has an edge list in mind.
_PAIRS = _OWN_PAIRS | {("src", "dest"), ("from", "to"), ("orig", "dest"), ("origin", "destination"), ("user", "item")}
_THINGS = names.word_set("card store shop product item")  # They belong to a party, and do not rival it.
_REFERENCES = names.word_set("ref reference")
# These identify an end in `src_ip` with `dst_ip`. Alone, `user_ip` is as often a fact about one.
_LOOSE_HANDLES = _REFERENCES | names.word_set("ip phone address addr")
_PARTY_WORDS = names.PARTIES.source | names.PARTIES.target
_PLAIN_PARTIES = _PARTY_WORDS - _THINGS - {"user"}  # A user may as well be the clerk.
_END_WORDS = EndWords(names.PARTIES.source | names.DIRECTIONS.source, names.PARTIES.target | names.DIRECTIONS.target)
_ALL_END_WORDS = _END_WORDS.source | _END_WORDS.target


@dataclass(frozen=True)
class _EndName:
    """A column's name, taken apart. `ship_to_id` has the mark `to` and the qualifier `ship`."""

    end_word: str  # the word that suggests an end, or ""
    qualifier: frozenset[str]

    @property
    def is_whole(self) -> bool:
        return not self.qualifier

    @property
    def is_vague(self) -> bool:
        return self.end_word in names.VAGUE_END_WORDS

    @property
    def is_firm(self) -> bool:
        """Whether it is the whole name of a party, which needs no partner to be believed."""
        return self.is_whole and self.end_word in _PLAIN_PARTIES

    @property
    def only_contains_end_word(self) -> bool:
        """Whether the qualifier makes it something else, as in `user_agent` and unlike `user_name`."""
        return not self.qualifier <= names.HANDLES | _PARTY_WORDS


@dataclass(frozen=True)
class _End:
    """A column that is an end, or might be."""

    column: int
    name: _EndName

    def is_party_for(self, role: Role) -> bool:
        """Whether it is named as one who pays, for "source", or as one who is paid. An account may be either."""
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


def of_names(source: Source, choice: Choice, guess: Mapping[Role, Column], pair: EndWords) -> dict[Role, list[int]]:
    """The rivals of each end in `guess`, which the words of `pair` named."""
    both = {**choice.columns, **guess}
    stored = {role: column for role in ENDS if isinstance(column := both[role], int)}
    others = _spare_columns(source, choice, guess)
    if len(stored) < len(ENDS) or not others:
        return {}
    ends = {role: _End(i, _parsed(source.name(i), getattr(pair, role))) for role, i in stored.items()}
    found = {}
    for role, partner in zip(ENDS, reversed(ENDS), strict=True):
        if role in guess:
            contest = _Contest(source, role, ends[role], ends[partner], others)
            found[role] = [rival.column for rival in contest.rivals()]
    if len(guess) == len(ENDS):
        for role, columns in _second_pair(source, ends, others).items():
            found[role] = found[role] or columns
    return found


def of_positions(source: Source, choice: Choice, guess: Mapping[Role, Column]) -> dict[Role, list[int]]:
    """The parties that rival an end in `guess`, which was taken by its position and is not named as such a party."""
    others = _spare_columns(source, choice, guess)
    found = {}
    for role, column in guess.items():
        if isinstance(column, int) and not _end(source, column).is_party_for(role):
            found[role] = [one.column for one in others if one.is_party_for(role) and _may_hold_ids(source, one)]
    return found


def likeliest(source: Source, choice: Choice, guess: Mapping[Role, Column]) -> dict[Role, Column]:
    """`guess` with a party in place of each end that is none, as an example for the user."""
    likely = dict(guess)
    columns = [one for one in _spare_columns(source, choice, {}) if one.is_party and _may_hold_ids(source, one)]
    parties: dict[Role, Column] = {}
    for role in guess:
        for one in columns:
            if one.is_party_for(role) and one.column not in parties.values():
                parties.setdefault(role, one.column)
    likely.update(parties)
    return likely if len(set(likely.values())) == len(likely) else dict(guess)


@dataclass(frozen=True)
class _Contest:
    """One guessed end against the columns that have no role."""

    source: Source
    role: Role
    end: _End
    partner: _End  # the other end
    others: list[_End]

    def rivals(self) -> list[_End]:
        """The columns that are as plausible as the end, the likeliest first."""
        name = self.end.name
        if name.only_contains_end_word or (name.qualifier & _LOOSE_HANDLES and not self._is_paired):
            return self._any_ids()
        return self._siblings() or self._parties_against_half_a_pair() or self._parties_against_the_values()

    @property
    def _is_paired(self) -> bool:
        """Whether the two names belong together: they have one qualifier, or none and the marks of a known pair."""
        own, theirs = self.end.name, self.partner.name
        if own.qualifier != theirs.qualifier or not theirs.end_word:
            return False
        return (
            not own.is_whole or (own.end_word, theirs.end_word) in _PAIRS or (theirs.end_word, own.end_word) in _PAIRS
        )

    def _parties(self) -> list[_End]:
        """The other parties on this end's side. `customer_email` is no other party than `customer_id`."""
        named = [
            one for one in self.others if one.is_party_for(self.role) and one.name.end_word != self.end.name.end_word
        ]
        return [one for one in named if _may_hold_ids(self.source, one)]

    def _unknown_ids(self) -> list[_End]:
        """The columns that are not named as parties, but could be."""
        return [one for one in self.others if not one.is_party and _looks_like_ids(self.source, one)]

    def _shares_ids(self, one: _End) -> bool:
        return evidence.share_ids(self.source, one.column, self.partner.column)

    def _any_ids(self) -> list[_End]:
        """The rivals of a weak name: the parties on its side, and then any column that looks like ids.

        For `from_station` with `to_station`, one more column of unknown meaning is not yet a rival.
        """
        own_side = [one for one in self.others if one.is_party_for(self.role) and _may_hold_ids(self.source, one)]
        unknown = self._unknown_ids()
        if self._is_paired and not own_side and len(unknown) < len(ENDS):
            return []
        return own_side + unknown

    def _siblings(self) -> list[_End]:
        """Of `sender_id` and `sender_account`, the second goes with `beneficiary_account`, by name or by values."""
        if self.end.name.end_word not in names.END_WORDS - {"user", "item"}:
            return []
        siblings = [one for one in self.others if one.name.end_word == self.end.name.end_word]
        siblings = [one for one in siblings if not one.name.only_contains_end_word and _may_hold_ids(self.source, one)]
        if not siblings or self._shares_ids(self.end):
            return []
        wanted = self.partner.name.qualifier
        is_mismatched = self.end.name.qualifier != wanted and bool(self.partner.name.end_word)
        return [one for one in siblings if (is_mismatched and one.name.qualifier == wanted) or self._shares_ids(one)]

    def _parties_against_half_a_pair(self) -> list[_End]:
        """`Source` is rivalled by any party. A whole name such as `card` or `user_id` takes a whole name to rival."""
        name = self.end.name
        if self._is_paired or name.is_firm:
            return []
        parties = self._parties()
        if name.is_whole and not name.is_vague:
            parties = [one for one in parties if one.name.is_firm or (name.end_word in _THINGS and one.name.is_whole)]
        if parties and name.is_vague and self._shares_ids(self.end):  # The values show that the two are a pair.
            return []
        return parties

    def _parties_against_the_values(self) -> list[_End]:
        """The columns whose values look more like ids than those of an end that is named only by its direction.

        Even `source` may be a channel, `target` a label, and `from` a date.
        """
        if not self.end.name.is_vague:
            return []
        candidates = self._parties()
        if not self._is_paired and evidence.never_repeats(self.source, self.end.column):
            candidates += self._unknown_ids()
        return [one for one in candidates if self._has_better_values(one)]

    def _has_better_values(self, party: _End) -> bool:
        """Whether the end's values are like those of a row's id or of a label, and the party's are not."""
        source, column = self.source, self.end.column
        if evidence.against_end(source, column):
            return True
        if self._shares_ids(self.end):
            return False
        if evidence.never_repeats(source, column):
            return self.end.name.is_whole and not evidence.never_repeats(source, party.column)
        return evidence.has_few_values(source, column) and not evidence.has_few_values(source, party.column)


def _second_pair(source: Source, ends: Mapping[Role, _End], others: list[_End]) -> dict[Role, list[int]]:
    """A party for each side, other than those guessed. Where the ends share no ids, one may be any other id."""
    pair = tuple(ends[role].name.end_word for role in ENDS)
    are_whole = all(end.name.is_whole for end in ends.values())
    if (are_whole and pair in _OWN_PAIRS) or all(end.name.is_firm for end in ends.values()):
        return {}
    others = [one for one in others if one.name.end_word not in pair and not one.name.qualifier & names.NOTES]
    is_vague = all(end.name.is_vague for end in ends.values())
    if not is_vague:
        others = [one for one in others if one.name.is_firm]
    found = {
        role: [one.column for one in others if one.is_party_for(role) and _may_hold_ids(source, one)] for role in ENDS
    }
    if any(found.values()) and not evidence.share_ids(source, *(end.column for end in ends.values())):
        keyed = [one for one in others if not one.is_party and "id" in source.words(one.column)]
        ids = [one.column for one in keyed if _looks_like_ids(source, one)]
        found = {role: columns or ids for role, columns in found.items()}
    is_pair = all(found.values()) and len({*found["source"], *found["target"]}) > 1
    return found if is_pair else {}


def _spare_columns(source: Source, choice: Choice, guess: Mapping[Role, Column]) -> list[_End]:
    """The named columns that have no role, and are not named as a mere fact. None of their values is read."""
    free = [i for i in choice.free(source) if i not in guess.values() and source.name(i)]
    return [_end(source, i) for i in free[:MAX_RIVALS] if not names.is_attribute(source.name(i))]


def _end(source: Source, column: int) -> _End:
    return _End(column, _parsed(source.name(column), _ALL_END_WORDS))


def _parsed(name: str, hints: frozenset[str]) -> _EndName:
    """In a nested name such as `data.from.id`, what stands above the mark is only an envelope."""
    parts = [names.end_words(part) for part in name.split(".")]
    start = next((i for i, part in enumerate(parts) if hints.intersection(part)), 0)
    idle = names.ID_WORDS - _REFERENCES | {"node"}
    words = [word for part in parts[start:] for word in part if not word.isdigit() and word not in idle]
    end_word = next((word for word in words if word in hints), "")
    return _EndName(end_word, frozenset(words) - {end_word})


def _may_hold_ids(source: Source, one: _End) -> bool:
    return not evidence.against_end(source, one.column) and any(source.sample(one.column))


def _looks_like_ids(source: Source, one: _End) -> bool:
    """Whether a column that is not named as a party could be one: it has many values, and they are no measures."""
    words = source.words(one.column)
    if words & (names.NOTES | names.GROUPS) or words <= names.ROWS | names.KEYS or not _may_hold_ids(source, one):
        return False
    if evidence.holds_numbers(source, one.column) and not words & names.ID_WORDS:
        return False
    return not evidence.has_few_values(source, one.column)
