"""Random-looking keys of accounts, by which ties are broken alike on any team and in any order of rows."""

import numpy as np

from dupin_ray.base.arrays import U32, U64, pieces
from dupin_ray.worker.graph.callbacks import BATCH
from dupin_ray.worker.graph.ids import mixed
from dupin_ray.worker.graph.store import Store


def account_keys(store: Store, accounts: U32) -> U64:
    """A key for each of the local `accounts`, which depends only on its id and its side."""
    keys = np.empty(len(accounts), np.uint64)
    for at in pieces(len(accounts), BATCH):
        ids = store.ids.ids(accounts[at])
        keys[at] = mixed(mixed(ids.keys) + ids.is_target.astype(np.uint64) + np.uint64(1))
    return keys
