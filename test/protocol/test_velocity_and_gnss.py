import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from privkf_ros import api
from privkf_ros.privacy.audit import audit
from privkf_ros.protocol.links.messages import Report
from privkf_ros.sensing.cleaning import SampleCleaner
from privkf_ros.sensing.frames.transform import Transform
from privkf_ros.sensing.sample import Sample
from privkf_ros.status import Status
from support import earth, reference
from support.faults import Flight, Source, circle, during
from support.rig import DT, SECOND, START, Rig, assert_matches, in_groups, sensors

DATUM = [47.4, 8.5, 410.0]
WHEELS = {"topic": "/odom", "measures": "velocity", "std": 0.03}
F, Q = reference.kinematic("constant_velocity", DT, 4)
POSITION, VELOCITY = np.eye(6)[:3], np.eye(6)[3:]


def speed(t):
    return (circle(t + 1e-5) - circle(t - 1e-5)) / 2e-5


def attitude(t):
    return Rotation.from_euler("xyz", [0.2 * np.sin(t), 0.1, t + np.pi / 2])


@pytest.mark.parametrize("groups", [{}, in_groups("a", "w"), in_groups("aw")])
def test_a_velocity_along_the_bodys_axes_gives_the_plaintext_filter(groups):
    random, steps = np.random.default_rng(1), []
    rig = Rig({"sensors": sensors(1) | {"w": WHEELS}, **groups}, x0=[0] * 6)
    for t in np.arange(50) * DT:
        y, v = circle(t) + random.normal(0, 0.05, 3), speed(t) + random.normal(0, 0.03, 3)
        rig.sample("a", t, y)
        rig.sample("w", t, attitude(t).inv().apply(v), quaternion=attitude(t).as_quat())
        steps.append(
            (F, Q, [(POSITION, np.eye(3) * 0.05**2, y), (VELOCITY, np.eye(3) * 0.03**2, v)])
        )
    assert_matches(rig.fly([]), reference.kalman(np.zeros(6), np.eye(6), steps))


@pytest.mark.parametrize("has_velocity", [True, False])
def test_velocity_carries_three_seconds_without_mocap(has_velocity):
    random, rig = (
        np.random.default_rng(1),
        Rig({"sensors": sensors(1, 0.002) | {"w": WHEELS}, "timeout": 5}),
    )
    for t in np.arange(350) * DT:
        if not 2 <= t < 5:
            rig.sample("a", t, circle(t) + random.normal(0, 0.002, 3))
        if has_velocity:
            v = attitude(t).inv().apply(speed(t)) + random.normal(0, 0.03, 3)
            rig.sample("w", t, v, quaternion=attitude(t).as_quat())
        elif round(t, 2) == 4.98:
            assert (
                np.linalg.norm(rig.query.role.predict(START + 4_980_000_000).position - circle(t))
                > 1
            )
    estimates = rig.fly([])
    errors = [np.linalg.norm(e.position - circle((e.stamp - START) / SECOND)) for e in estimates]
    print(f"largest error: {max(errors):.3f} m")
    assert max(errors) < 0.05
    assert len(errors) == (350 if has_velocity else 200)
    assert [text for party in rig.parties.values() for text in party.status.warnings] == []


def test_a_velocitys_mount_takes_the_swing_of_a_turn_out():
    # Turning on the spot at 2 rad/s, a sensor 0.5 m ahead moves left at 1 m/s. It looks left.
    mount = [0.5, 0, 0, *Rotation.from_euler("z", np.pi / 2).as_quat()]
    rig = Rig({"sensors": {"w": WHEELS | {"mount": mount}}})
    for t in np.arange(10) * DT:
        turn = Rotation.from_euler("z", 2 * t + np.pi / 2).as_quat()
        rig.sample("w", t, [1, 0, 0], quaternion=turn, turn_rate=(0, 0, 2))
    np.testing.assert_allclose(rig.fly([])[-1].velocity, 0, atol=1e-5)


