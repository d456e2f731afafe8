"""Laundering that others recorded, laid over honest transfers, and two simulated banks with labels of their own."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

import dupin_ray as dr
from bench.measure import print_table
from bench.setting import Setting
from bench.wallet import BLOCK_LENSES, wallet_rows
from dupin_ray.base.arrays import Array
from dupin_ray.base.moments import DAY

WINDOW, PAST = 14 * DAY, 42 * DAY
TOKENS = ("centra", "adex", "dgd")
FORTNIGHTS = ("2018-02-19", "2018-03-05", "2018-04-16")  # The lens was tuned on others,
SEEDS = range(3)  # and on seeds from 100.
LEAST_PASSERS = 5  # of a pattern of AMLworld
WALLET_ROWS = 300_000
TIDE_WINDOWS = ("2025-03-01", "2025-06-01", "2025-09-01")
GENTEX_WINDOW = "2023-03-26"


class Transfers(NamedTuple):
    sources: Array  # Accounts are numbered from 0.
    targets: Array
    amounts: Array
    times: Array  # in microseconds

    @classmethod
    def of(cls, table: pa.Table) -> "Transfers":
        codes = pa.concat_arrays([*table["source"].chunks, *table["target"].chunks]).dictionary_encode()
        sources, targets = codes.indices.to_numpy().astype(np.int64).reshape(2, -1)
        times = table["time"].to_numpy().astype("datetime64[us]").astype(np.int64)
        return cls(sources, targets, table["amount"].cast(pa.float64()).to_numpy(), times)

    def part(self, at: Array) -> "Transfers":
        return Transfers._make(field[at] for field in self)

    @property
    def accounts(self) -> Array:
        return np.union1d(self.sources, self.targets)

    @property
    def passers(self) -> Array:
        """The accounts that both receive and pay."""
        return np.intersect1d(self.sources, self.targets)


class Honest(NamedTuple):
    """Transfers whose window is the 14 days from `since`."""

    transfers: Transfers
    since: int

    def detect(self, schemes: list[Transfers], **options: Any) -> dr.Result:
        sources, targets, amounts, times = map(np.concatenate, zip(self.transfers, *schemes, strict=True))
        rows = pa.table({"source": sources, "target": targets, "amount": amounts, "time": times.astype("M8[us]")})
        since, until = (np.datetime64(bound, "us") for bound in (self.since, self.since + WINDOW))
        window = {"time": "time", "since": since, "until": until, "history": f"{PAST // DAY}d"}
        return dr.detect(rows, metric="surprise", top="all", **window, **options)

    def laid_over(self, schemes: list[Transfers], seed: int) -> list[Transfers]:
        """The schemes at random times of the window, with large amounts, and half of their accounts known ones."""
        rng = np.random.default_rng(seed)
        times = self.transfers.times
        own = self.transfers.part((self.since - PAST <= times) & (times < self.since + WINDOW))
        past = own.part(own.times < self.since)
        known, rows = np.unique(np.concatenate([past.sources, past.targets]), return_counts=True)
        known = rng.permutation(known[np.argsort(rows, kind="stable")][: int(0.9 * len(known))])
        first_new = int(self.transfers.accounts.max()) + 1
        laid = []
        for scheme in schemes:
            accounts = scheme.accounts
            ids = np.arange(first_new, first_new + len(accounts))
            first_new += len(accounts)
            taken, known = np.split(known, [len(accounts) // 2])
            ids[rng.permutation(len(ids))[: len(taken)]] = taken
            sources, targets = (ids[np.searchsorted(accounts, end)] for end in (scheme.sources, scheme.targets))
            scale = np.quantile(own.amounts, rng.uniform(0.9, 0.99)) / np.median(scheme.amounts)
            start = self.since + rng.integers(WINDOW - scheme.times.max())
            laid.append(Transfers(sources, targets, scheme.amounts * scale, scheme.times + start))
        return laid

    def score(self, schemes: list[Transfers], seed: int, **options: Any) -> tuple[float, float]:
        """The mean recall of the schemes' passers, and the share of all members that are in a scheme."""
        laid = self.laid_over(schemes, seed)
        members = self.detect(laid, **options).members["id"].to_numpy()
        recall = np.mean([np.isin(scheme.passers, members).mean() for scheme in laid])
        in_scheme = np.isin(members, np.concatenate([scheme.accounts for scheme in laid]))
        return float(recall), float(in_scheme.mean()) if len(members) else 1.0


