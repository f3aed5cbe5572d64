"""Narrow sums against plain integers, read back with stock phe."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from privkf_ros.crypto.encryptor import Encryptor
from privkf_ros.crypto.fixed_point import Layout
from privkf_ros.crypto.narrow_sum import AxisSum, NarrowSum
from privkf_ros.crypto.term import Term
from privkf_ros.errors import RejectedError
from support.rig import private_key

LARGEST = math.nextafter(2.0**25, 0)
VALUES = st.sampled_from([LARGEST, -LARGEST]) | st.floats(-LARGEST, LARGEST)
WEIGHTS = st.sampled_from([0, 1, -1, 2.0**-32, 2.0**26, -(2.0**26)]) | st.floats(-100, 100)
STATE_AXES = [0, 1, 2, 0, 1, 2]


def lists(of, count):
    return st.lists(of, min_size=count, max_size=count)


def encrypted(values, layout, axes=()):
    return Encryptor(private_key().public).encrypt_vector(values, layout, axes)


def read(total):
    key = private_key()
    blocks = total.encrypt(key.public, None)
    rows, n = [], key.public.n
    for block, places in zip(blocks, total.blocks, strict=True):
        plain = (key.phe_key.raw_decrypt(int(block)) + n // 2) % n - n // 2
        assert plain.bit_length() + 128 < key.public.bits // 2
        rows += total.slots.unpack(plain, len(places))
    return total.rows_from(rows)


def exact(matrix, values):
    weights = np.array([[round(w * 2**32) for w in row] for row in matrix], object)
    return (
        weights @ np.array([[round(v * 2**36) for v in row] for row in values], object)
    ).tolist()


@settings(max_examples=25)
@given(st.data(), st.sampled_from([(2, 3), (3, 3), (6, 1), (9, 1)]))
def test_nothing_wraps(data, shape):
    rows, lanes = shape
    layout = Layout(rows, lanes, 6)
    values = data.draw(lists(lists(VALUES, lanes), 3))
    matrix = data.draw(lists(lists(WEIGHTS, 3), rows))
    terms = [Term(*encrypted(row, layout)) for row in values]
    assert read(NarrowSum(layout, np.array(matrix, float), terms)) == exact(matrix, values)


@settings(max_examples=25)
@given(lists(VALUES, 3), lists(WEIGHTS, 6))
def test_nor_with_a_slot_for_each_axis(values, weights):
    layout = Layout(6, 1, 6)
    matrix = np.tile(np.eye(3), (2, 1)) * np.array(weights, float)[:, None]
    ciphertexts = encrypted(values, layout, range(3))
    terms = [Term(ciphertext, axis=axis) for axis, ciphertext in enumerate(ciphertexts)]
    total = AxisSum(layout, matrix, terms, None, STATE_AXES)
    assert read(total) == exact(matrix.tolist(), [[value] for value in values])


def test_a_term_of_many_summands_widens_the_slots():
    layout, key = Layout(2, 3, 6), private_key().public
    term = Term.sum_of(key, [Term(*encrypted([LARGEST] * 3, layout))] * 1000)
    expected = exact([[1000], [-1000]], [[LARGEST] * 3])
    assert read(NarrowSum(layout, np.array([[1.0], [-1.0]]), [term])) == expected


def test_weights_beyond_the_budget_are_refused():
    with pytest.raises(RejectedError, match="over_bit_budget"):
        NarrowSum(Layout(1, 3, 6), np.array([[2.0**29]]), [Term()])


def test_a_value_in_a_slot_that_no_row_has_is_refused():
    """No tag covers that slot, so it could else carry anything."""
    total = AxisSum(Layout(6, 1, 6), np.ones((3, 1)), [Term()], None, [0, 0, 1])
    assert total.rows_from([[1, 3, 0], [2, 0, 0]]) == [[1], [2], [3]]
    assert total.rows_from([[1, 3, 0], [2, 0, 4]]) is None
