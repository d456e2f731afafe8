"""What stands out in a ring's rows against a sample of all the window's, put into sentences.

It goes by the values alone. In any column it looks for three things: a value that is far more common in the ring, a
few values that many of its payers share, and values that are never the same twice. Amounts may be round or equal.
Each finding is weighed by its log-likelihood ratio against the rows of the sample whose source is in no ring.

Some columns are traits of an account, such as a payer's country or a merchant's name. All of an account's rows are
then one observation, so that five busy accounts from one country are nothing to remark on.

The rows that came into a ring from outside are judged apart from its others, as if they were a ring of their own. All
of a batch's rings are judged at once.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dupin_ray.base.arrays import F64, I64, U64, Array, Mask, to_arrow
from dupin_ray.driver.transactions.spool import Batch, Spool
from dupin_ray.read.parsing import values
from dupin_ray.read.parsing.columns import is_true, nulled
from dupin_ray.show.phrases import count, harmless, money, percent
from dupin_ray.show.tables import as_text
from dupin_ray.worker.transactions.membership import IN, NOBODY
from dupin_ray.worker.transactions.sampling import Sampled

MOST_SENTENCES = 4  # for one ring
MOST_ROWS = 200_000  # of a ring are looked at. Of a larger one, every n-th is
LEAST_ORDINARY = 30  # rows. With fewer, nothing can be said of what is usual
LEAST_EVIDENCE = 12.0  # Chance reaches it for about one in 160,000 of the values that are tried.
LEAST_SHARE = 0.4  # of a ring's rows or payers, that a finding must be about
LEAST_FACTOR = 3  # by which a value must be more common in the ring
LEAST_SHARING = 4  # payers that share things. Fewer may be a household
MOST_COINCIDENCE = 0.02  # A column names single things, such as devices, if two rows so seldom have the same value.
LEAST_DISTINCT = 0.95  # the share of a ring's values that differ, if they are "never the same twice"
TRAIT_AGREEMENT = 0.5  # An account's rows agree on a trait by so much of what chance leaves possible.
LEAST_REPEATERS = 5  # accounts with several rows in the sample, to show that a column is no trait
ROUND_UNITS = (1000, 100, 50, 10, 1)
VALUE_LETTERS = 40

EMPTY = 0  # the code of a missing value
NOT_ROUND, ROUND = 1, 2  # the codes of amounts, by whether they are multiples of a unit
_DATE = r"^\d{4}-\d\d-\d\d"


class _Finding(NamedTuple):
    ring: int
    evidence: float
    sentence: str
    subject: str  # the column and any value that it is about. A ring gets one sentence on each


@dataclass(frozen=True)
class _Rows:
    """Who is at the ends of some rows, as small integers, and each row's ring. All the sample's rows are in ring 0."""

    rings: I64
    sources: I64
    targets: I64


def standouts(
    spool: Spool, sample: Sequence[Sampled], member_hashes: U64, passed_over: Collection[str]
) -> list[tuple[str, ...]]:
    """For each ring, its best few sentences. The columns that are `passed_over` have a role, and are not looked at."""
    sentences: list[tuple[str, ...]] = [()] * len(spool.rows_of_ring)
    if not sample:
        return sentences
    usual = _Sample(sample, member_hashes)
    if usual.is_ordinary.sum() < LEAST_ORDINARY:
        return sentences
    names = [name for name in usual.table.column_names if name not in passed_over and _may_stand_out(usual.table[name])]
    strides = np.maximum(-(-spool.rows_of_ring // MOST_ROWS), 1)
    for batch in spool.whole_rings(spool.rows_of_ring > 0, strides):
        by_ring: dict[int, dict[str, _Finding]] = defaultdict(dict)
        is_incoming = batch.edges["direction"] == IN
        for chosen, opening in ((~is_incoming, ""), (is_incoming, "Of the rows that came in, ")):
            part = batch if chosen.all() else batch.take(np.flatnonzero(chosen))
            for finding in _findings(part, usual, names) if chosen.any() else ():
                by_ring[finding.ring].setdefault(finding.subject, finding._replace(sentence=opening + finding.sentence))
        for ring, findings in by_ring.items():
            best = sorted(findings.values(), key=lambda finding: -finding.evidence)[:MOST_SENTENCES]
            caveat = f" (in a sample of 1 in {strides[ring]:,} of its rows)" if strides[ring] > 1 else ""
            sentences[ring] = tuple(finding.sentence + caveat for finding in best)
    return sentences


class _Sample:
    """The sample in one piece. `ordinary` has the ends of the rows for which `is_ordinary` is true."""

    def __init__(self, parts: Sequence[Sampled], member_hashes: U64) -> None:
        self.table = pa.concat_tables(part.rows for part in parts)
        self.amounts: F64 = np.concatenate([part.amounts for part in parts])
        sources = np.concatenate([part.sources for part in parts])
        targets = np.concatenate([part.targets for part in parts])
        self.is_ordinary: Mask = ~np.isin(sources, member_hashes)
        ends = (np.unique(end[self.is_ordinary], return_inverse=True)[1] for end in (sources, targets))
        self.ordinary = _Rows(np.zeros(self.is_ordinary.sum(), np.int64), *ends)


def _may_stand_out(column: pa.ChunkedArray) -> bool:
    """Whether a column holds single values that are no times. When a ring acted is told by its timeline."""
    kind = column.type
    if pa.types.is_nested(kind) or pa.types.is_temporal(kind):
        return False
    filled = len(column) - column.null_count
    return not (values.is_text(kind) and filled and pc.sum(pc.match_substring_regex(column, _DATE)).as_py() == filled)


def _findings(batch: Batch, usual: _Sample, names: Sequence[str]) -> Iterator[_Finding]:
    """Yield the best finding of each ring in each column, and in the amounts."""
    rings, sources, targets = (batch.edges[field].astype(np.int64) for field in ("ring", "source", "target"))
    rows = _Rows(rings, sources - NOBODY, targets - NOBODY)  # All the accounts that are no parties count as one.
    with_strangers = set(np.unique(rings[sources == NOBODY]).tolist())  # Their payers cannot be told apart.
    for name in names:
        column = _Column(*_coded(batch.rows[name], usual.table[name]), rows, usual)
        title = f"`{harmless(name, VALUE_LETTERS)}`"
        # The later finding of a ring stands, since a shared thing says more than that it is common.
        of_payers = [*_ever_new_values(column, title), *_shared_things(column, title)]
        found = [*_common_values(column, title), *(one for one in of_payers if one.ring not in with_strangers)]
        yield from {finding.ring: finding for finding in found}.values()
    yield from _amount_findings(batch.edges["amount"], rows, usual)


def _coded(in_rings: pa.ChunkedArray, in_sample: pa.ChunkedArray) -> tuple[I64, I64, pa.Array]:
    """Give equal values of the two columns equal codes. Return both's codes, and the text of code i + 1 at place i."""
    both = as_text(pa.chunked_array([*in_rings.chunks, *in_sample.chunks], in_rings.type)).combine_chunks()
    encoded = nulled(both, is_true(pc.match_like(both, ""))).dictionary_encode()
    codes = np.where(is_true(encoded.is_valid()), values.numbers(encoded.indices) + 1, EMPTY).astype(np.int64)
    return codes[: len(in_rings)], codes[len(in_rings) :], encoded.dictionary


