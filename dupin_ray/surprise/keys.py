"""Random-looking keys of accounts, by which ties are broken alike on any team and in any order of rows."""

import numpy as np

from dupin_ray.base.arrays import U32, U64, pieces
from dupin_ray.worker.graph.callbacks import BATCH
from dupin_ray.worker.graph.store import Store


def account_keys(store: Store, accounts: U32) -> U64:
    """A key for each of the local `accounts`, which depends only on its id and its side."""
    keys = np.empty(len(accounts), np.uint64)
    for at in pieces(len(accounts), BATCH):
        ids = store.ids.ids(accounts[at])
        keys[at] = mixed(mixed(ids.keys) + ids.is_target.astype(np.uint64) + np.uint64(1))
    return keys


def mixed(keys: U64) -> U64:
    """The last step of SplitMix64, which maps keys one to one."""
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))