def test_a_stated_covariance_does_not_show_the_heading():
    rig = Rig({"sensors": {"w": WHEELS | {"std": "message"}}})
    for t in np.arange(30) * DT:
        stated = np.diag([0.01, 0.04, 1e13])
        rig.sample("w", t, [1, 0, 0], quaternion=attitude(5 * t).as_quat(), covariance=stated)
    sent = [m.measurements[0].observation for _, _, m in rig.opened if isinstance(m, Report)]
    assert len(sent) == 30
    for each in sent:
        np.testing.assert_array_equal(each.matrix, VELOCITY[:2])
        np.testing.assert_allclose(each.noise, np.eye(2) * 0.04)


def test_a_twist_in_the_vehicles_frame_without_an_attitude_is_refused():
    rig = Rig({"sensors": {"w": WHEELS}})
    rig.sample("w", 0, [1, 0, 0], frame="base_link")
    rig.sample("w", DT, [1, 0, 0], quaternion=(0, 0, 0, 0))
    assert rig.sensors["w"].status.dropped == {"not_turned": 2}
    assert "use an Odometry topic" in rig.sensors["w"].status.warnings[0]


def test_two_velocities_in_dispute_widen_the_position_too():
    random, rig = (
        np.random.default_rng(1),
        Rig({"sensors": sensors(1) | {"v": WHEELS, "w": WHEELS}}),
    )
    for t in np.arange(200) * DT:
        rig.sample("a", t, circle(t) + random.normal(0, 0.05, 3))
        rig.sample("v", t, speed(t) + random.normal(0, 0.03, 3))
        rig.sample("w", t, speed(t) + random.normal([min(t, 1), 0, 0], 0.03, 3))
    last = rig.fly([])[-1]
    assert (
        0.15
        < abs(last.position - circle(199 * DT))[0]
        < 3 * last.position_covariance[0, 0] ** 0.5
        < 30
    )


@pytest.mark.parametrize(
    ("keys", "fields", "stds"),
    [
        (
            {"mount": [0, 0, 0, 0, 0.01, 0, 1]},
            {"covariance": np.diag([0.01, 0.01, 1e6])},
            [0.1, 0.1],
        ),
        ({}, {"covariance": np.diag([np.nan, 1e-4, 1e-4])}, None),
        (
            {"axes": "xy"},
            {"covariance": np.diag([0.01, 0.01, 0]), "values": (1, 0, np.nan)},
            [0.1, 0.1],
        ),
        (
            {},
            {
                "covariance": np.diag([1e-4, 1e-4, 1]),
                "quaternion": None,
                "placement": Transform(rotation=(0.5, -0.5, 0.5, -0.5)),
            },
            [1, 1, 1],
        ),
    ],
    ids=["unmeasured_z", "nan_variance", "nan_z", "optical_frame"],
)
def test_covariances_as_drivers_state_them(keys, fields, stds):
    deployment = api.parse_deployment({"sensors": {"w": WHEELS | {"std": "message"} | keys}})
    fields = {"values": (1, 0, 0), "quaternion": attitude(1).as_quat()} | fields
    reading = SampleCleaner(deployment, deployment.sensors["w"], Status()).clean(
        Sample(START, START, **fields)
    )
    found = reading and np.sqrt(reading.converted.observation.noise.diagonal()).round(3).tolist()
    assert found == stds


def test_with_paper_fusion_only_a_groups_members_check_each_other():
    document = {"sensors": sensors(2) | {"v": WHEELS, "w": WHEELS}, **in_groups("ab", "v", "w")}
    assert audit(api.parse_deployment(document)).unchecked == []
    assert audit(api.parse_deployment(document | {"fusion": "paper"})).unchecked == ["v", "w"]


def test_a_standstill_and_a_steady_speed_are_no_fault():
    rig = Rig({"sensors": {"w": WHEELS}})
    for t in np.arange(300) * DT:
        rig.sample("w", t, [np.clip(t - 1.5, 0, 1) * (t < 4.5), 0, 0])
    assert (rig.sensors["w"].status.dropped, rig.sensors["w"].status.warnings) == ({}, [])