class _Column:
    """One column's codes in the rings' rows, and what the sample says of it."""

    def __init__(self, codes: I64, sample_codes: I64, texts: pa.Array, rows: _Rows, usual: _Sample) -> None:
        self.codes, self.texts, self.rows = codes, texts, rows
        self.width = len(texts) + 1
        self.share_of_all: F64 = np.bincount(sample_codes, minlength=self.width) / len(sample_codes)
        ordinary = sample_codes[usual.is_ordinary]
        counts = np.bincount(ordinary, minlength=self.width)
        self.ordinary_share: F64 = (counts + 1) / (len(ordinary) + 2)
        self.ordinary_rows = len(ordinary)
        self.ordinary_ends = usual.ordinary

        # `coincidence` is the chance that two filled rows agree, and `loyalty` that two of one payer's do.
        filled = counts[EMPTY + 1 :].astype(np.float64)
        self.coincidence = float((filled @ (filled - 1) + 1) / (filled.sum() * (filled.sum() - 1) + 2))
        of_payers = _agreement(usual.ordinary.sources, ordinary)
        self.loyalty, self.repeaters = of_payers.within, of_payers.repeaters
        self.is_payers_trait = of_payers.is_trait
        self.is_payees_trait = _agreement(usual.ordinary.targets, ordinary).is_trait

    def text(self, code: int) -> str:
        return harmless(self.texts[code - 1].as_py(), VALUE_LETTERS)

    def observations(self) -> F64:
        """For each ring, how many independent values it has. They cannot count for more than the ordinary ones."""
        rows = self.rows
        counts = np.minimum(np.bincount(rows.rings), self.ordinary_rows)
        traits = [(rows.sources, self.ordinary_ends.sources)] if self.is_payers_trait else []
        traits += [(rows.targets, self.ordinary_ends.targets)] if self.is_payees_trait else []
        for accounts, ordinary_accounts in traits:
            counts = np.minimum(counts, _distinct_by_ring(rows.rings, accounts, len(counts)))
            counts = np.minimum(counts, ordinary_accounts.max() + 1)
        return counts.astype(np.float64)


