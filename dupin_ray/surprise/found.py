"""Rings as a lens has found them, before they are merged with those of other lenses.

Here an account is a party once for each role that it has in a ring, so a merchant is one for each of its bins of time.
`is_actor` marks the parties that do what the ring does. The others are only where it happens.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from dupin_ray.base.arrays import F64, I32, I64, U32, Array, Mask


@dataclass(frozen=True)
class Parties:
    """Each array has a value for each party."""

    rings: I32  # the label of its ring, from 0. Labels must be the same on any team
    accounts: U32  # its account's vertex number
    is_actor: Mask
    is_paid: Mask  # whether it takes part by being paid
    is_outside: Mask  # whether it is only ever a counterparty, as a victim is, and never a member


class FoundRings(ABC):
    """`count` rings with their parties. The workers' RingEdges keep the edges between the parties under `key`."""

    edges_are_rows = True  # whether those edges stand for rows of the input, and so are listed as evidence

    def __init__(self, key: int, count: int, parties: Parties) -> None:
        self.key = key
        self.count = count
        self.parties = parties

        # `score` sets the rest. These go by party.
        self.is_kept: Mask = np.ones(len(parties.rings), bool)
        self.party_edges: I64  # its edges within its ring
        self.party_evidence: I64  # twice its part of its ring's evidence, in units of 1 / NAT

        # These go by label.
        self.edges: I64
        self.surprise: F64

    @abstractmethod
    def score(self, is_kept: Mask) -> None:
        """Score the rings as if they had only these parties. That may leave out more, which `self.is_kept` shows."""

    @abstractmethod
    def expected_edges(self) -> F64:
        """For each ring, how many edges chance would give it."""

    @abstractmethod
    def sentences(self, labels: list[int]) -> list[str]:
        """Why each of these rings stands out, in a moderator's words."""

    def details(self, label: int) -> dict[str, Any]:
        """Any further fields of the ring's record."""
        return {}

    def by_ring(self, values: Array) -> I64:
        """For each ring, the sum over its kept parties of `values`, which are whole numbers or booleans."""
        sums = np.zeros(self.count, np.int64)
        np.add.at(sums, self.parties.rings[self.is_kept], values[self.is_kept].astype(np.int64))
        return sums