def laundering(setting: Setting) -> None:
    paths = [*setting.public("flows/laundernet.parquet"), *setting.public("flows/amlworld-patterns.parquet")]
    recorded = [schemes_of(pq.read_table(path)) for path in paths]
    table = []
    for name, windows in honest_windows(setting, FORTNIGHTS, SEEDS):
        row: list[object] = [name]
        for schemes, options in product(recorded, ({}, {"lenses": BLOCK_LENSES})):
            scores = [honest.score(schemes, seed, **options) for seed, honest in zip(SEEDS, windows, strict=True)]
            row.append("{:.2f} at {:.2f}".format(*np.mean(scores, axis=0)))
        table.append([*row, ", ".join(str(len(honest.detect([]).rings)) for honest in windows)])
    columns = [title for path in paths for title in (path.stem, "by blocks alone")]
    print_table(["honest data", *columns, "rings with nothing laid"], table)
    header = ["data", "scored", "ours: precision", "recall", "F1", "degree: precision", "recall", "F1"]
    print_table(header, banks(setting))


def banks(setting: Setting) -> Iterator[list[object]]:
    """Our members beside the best cut of the window's accounts by falling degree, which only the labels can find."""
    for name, starts in (("tide", TIDE_WINDOWS), ("gentex", [GENTEX_WINDOW])):
        for path in setting.public(f"flows/{name}.parquet"):
            table = pq.read_table(path)
            transfers, is_fraud = Transfers.of(table), table["fraud"].to_numpy()
            scores = [_bank_scores(Honest(transfers, _moment(start)), is_fraud, name == "tide") for start in starts]
            yield [name, "rows" if name == "tide" else "accounts", *np.mean(scores, axis=0).tolist()]


def _bank_scores(honest: Honest, is_fraud: Array, by_rows: bool) -> list[float]:
    """Precision, recall and F1 of our members, and then of the best cut of a ranking by degree."""
    is_inside = (honest.since <= honest.transfers.times) & (honest.transfers.times < honest.since + WINDOW)
    window, is_fraud = honest.transfers.part(is_inside), is_fraud[is_inside]

    def scores(flagged: Array) -> list[float]:
        if by_rows:
            is_flagged, truth = np.isin(window.sources, flagged) & np.isin(window.targets, flagged), is_fraud
        else:
            is_flagged, truth = (np.isin(window.accounts, ids) for ids in (flagged, window.part(is_fraud).accounts))
        hits = (is_flagged & truth).sum()
        return [hits / max(is_flagged.sum(), 1), hits / truth.sum(), 2 * hits / (is_flagged.sum() + truth.sum())]

    pairs = np.unique(np.stack([window.sources, window.targets]), axis=1)
    by_degree = np.argsort(-np.bincount(pairs.ravel()), kind="stable")
    cuts = [scores(by_degree[:size]) for size in np.geomspace(10, len(by_degree), 50).astype(int)]
    return [*scores(honest.detect([]).members["id"].to_numpy()), *max(cuts, key=lambda cut: cut[-1])]


def schemes_of(table: pa.Table) -> list[Transfers]:
    """The first 14 days of each group that passes through enough accounts, with times from 0."""
    schemes = []
    for group in pc.unique(table["group"]):
        scheme = Transfers.of(table.filter(pc.equal(table["group"], group)))
        scheme = scheme._replace(times=scheme.times - scheme.times.min())
        schemes.append(scheme.part(scheme.times < WINDOW))
    return [scheme for scheme in schemes if len(scheme.passers) >= LEAST_PASSERS]


def honest_windows(setting: Setting, fortnights: Any, seeds: Any) -> Iterator[tuple[str, list[Honest]]]:
    wallets = [Transfers.of(wallet_rows(WALLET_ROWS, seed, schemes=0)[0]) for seed in seeds]
    yield "the wallet", [Honest(own, (int(own.times.max()) // DAY + 1) * DAY - WINDOW) for own in wallets]
    for token in TOKENS:
        for path in setting.public(f"flows/erc20-{token}.parquet"):
            transfers = Transfers.of(pq.read_table(path))
            yield f"erc20-{token}", [Honest(transfers, _moment(start)) for start in fortnights]


def _moment(day: str) -> int:
    return int(np.datetime64(day, "us").astype(np.int64))