class _Agreement(NamedTuple):
    """How often two filled rows have the same value. Each of the `repeaters`, which have two such rows, counts once."""

    within: float  # one account
    between: float  # any two of those accounts
    repeaters: int

    @property
    def is_trait(self) -> bool:
        """Whether the value goes with the account. A column that never varies between accounts is no trait."""
        return self.repeaters < LEAST_REPEATERS or self.within - self.between > TRAIT_AGREEMENT * (1 - self.between)


def _agreement(accounts: I64, codes: I64) -> _Agreement:
    accounts, codes = accounts[codes != EMPTY], codes[codes != EMPTY]
    rows = np.bincount(accounts).astype(np.float64)
    pairs, equal = np.unique(accounts << 32 | codes, return_counts=True)
    agreeing = np.bincount(pairs >> 32, equal * (equal - 1.0), len(rows))
    repeats = rows > 1
    if not repeats.any():
        return _Agreement(0.0, 0.0, 0)
    repeaters = int(repeats.sum())
    shares = np.bincount(pairs & 0xFFFFFFFF, (repeats / np.maximum(rows, 1))[pairs >> 32] * equal) / repeaters
    within = np.mean(agreeing[repeats] / (rows * (rows - 1))[repeats])
    return _Agreement(float(within), float(shares @ shares), repeaters)


def _distinct_by_ring(rings: I64, things: I64, ring_count: int) -> I64:
    return np.bincount(np.unique(rings << 32 | things) >> 32, minlength=ring_count)


def _divergence(share: Array, usual: Array) -> F64:
    """The evidence, for each observation, that something with the chance `usual` has come about in `share` of them."""
    rest = 1 - share
    return share * np.log(share / usual) + rest * np.log(np.maximum(rest, 1e-300) / (1 - usual))


def _far_more_common(column: _Column) -> Iterator[tuple[int, int, float, float]]:
    """Yield the ring, the code, its share and the evidence, for each value that stands out. The strongest is last."""
    keys, counts = np.unique(column.rows.rings * column.width + column.codes, return_counts=True)
    rings, codes = np.divmod(keys, column.width)
    shares = counts / np.bincount(column.rows.rings)[rings]
    # A ring may itself be much of the window, and the figure for all rows must still be clearly lower.
    usual = np.maximum(column.ordinary_share, column.share_of_all / 2)[codes]
    evidence = column.observations()[rings] * _divergence(shares, usual)
    stands_out = (shares >= np.maximum(LEAST_SHARE, LEAST_FACTOR * usual)) & (evidence >= LEAST_EVIDENCE)
    for place in np.flatnonzero(stands_out)[np.argsort(evidence[stands_out], kind="stable")].tolist():
        yield int(rings[place]), int(codes[place]), float(shares[place]), float(evidence[place])


def _against_all(column: _Column, code: int) -> str:
    return f"against {percent(column.share_of_all[code])} of all rows"


def _common_values(column: _Column, title: str) -> Iterator[_Finding]:
    for ring, code, share, evidence in _far_more_common(column):
        what = f"have no {title}" if code == EMPTY else f"are `{column.text(code)}` in {title}"
        yield _Finding(ring, evidence, f"{percent(share)} {what}, {_against_all(column, code)}", subject=what)


