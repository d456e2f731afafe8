"""Loads reach another worker exactly, however they change."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dupin_ray.kernels.dense import parcels

runs = st.tuples(
    st.integers(-(2**62), 2**62) | st.integers(-200, 200) | st.just(0), st.sampled_from([1, 2, 255, 256, 600])
)


@given(st.lists(runs, min_size=1, max_size=6))
def test_changes_add_up_to_the_values_and_unchanged_ones_cost_next_to_nothing(runs):
    values = np.repeat(*np.array(runs).T)
    places, out = np.arange(len(values), dtype=np.uint32)[::-1].copy(), np.empty(10 * len(values), np.uint8)
    sent, received = np.zeros((2, len(values)), np.int64)
    for now in (values, values // 3, values // 3):
        size = parcels.encode_changes(places, now, sent, out)
        parcels.add_encoded_changes(out[:size], places, received)
        assert received.tolist() == now.tolist()
    assert size == 2 * -(-len(values) // 256)