@pytest.mark.parametrize("layout", ["sensors", "groups", "one_group"])
@pytest.mark.soak_if("groups")
def test_one_of_three_velocities_that_is_wrong_is_left_out(layout):
    sources = {"a": Source(0.03, fault=during(2, 99, lambda t, v: np.add(v, [min(t, 1), 0, 0])))}
    sources |= {name: Source(0.03) for name in "bc"}
    keys = {name: {"measures": "velocity"} for name in sources}
    flight = Flight(sources, 6, layout, truth=speed, keys=keys)
    assert flight.named() == ["a"]
    assert np.abs(flight.estimates[-1].velocity - speed(flight.t[-1])).max() < 0.1
    judge = flight.rig.parties["g1" if layout == "one_group" else "query"]
    assert any(text.endswith(" m/s") for text in judge.status.problems(flight.rig.now))


@pytest.mark.parametrize("datum", [DATUM, [-33.9, 179.9999, 0], [0.0, 0.0, 0.0]])
def test_fixes_give_the_plaintext_filter(datum):
    deployment = api.parse_deployment({"sensors": sensors(1), "datum": datum})
    estimator, estimates, steps = api.OfflineEstimator(deployment, initial_state=[0] * 6), [], []
    for k, noise in enumerate(np.random.default_rng(1).normal(0, 0.05, (50, 3))):
        fix = earth.near(datum, circle(k * DT) + noise + [300, -200, 0])
        fix[1] = (fix[1] + 180) % 360 - 180
        estimates += estimator.measure("a", START + k * 20_000_000, fix, geodetic=True)
        steps.append((F, Q, [(POSITION, np.eye(3) * 0.05**2, earth.east_north_up(fix, datum))]))
    assert_matches(estimates + estimator.flush(), reference.kalman(np.zeros(6), np.eye(6), steps))
    assert estimator.warnings == []


def test_no_fix_zeros_and_a_missing_datum():
    rig = Rig({"sensors": sensors(1, axes="xy"), "datum": DATUM})
    for k, fix in enumerate(
        [(0, 0, 0), (0, 0, 48), (np.nan,) * 3, (95, 8, 0), (47.4, 8.5, np.nan)]
    ):
        rig.sample("a", k * DT, fix, is_geodetic=True)
    assert rig.sensors["a"].status.dropped == {"no_fix": 4}
    np.testing.assert_allclose(rig.fly([])[-1].position[:2], 0, atol=1e-5)
    rig = Rig({"sensors": sensors(1)})
    rig.sample("a", 0, DATUM, is_geodetic=True)
    assert "needs `datum" in rig.sensors["a"].status.warnings[0]


def test_the_turn_rate_is_along_the_bodys_axes():
    rig, turn_rate = Rig({"sensors": sensors(1), "orientation": "a"}), np.array([0.3, -0.2, 2.5])
    for k, t in enumerate(np.arange(100) * DT):
        turn = attitude(1) * Rotation.from_rotvec(turn_rate * t)
        rig.sample("a", t, circle(t), quaternion=turn.as_quat() * (-1) ** (k // 2))
    first, *_, last = estimates = rig.fly([])
    assert first.turn_rate is None
    np.testing.assert_allclose([each.turn_rate for each in estimates[5:]] - turn_rate, 0, atol=1e-9)
    assert 0.01 < last.turn_rate_covariance[2, 2] < 1


def test_breaks_count_a_followed_jump_but_no_gap():
    def fault(t, y):
        return None if 1 < t < 1.8 else y + 2 * (t > 3)

    flight = Flight({"a": Source(fault=fault)}, 5)
    breaks = np.array([each.breaks for each in flight.estimates])
    assert set(breaks[flight.t < 3]) == {0}
    assert set(breaks[flight.t > 3.5]) == {1}