def _shared_things(column: _Column, title: str) -> Iterator[_Finding]:
    """Find the rings in which many payers use the same few things."""
    if column.coincidence > MOST_COINCIDENCE or column.is_payees_trait:
        return
    rows = column.rows
    ring_count = int(rows.rings.max()) + 1
    is_filled = column.codes != EMPTY
    rings, payers = rows.rings[is_filled], rows.sources[is_filled]
    # Each value counts as another thing in each ring, and each payer uses it once however many rows have it.
    things, thing_of_row = np.unique(rings * column.width + column.codes[is_filled], return_inverse=True)
    users = np.bincount(np.unique(thing_of_row << 32 | payers) >> 32, minlength=len(things))
    thing_rings, thing_codes = np.divmod(things, column.width)
    uses = np.bincount(thing_rings, users, ring_count)
    sharing_pairs = np.bincount(thing_rings, users * (users - 1) / 2, ring_count)
    expected_pairs = uses * (uses - 1) / 2 * column.coincidence

    is_shared = users > 1
    on_shared = is_shared[thing_of_row]
    sharers = _distinct_by_ring(rings[on_shared], payers[on_shared], ring_count)
    shared_things = np.bincount(thing_rings[is_shared], minlength=ring_count)
    row_shares = np.bincount(rings[on_shared], minlength=ring_count) / np.maximum(np.bincount(rows.rings), 1)
    shares_of_all = np.bincount(thing_rings[is_shared], column.share_of_all[thing_codes[is_shared]], ring_count)
    filled_rows = np.bincount(rings, minlength=ring_count)
    is_candidate = (
        (sharers >= np.maximum(LEAST_SHARING, LEAST_SHARE * _distinct_by_ring(rings, payers, ring_count)))
        & (np.bincount(rings[on_shared], minlength=ring_count) >= LEAST_SHARE * filled_rows)
        & (sharers >= 2 * shared_things)
        & (sharing_pairs >= LEAST_FACTOR * expected_pairs)
    )
    for ring in np.flatnonzero(is_candidate).tolist():
        # Each payer who joins another on a thing is one surprise, however many pairs that makes.
        factor = sharing_pairs[ring] / expected_pairs[ring]
        evidence = (sharers[ring] - shared_things[ring]) * (np.log(factor) - 1 + 1 / factor)
        if evidence >= LEAST_EVIDENCE:
            yield _Finding(
                ring,
                float(evidence),
                f"{count(sharers[ring], 'payer')} share {count(shared_things[ring], 'value')} of {title}, found in "
                f"{percent(row_shares[ring])} of the rows here, against {percent(shares_of_all[ring])} of all rows",
                subject=title,
            )


def _ever_new_values(column: _Column, title: str) -> Iterator[_Finding]:
    """Find the rings whose payers have a new value in nearly every row, where other payers keep to theirs."""
    if column.repeaters < LEAST_REPEATERS or column.loyalty < LEAST_FACTOR * (1 - LEAST_DISTINCT):
        return
    is_filled = column.codes != EMPTY
    rings = column.rows.rings[is_filled]
    rows = np.bincount(rings)
    distinct = _distinct_by_ring(rings, column.codes[is_filled], len(rows))
    payers = _distinct_by_ring(rings, column.rows.sources[is_filled], len(rows))
    # A payer's every row but the first is a chance to repeat a value.
    usual_change = 1 - column.loyalty * column.repeaters / (column.repeaters + 2)
    evidence = (distinct - payers) * -np.log(usual_change)
    for ring in np.flatnonzero((distinct >= LEAST_DISTINCT * rows) & (evidence >= LEAST_EVIDENCE)).tolist():
        yield _Finding(
            ring,
            float(evidence[ring]),
            f"{count(payers[ring], 'payer')} used {distinct[ring]:,} different values of {title} in "
            f"{count(rows[ring], 'row')}, where two rows of an ordinary payer have the same one "
            f"{percent(column.loyalty)} of the time",
            subject=title,
        )


def _amount_findings(amounts: F64, rows: _Rows, usual: _Sample) -> Iterator[_Finding]:
    """Yield for each ring that its amounts are equal, or else that they are round, if that stands out."""
    both = np.append(amounts, usual.amounts)
    is_readable = np.isfinite(both)
    found: dict[int, _Finding] = {}

    def column_of(codes: I64, distinct: Array) -> _Column:
        return _Column(codes[: len(amounts)], codes[len(amounts) :], to_arrow(distinct), rows, usual)

    for unit in ROUND_UNITS:
        is_round = is_readable & (both != 0) & (np.where(is_readable, both, 0) % unit == 0)
        column = column_of(np.where(is_round, ROUND, NOT_ROUND), np.array([False, True]))
        column.is_payees_trait = False  # Round prices are remarkable even at a single shop.
        for ring, code, share, evidence in _far_more_common(column):
            if code == ROUND and (ring not in found or evidence > found[ring].evidence):
                what = "whole numbers" if unit == 1 else f"multiples of {unit:,}"
                sentence = f"{percent(share)} of the amounts are {what}, {_against_all(column, code)}"
                found[ring] = _Finding(ring, evidence, sentence, subject="amounts")

    distinct, places = np.unique(np.where(is_readable, both, 0), return_inverse=True)
    column = column_of(np.where(is_readable, places + 1, EMPTY), distinct)
    for ring, code, share, evidence in _far_more_common(column):
        if code != EMPTY:
            sentence = f"{percent(share)} of the amounts are {money(distinct[code - 1])}, {_against_all(column, code)}"
            found[ring] = _Finding(ring, evidence, sentence, subject="amounts")
    yield from found.values()
