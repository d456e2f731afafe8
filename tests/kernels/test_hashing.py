"""Ids get their own codes whatever their hashes, and nobody can choose the hashes."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from uuid import UUID

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.graphs import clique, table

import dupin_ray as dr
from dupin_ray.kernels.constants import LONG, MISSING, TARGET
from dupin_ray.worker.graph.dictionary import Dictionary
from dupin_ray.worker.graph.ids import NO_SECRET, Ids, as_type, from_arrow

SECRET = np.array([0x1234567887654321, 0xFEDCBA9876543210], np.uint64)


def test_the_hash_is_pythons_siphash_and_depends_on_the_secret():
    texts = [b"x" + bytes(range(length)) for length in range(40)]
    script = f"for text in {texts}: print(hash(text) % 2**64)"
    expected = subprocess.check_output([sys.executable, "-c", script], env={"PYTHONHASHSEED": "0"}).split()
    plain, keyed = (from_arrow(pa.array(texts), 0, secret) for secret in (NO_SECRET, SECRET))
    assert Ids.of(keyed).keys.tolist() == list(map(int, expected))
    assert plain.low[16:].tolist() == list(map(int, expected[16:])) and not np.isin(keyed.low[16:], plain.low).any()


@given(st.lists(st.binary(max_size=20).map(b"x".__add__), min_size=1, max_size=40))
def test_ids_with_one_hash_stay_apart(texts):
    ids, unknown, dictionary = *(from_arrow(pa.array(t), 0, SECRET) for t in (texts, [b"y" * 17])), Dictionary(SECRET)
    ids.low[ids.tags >= LONG] = unknown.low[:] = 7
    dictionary._salt[:] = 0  # With this, most short ids have the same digest too.
    codes = dictionary.encode(ids)
    assert len(dictionary) == len(set(texts)) and dictionary.encode(unknown, add=False).tolist() == [MISSING]
    assert as_type(dictionary.ids(codes).spelled(), pa.binary()).to_pylist() == texts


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


digits = st.sampled_from(["0123456789abcdef", "0123456789ABCDEF", "09", "09afAF", "0af`g/:@G-x\x10\x7f"]).flatmap(
    lambda alphabet: st.sampled_from([8, 15, 16, 24, 32, 36, 40, 64]).flatmap(
        lambda size: st.text(alphabet, min_size=size, max_size=size)
    )
)
spellings = st.sampled_from(
    [
        str,
        "0x{}".format,
        "0X{}".format,
        lambda text: "-".join([text[:8], text[8:12], text[12:16], text[16:20], text[20:]]),
    ]
)


@given(st.lists(st.builds(lambda spell, text: spell(text), spellings, digits), min_size=1, max_size=12))
def test_hex_ids_come_back_as_typed_and_stay_apart_from_other_spellings(texts):
    texts = [*texts, *(text.swapcase() for text in texts), *(text.replace("-", "") for text in texts), "x"]
    texts, dictionary = [text for text in texts if text], Dictionary(SECRET)
    codes = dictionary.encode(from_arrow(pa.array(texts), 0, SECRET))
    assert len(dictionary) == len(set(texts))
    assert as_type(dictionary.ids(codes).spelled(), pa.string()).to_pylist() == texts


def test_a_uuid_and_an_address_are_held_as_their_bytes():
    texts = [str(UUID(int=7**40)), str(UUID(int=7**40)).upper(), "0x" + "ab12" * 10, "ab12" * 8, "0x" + "aB12" * 10]
    assert np.diff(Ids.of(from_arrow(pa.array(texts), 0, SECRET)).offsets).tolist() == [16, 16, 20, 16, 42]


def test_ids_that_differ_only_in_trailing_zeros_or_in_side_stay_apart():
    texts, dictionary = pa.array([b"\x07" + bytes(zeros) for zeros in range(20)] + [b"7"]), Dictionary(SECRET)
    codes = np.concatenate([dictionary.encode(from_arrow(texts, side, SECRET)) for side in (0, TARGET)])
    assert codes.tolist() == list(range(42))
    assert as_type(dictionary.ids(codes).spelled(), pa.binary()).to_pylist() == 2 * texts.to_pylist()


def test_labels_are_kept_when_a_table_of_integers_grows_and_meets_text():
    dictionary, labels = Dictionary(SECRET), np.arange(5000, dtype=np.uint32)[::-1].copy()
    mixed = pa.array([str(i) if i < 100 else f"id-{i}" for i in range(5000)])
    dictionary.encode(from_arrow(pa.array(range(100)), 0, SECRET), labels=labels)
    dictionary.encode(from_arrow(mixed[100:], 0, SECRET), labels=labels[100:])
    assert dictionary.encode(from_arrow(mixed, 0, SECRET), add=False).tolist() == labels.tolist()


def test_a_table_that_could_not_grow_stays_whole():
    dictionary, ids = Dictionary(SECRET), from_arrow(pa.array([f"id-{i}" for i in range(9000)]), 0, SECRET)
    dictionary.encode(ids.part(slice(0, 100)))
    with pytest.raises(MemoryError):
        dictionary.reserve(1 << 20, 1 << 58)
    with pytest.raises(MemoryError):
        dictionary.reserve(1 << 50, 0)
    assert dictionary.encode(ids).tolist() == list(range(9000))
