"""map -> odom through dropouts in a turn: the real roles, with a simulated clock."""

import numpy as np
import pytest

from privkf_ros.nodes.outputs.odom_correction import OdomCorrection, StampedPose
from support import turning
from support.rig import SECOND, START, Rig, in_groups, sensors

TICK = 0.001
SLIP = np.array([0.04, 0, 0])  # a velocity sensor's bias
# Each one's period and phase, in ticks. Only `b` has an attitude, and `c` only a height.
TIMING = {"a": (20, 0), "b": (50, 7), "c": (40, 13), "odometry": (33, 4)}
DOCUMENT = {"sensors": sensors(3, 0.002), "orientation": "b"}
DOCUMENT["sensors"]["c"]["axes"] = "z"


class Drive:
    def __init__(self, document=DOCUMENT, hold=3.0, late=0.0):
        self.late = late  # of all but the height
        self.rig, self.random = Rig(document), np.random.default_rng(0)
        self.correction = OdomCorrection(self.rig.deployment, hold)
        self.ticks, self.sent = 0, []  # each transform, with the time of sending

    def drive(self, seconds, silent=""):
        for tick in range(self.ticks, self.ticks + round(seconds / TICK)):
            for name, (period, phase) in TIMING.items():
                if tick % period == phase and name not in list(silent):
                    self._sample(name, tick * TICK)
        self.ticks = tick + 1

    def _sample(self, name, time):
        if name == "odometry":
            position, turn = turning.in_odom(time)
            self.rig.advance(1 + time)
            self.note(time, self.correction.add_odometry(pose_at(time, position, turn)))
        else:
            taken = time if name == "c" else time - self.late
            values, turn = turning.in_map(taken)
            attitude = tuple(turn.as_quat())
            if self.rig.deployment.sensors[name].input.measures == "velocity":
                values = (turning.in_map(taken + TICK)[0] - values) / TICK + SLIP
                attitude = None
            noisy = values + self.random.normal(0, 0.002, 3)
            stamp = START + round(taken * SECOND)
            self.rig.sample(name, time, noisy, stamp=stamp, quaternion=attitude)
        for estimate in self.rig.take_estimates():
            self.note(time, self.correction.add_estimate(estimate))

    def note(self, time, transforms):
        self.sent += [(time, transform) for transform in transforms]

    def assert_sound(self):
        times, transforms = zip(*self.sent, strict=True)
        assert np.diff([*times, self.ticks * TICK]).max() < 0.15
        assert (np.diff([transform.stamp for transform in transforms]) > 0).all()
        metres, degrees = np.max([turning.error(t.position, t.turn) for t in transforms], axis=0)
        assert metres < 0.03
        assert degrees < 0.1  # the attitudes have no noise, so only their timing can show


def pose_at(time, position, turn):
    return StampedPose(START + round(time * SECOND), position, tuple(turn.as_quat()))


@pytest.mark.parametrize(
    ("silent", "extra"),
    [("abc", {}), ("abc", in_groups("ac", "b")), ("b", {}), ("ab", {})],
    ids=["all", "all_in_groups", "the_attitude", "all_but_the_height"],
)
def test_a_dropout_leaves_no_gap_and_no_error(silent, extra):
    drive = Drive(DOCUMENT | extra)
    drive.drive(1)
    assert not drive.correction.held_for
    drive.drive(2, silent)
    assert drive.correction.held_for > 0.9
    drive.drive(0.5)
    assert not drive.correction.held_for
    drive.assert_sound()


@pytest.mark.parametrize("fusion", ["exact", "paper"])
def test_a_velocity_sensor_does_not_hide_a_dropout(fusion):
    wheels = {"a": {"topic": "/a", "std": 0.05, "measures": "velocity"}}
    document = DOCUMENT | {"sensors": DOCUMENT["sensors"] | wheels}
    drive = Drive(document | in_groups("ac", "b") | {"fusion": fusion})
    drive.drive(1)
    drive.drive(0.9, "b")  # the last attitude is still within `timeout`
    assert drive.correction.held_for > 0.7
    drive.assert_sound()


def test_late_positions_beside_a_punctual_height_are_not_extrapolated():
    drive = Drive(late=0.3)
    drive.drive(1.5)
    drive.sent.clear()
    drive.drive(1)
    drive.drive(1, "ab")
    drive.assert_sound()


def test_a_height_that_a_new_start_has_not_measured_yet_is_held():
    horizontal = sensors(2, 0.002, axes="xy")
    drive = Drive(DOCUMENT | {"sensors": DOCUMENT["sensors"] | horizontal})
    drive.drive(0.6)
    drive.sent.clear()
    drive.rig.reset()
    drive.drive(0.5, "c")
    drive.assert_sound()


def test_nothing_is_sent_until_x_and_y_have_been_measured():
    drive = Drive({"sensors": DOCUMENT["sensors"]})
    drive.drive(1, "ab")
    assert (drive.sent, drive.correction.lacks_position) == ([], True)
    drive.drive(0.2)
    assert drive.sent
    assert not drive.correction.lacks_position


def test_it_stops_after_the_hold_and_comes_back_with_the_sensors():
    drive = Drive(hold=1.5)
    drive.drive(0.5)
    drive.drive(4, "abc")
    assert drive.sent[-1][0] == pytest.approx(0.5 + 1.5, abs=0.12)
    drive.sent.clear()
    drive.drive(0.5)
    assert drive.sent[0][0] < 4.5 + 0.2
    drive.assert_sound()


def test_a_slow_sensor_is_no_dropout():
    drive = Drive()
    for _ in range(5):
        drive.drive(0.05, "ac")
        drive.drive(0.95, "abc")
    assert not drive.correction.held_for
    drive.drive(2, "abc")
    assert drive.correction.held_for


def test_odometry_out_of_order_keeps_the_hold_and_a_new_start_of_time_ends_it():
    drive = Drive()
    drive.drive(2)
    drive.drive(0.5, "abc")
    for time in (2.4, 2.4):
        drive.note(2.5, drive.correction.add_odometry(pose_at(time, *turning.in_odom(time))))
    drive.drive(0.5, "abc")
    drive.assert_sound()
    for time in np.arange(0.1, 0.5, 0.02):
        assert drive.correction.add_odometry(pose_at(time, *turning.in_odom(time))) == []
