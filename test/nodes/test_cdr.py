"""Our own bytes, against rclpy's."""

import array

import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Range

from privkf_ros.crypto.channel import Envelope
from privkf_ros.hosting import cdr
from privkf_ros.msg import Envelope as EnvelopeMessage
from privkf_ros.nodes.plumbing.message_types import installed_type
from support import bags
from support.lab import stamped
from support.rig import START

pytestmark = pytest.mark.ros


@pytest.mark.parametrize("receiver", ["q", "query", "r" * 64])
@pytest.mark.parametrize("length", range(1, 10))
def test_envelopes_with_every_padding(length, receiver):
    ours = Envelope(3, "s" * length, receiver, 2**64 - 1, 5, bytes(range(length - 1)), 1)
    theirs = EnvelopeMessage(**vars(ours) | {"payload": array.array("B", ours.payload)})
    assert deserialize_message(cdr.envelope_bytes(ours), EnvelopeMessage) == theirs
    assert cdr.read_envelope(serialize_message(theirs)) == ours


@pytest.mark.parametrize(
    "type_name",
    [bags.POSE_STAMPED, "geometry_msgs/msg/PoseWithCovarianceStamped", "nav_msgs/msg/Odometry"],
)
@pytest.mark.parametrize("length", range(9))
def test_poses_with_every_padding(type_name, length):
    built = bags.message(type_name, START + 7, [1.5, -2.5, 3.5])
    built.header.frame_id = "f" * length
    data = bytes(bags.STORE.serialize_cdr(built, type_name))
    sample = cdr.sample_reader(type_name, "position")(
        serialize_message(deserialize_message(data, installed_type(type_name))), 9
    )
    assert (sample.stamp, sample.received, sample.frame) == (START + 7, 9, "f" * length or None)
    assert (sample.values, sample.quaternion) == ((1.5, -2.5, 3.5), bags.QUATERNION)
    assert sample.covariance is None or (sample.covariance == np.eye(6) * 0.01).all()
    assert (sample.covariance is None) == (type_name == bags.POSE_STAMPED)
    big_endian = bytes(bags.STORE.serialize_cdr(built, type_name, little_endian=False))
    assert cdr.sample_reader(type_name, "position")(big_endian, 9) is None


@pytest.mark.parametrize(
    ("least", "most", "expected"), [(0, 0, 3.25), (1, 3.25, 3.25), (1, 3, np.nan), (4, 9, np.nan)]
)
@pytest.mark.parametrize("length", range(5))
def test_ranges_with_every_padding(length, least, most, expected):
    message = Range(radiation_type=1, field_of_view=0.5, range=3.25)
    message.min_range, message.max_range = float(least), float(most)
    message.header.frame_id = "f" * length
    read = cdr.sample_reader("sensor_msgs/msg/Range", "range")
    sample = read(serialize_message(stamped(message, START + 7)), 9)
    assert (sample.stamp, sample.received, sample.frame) == (START + 7, 9, None)
    np.testing.assert_equal(sample.values, (expected,))
