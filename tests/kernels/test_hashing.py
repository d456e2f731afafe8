"""Ids get their own codes whatever their hashes, and nobody can choose the hashes."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st
from support.graphs import clique, table

import dupin_ray as dr
from dupin_ray.kernels.constants import MISSING
from dupin_ray.worker.graph.dictionary import Dictionary
from dupin_ray.worker.graph.ids import NO_SECRET, as_type, from_arrow

SECRET = np.array([0x1234567887654321, 0xFEDCBA9876543210], np.uint64)


def test_the_hash_is_pythons_siphash_and_depends_on_the_secret():
    texts = [b"x" + bytes(range(length)) for length in range(40)]
    script = f"for text in {texts}: print(hash(text) % 2**64)"
    expected = subprocess.check_output([sys.executable, "-c", script], env={"PYTHONHASHSEED": "0"}).split()
    plain, keyed = (from_arrow(pa.array(texts), 0, secret).keys for secret in (NO_SECRET, SECRET))
    assert plain.tolist() == list(map(int, expected)) and not np.isin(keyed, plain).any()


@given(st.lists(st.binary(max_size=20).map(b"x".__add__), min_size=1, max_size=40))
def test_ids_with_one_hash_stay_apart(texts):
    ids, unknown, dictionary = *(from_arrow(pa.array(t), 0, SECRET) for t in (texts, [b"y"])), Dictionary(SECRET)
    ids.keys[:] = unknown.keys[:] = 7
    codes = dictionary.encode(ids)
    assert len(dictionary) == len(set(texts)) and dictionary.encode(unknown, add=False).tolist() == [MISSING]
    assert as_type(dictionary.ids(codes), pa.binary()).to_pylist() == texts


def test_ids_that_collide_in_a_multiplying_hash_under_every_seed():
    """Flipping a word's top bit flips bits 63 and 34 of such a hash's state, and the next word flips them back."""
    pairs = [np.array([65, 66], np.uint64), np.array([65 | 1 << 63, 66 | 1 << 63 | 1 << 34], np.uint64)]
    ids = [b"".join(pairs[i >> bit & 1].tobytes() for bit in range(4)) for i in range(16)]
    assert dr.detect(table(clique(ids)), benign=pa.array(ids[:1])).members["id"].to_pylist() == sorted(ids[1:])


def test_threads_fill_a_table_while_it_grows():
    rng, dictionary = np.random.default_rng(0), Dictionary(SECRET)
    numbers = [rng.integers(300_000, size=size) for size in rng.integers(1, 30_000, 40)]
    batches = [pa.array(np.where(some % 2, np.char.add("id-", some.astype(str)), some.astype(str))) for some in numbers]
    with ThreadPoolExecutor(4) as pool:
        codes = list(pool.map(lambda batch: dictionary.encode(from_arrow(batch, 0, SECRET)), batches))
    assert len(dictionary) == len(np.unique(np.concatenate(numbers)))
    assert as_type(dictionary.ids(np.concatenate(codes)), pa.string()) == pa.concat_arrays(batches)
