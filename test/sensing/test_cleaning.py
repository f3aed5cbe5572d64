"""Each kind of bad input, through the whole protocol."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from support import reference
from support.rig import DT, SECOND, START, Rig, assert_matches, in_groups, measured, path, sensors

X0 = np.array([0, 0, 1.2, 1, 0.5, 0])
LEVEL = (0.0, 0.0, 0.0, 1.0)
HOUR = 3600 * SECOND
NAN = float("nan")


def seconds(estimate):
    return (estimate.stamp - START) / SECOND


def errors(estimates):
    return np.array([np.linalg.norm(each.position - path(seconds(each))) for each in estimates])


def fly(rig, steps, **spoiled):
    """Sensor a flies the path. `spoiled` maps a field to a function of the step, or of None."""
    for k in range(steps):
        fields = {name: spoil(k) for name, spoil in spoiled.items()}
        position = fields.pop("position", None)
        rig.sample("a", k * DT, path(k * DT) if position is None else position, **fields)
    return rig.take_estimates()


def mocap(**more):
    return Rig({"sensors": sensors(1, **{"std": 0.002, **more})})


@pytest.mark.parametrize(
    ("position", "quaternion", "cause"),
    [
        ([NAN, 0, 1], LEVEL, "not_finite"),
        ([0, -np.inf, 1], LEVEL, "not_finite"),
        ([0, 0, 0], (0, 0, 0, 0), "occluded"),
        ([2.0**25, 0, 0], LEVEL, "out_of_range"),
        ([1e300, 0, 0], LEVEL, "out_of_range"),
        ([4.0, 0, 1], LEVEL, "jump"),
    ],
)
@pytest.mark.parametrize("up", ["z", "-z"])
def test_bad_frames_are_skipped_and_counted(position, quaternion, cause, up):
    rig, flip = mocap(up=up), np.array([1, 1, 1] if up == "z" else [1, -1, -1])
    estimates = fly(
        rig,
        30,
        position=lambda k: (
            np.multiply(position, 1 + k / 1000) if 10 <= k < 15 else path(k * DT) * flip
        ),
        quaternion=lambda k: quaternion if 10 <= k < 15 else LEVEL,
    )
    assert rig.sensors["a"].status.dropped == {cause: 5}
    assert len(estimates) == 25
    assert errors(estimates).max() < 0.002


@pytest.mark.parametrize("quaternion", [(NAN,) * 4, (0, 0, 0, 0)])
def test_a_good_position_with_a_bad_quaternion_is_used(quaternion):
    rig = Rig({"sensors": sensors(1, 0.002), "orientation": "a"})
    estimates = fly(rig, 10, quaternion=lambda k: quaternion)
    assert len(estimates) == 10
    assert errors(estimates).max() < 0.002
    assert estimates[-1].orientation is None
    assert rig.sensors["a"].status.counts["no_attitude"] == 10


def test_a_simulator_that_stops_dead_is_skipped_and_then_taken_as_standing_still():
    rig = mocap(noiseless=True)
    estimates = fly(rig, 70, position=lambda k: path(min(k, 10) * DT))
    assert rig.sensors["a"].status.dropped == {"repeated_position": 25}
    assert [round(seconds(each) / DT) for each in estimates] == [*range(11), *range(36, 70)]
    assert np.linalg.norm(estimates[-1].velocity) < 1e-3
    assert rig.sensors["a"].status.warnings == [
        "its position repeats bit for bit: taken as standing still"
    ]


def test_a_lasting_move_is_followed():
    rig, move = mocap(), np.array([5, 0, 0])
    estimates = fly(rig, 60, position=lambda k: path(k * DT) + move * (k >= 10))
    assert rig.sensors["a"].status.dropped["jump"] in (15, 16)
    assert np.linalg.norm(estimates[-1].position - path(59 * DT) - move) < 0.002


def test_the_speed_limit_allows_for_noise():
    rig = Rig({"sensors": sensors(1, 0.5, max_speed=2)})
    assert len(rig.fly(measured("a", 100, std=0.5))) == 100


@pytest.mark.parametrize("variance", [0.0, -1.0, NAN, None])
def test_a_bad_covariance_is_never_trusted(variance):
    covariance = None if variance is None else np.eye(6) * variance
    rig = mocap(std="message")
    assert fly(rig, 5, covariance=lambda k: covariance) == []
    assert rig.sensors["a"].status.dropped == {"bad_covariance": 5}
    assert "set `fallback_std`" in rig.sensors["a"].status.warnings[0]

    rig = mocap(std="message", fallback_std=0.3)
    (estimate,) = fly(rig, 1, covariance=lambda k: covariance)
    np.testing.assert_allclose(estimate.position_covariance, np.eye(3) * 0.09, atol=1e-9)
    assert rig.sensors["a"].status.counts["fallback_std"] == 1


@pytest.mark.parametrize("variance", [1e308, np.inf])
def test_a_huge_variance_leaves_that_axis_unobserved(variance):
    rig, steps = Rig({"sensors": sensors(1, "message", up="y")}, X0), []
    for k, readings in enumerate(measured("a", 10)):
        x, y, _ = readings["a"]
        rig.sample("a", k * DT, [x, NAN, -y], covariance=np.diag([0.01, variance, 0.04]))
        term = reference.observe(6, "xy"), np.diag([0.01, 0.04]), np.array([x, y])
        steps.append((*reference.kinematic("constant_velocity", DT, 4), [term]))
    assert_matches(rig.take_estimates(), reference.kalman(X0, np.eye(6), steps))


def test_an_unobserved_axis_that_is_tilted():
    rig = Rig({"sensors": sensors(1, "message", transform={"rpy": [0.3, 0.4, 0.5]})}, X0)
    turn = Rotation.from_euler("xyz", [0.3, 0.4, 0.5]).as_matrix()
    rig.sample("a", 0, [1, 2, 77], covariance=np.diag([0.01, 0.04, np.inf]))
    term = turn.T[:2] @ reference.observe(6), np.diag([0.01, 0.04]), np.array([1, 2])
    step = (*reference.kinematic("constant_velocity", DT, 4), [term])
    assert_matches(rig.take_estimates(), reference.kalman(X0, np.eye(6), [step]))


def test_y_up():
    (estimate,) = fly(mocap(up="y"), 1, position=lambda k: [1, 2, 3])
    np.testing.assert_allclose(estimate.position, [1, -3, 2], atol=1e-5)


def test_units_up_and_transform_apply_to_position_attitude_and_covariance():
    transform = {"translation": [10, 0, 0], "rpy": [0, 0, np.pi / 2]}
    source = sensors(1, "message", units="mm", up="y", transform=transform)
    rig = Rig({"sensors": source, "orientation": "a"})
    yawed = Rotation.from_euler("y", 30, degrees=True).as_quat()  # about the source's own up
    covariance = np.diag([100, 400, 900, 0.01, 0.02, 0.03])
    rig.sample("a", 0, [1000, 2000, 3000], quaternion=yawed, covariance=covariance)
    (estimate,) = rig.take_estimates()
    np.testing.assert_allclose(estimate.position, [13, 1, 2], atol=1e-5)
    np.testing.assert_allclose(estimate.position_covariance, np.diag([9e-4, 1e-4, 4e-4]), atol=1e-9)
    angles = Rotation.from_quat(estimate.orientation).as_euler("xyz", degrees=True)
    np.testing.assert_allclose(angles, [0, 0, 120], atol=1e-9)
    np.testing.assert_allclose(
        estimate.orientation_covariance, np.diag([0.03, 0.01, 0.02]), atol=1e-12
    )


def test_zero_stamps_get_the_receive_time_with_one_warning():
    rig = mocap()
    estimates = fly(rig, 10, stamp=lambda k: 0)
    assert [seconds(each) for each in estimates] == pytest.approx(np.arange(10) * DT)
    assert rig.sensors["a"].status.warnings == [
        "its messages have no stamps, or zero: the receive time is used"
    ]


def test_latency_is_taken_off_the_stamp():
    (estimate,) = fly(mocap(latency=0.25, stamps="receive"), 1, stamp=lambda k: 5)
    assert seconds(estimate) == -0.25


@pytest.mark.parametrize("extra", [{}, in_groups("a", "b"), in_groups("ab")])
@pytest.mark.parametrize("epoch", [100 * SECOND, START + 24 * HOUR])
@pytest.mark.parametrize("order", ["ab", "ba"])
def test_a_sensor_on_another_epoch_gets_the_receive_time(extra, epoch, order):
    rig = Rig({"sensors": sensors(2, 0.002), **extra})
    for k in range(60):
        for name in order:
            rig.sample(
                name, k * DT, path(k * DT), stamp=epoch + k * SECOND // 50 if name == "b" else None
            )
    estimates = [each for each in rig.take_estimates() if abs(seconds(each)) < 2]
    assert len(estimates) >= 55
    assert errors(estimates).max() < 0.002
    assert estimates[-1].position_covariance[0, 0] < 2e-6  # both are fused
    assert rig.sensors["a"].status.warnings == []
    assert len(rig.sensors["b"].status.warnings) == 1


def test_stamps_that_all_sensors_share_are_kept_whatever_the_clock_says():
    rig = Rig({"sensors": sensors(2)})
    for k in range(60):
        for name in "ab":
            rig.sample(
                name,
                k * DT,
                path(k * DT),
                stamp=START + k * SECOND // 50,
                received=START + 29 * HOUR + k * SECOND // 50,
            )
    assert [seconds(each) for each in rig.take_estimates()] == pytest.approx(np.arange(60) * DT)


@pytest.mark.parametrize(
    ("stamp", "cause", "count"),
    [
        (lambda k: (k - (k % 10 == 5)) * DT, "repeated_stamp", 5),
        (lambda k: k * DT + 3600 * (k == 20), "stamp_leap", 1),
        (lambda k: k * DT + 0.5 * (k == 20), "stamp_leap", 1),
        (lambda k: k * DT - 3600 * (k == 20), "stamp_leap", 1),
    ],
)
def test_odd_stamps_cause_no_spike_no_stall_and_no_reset(stamp, cause, count):
    rig = mocap()
    estimates = fly(rig, 50, stamp=lambda k: START + round(stamp(k) * SECOND))
    assert rig.sensors["a"].status.dropped == {cause: count}
    assert len(estimates) == 50 - count
    assert errors(estimates).max() < 0.002
    assert max(np.linalg.norm(each.velocity) for each in estimates) < 1.3
    assert not [name for name in rig.aggregator.status.counts if name.startswith("restarts")]


def test_bursts_cause_no_velocity_spike():
    rig = mocap()
    for k in range(150):  # 100 Hz, stamped in threes when they arrive, across the periods' ends
        rig.sample("a", k // 3 * 0.03 + 0.0187 + k % 3 * 1e-4, [2 * k * 0.01, 0, 1])
    speeds = [each.velocity[0] for each in rig.take_estimates()]
    assert len(speeds) == 50
    np.testing.assert_allclose(speeds[2:], 2, atol=0.01)


def test_stamps_that_stand_still_do_not_stall_the_filter():
    rig = mocap()
    estimates = fly(rig, 60, stamp=lambda k: START)
    assert seconds(estimates[-1]) == pytest.approx(59 * DT)
    assert errors(estimates).max() < 0.002


def late_flight(lag, steps=100):
    document = {"sensors": sensors(2, 0.002), "model": {"process_noise": 1e-4}}
    document["sensors"]["a"]["axes"] = "xy"
    rig, delays = Rig(document), []
    for k in range(steps):
        t = k * DT
        rig.sample("a", t, [t, 0, 0])
        if k % 5 == 0 and t >= lag:
            rig.sample("b", t, [t - lag, 0, 2 * (t - lag)], stamp=START + round((t - lag) * SECOND))
        delays += [(t - seconds(each), each) for each in rig.take_estimates()]
    return rig, delays


def test_a_late_sensor_is_fused_at_its_own_time_and_holds_up_nobody():
    rig, delays = late_flight(0.4)
    assert max(delay for delay, _ in delays[5:]) < 1e-9
    last = delays[-1][1]
    np.testing.assert_allclose(last.position, [99 * DT, 0, 2 * 99 * DT], atol=1e-3)
    assert not rig.aggregator.status.dropped


def test_a_sensor_that_is_too_late_is_dropped_counted_and_named():
    rig, delays = late_flight(1.5, 200)
    assert len(delays) == 200
    assert rig.aggregator.status.dropped == {"too_late": 25}
    assert "the clock of b is 1.5 s behind" in rig.aggregator.status.problems(rig.now)[0]


def test_millimetres_get_a_hint_that_names_units():
    rig = mocap()
    fly(rig, 3, position=lambda k: 1000 * path(k * DT))
    assert "set `units: mm`" in rig.sensors["a"].status.warnings[0]
    rig = mocap(units="mm")
    assert errors(fly(rig, 5, position=lambda k: 1000 * path(k * DT))).max() < 0.002
    assert rig.sensors["a"].status.warnings == []


def test_in_a_gap_the_covariance_grows_and_past_the_timeout_there_is_nothing():
    rig = mocap()
    last = fly(rig, 20)[-1]
    F, Q = reference.kinematic("constant_velocity", 0.8, 4)
    predicted = rig.query.role.predict(last.stamp + 8 * SECOND // 10)
    assert_matches([predicted], [(F @ last.state, F @ last.covariance @ F.T + Q)])
    assert rig.query.role.predict(last.stamp + 11 * SECOND // 10) is None
    rig.advance(6.0)
    assert rig.take_estimates() == []
    rig.sample("a", 5.0, path(5.0))
    assert errors(rig.take_estimates()) < 0.002
