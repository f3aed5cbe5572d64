import math
from fractions import Fraction

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from privkf_ros.crypto import fixed_point
from privkf_ros.crypto.fixed_point import Layout
from privkf_ros.errors import RejectedError

LARGEST = math.nextafter(2.0**25, 0)
ENTRIES = st.integers(-(2**143), 2**143 - 1) | st.sampled_from([-(2**143), 2**143 - 1, -1, 0])


@given(st.floats(-LARGEST, LARGEST))
@example(LARGEST)
@example(-LARGEST)
def test_a_value_is_rounded_to_the_public_scale(value):
    assert abs(Fraction(fixed_point.encode_value(value), 2**36) - Fraction(value)) <= Fraction(
        1, 2**37
    )


@pytest.mark.parametrize("value", [2.0**25, -(2.0**25), 1e300, math.inf, -math.inf, math.nan])
def test_a_value_out_of_range_is_refused(value):
    with pytest.raises(RejectedError, match="out_of_range"):
        fixed_point.encode_value(value)


@given(st.data(), st.sampled_from([(2, 3), (6, 1), (1, 3), (1, 1)]))
def test_packing_keeps_signs_and_limits(data, shape):
    rows, lanes = shape
    row = st.lists(ENTRIES, min_size=lanes, max_size=lanes)
    block = data.draw(st.lists(row, min_size=rows, max_size=rows))
    layout = Layout(rows, lanes, 6)
    assert layout.unpack(layout.pack(block), rows) == block


@given(st.integers(2**864, 2**1024), st.sampled_from([1, -1]))
def test_a_number_beyond_the_slots_is_refused(size, sign):
    with pytest.raises(RejectedError, match=r"^outside_packed_range$"):
        Layout(2, 3, 6).unpack(sign * size, 2)


def test_the_largest_output_fits_its_slot():
    value = fixed_point.encode_value(LARGEST)
    gain = fixed_point.encode_coefficient(fixed_point.MAX_TOTAL_GAIN)
    assert value * gain + fixed_point.MASK_SIZE * 2**88 < 2 ** (fixed_point.SLOT_BITS - 1)


@pytest.mark.parametrize("bits", [2048, 3072, 4096])
def test_there_are_128_bits_of_headroom_below_the_prime(bits):
    assert fixed_point.slots_in_key(bits) * fixed_point.SLOT_BITS + 128 < bits // 2
