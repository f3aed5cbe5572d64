"""The query notices from its outputs alone that the filter is too sure of itself."""

import numpy as np
import pytest

from privkf_ros.api import parse_deployment
from privkf_ros.protocol.estimates.corrections import Correction, CorrectionHistory
from privkf_ros.protocol.links.messages import Output
from support.driving import DATUM, Drive, fix, noisy, round_trip, straight, velocity_of, wheels
from support.faults import Flight, Source, circle, drawn_from_the_model, during
from support.rig import SECOND, sensors

WHEELS = {"measures": "velocity", "std": 0.05}


@pytest.mark.parametrize(
    ("truth", "turned", "gps_rate"),
    [
        (round_trip(1.5), 90, 5),
        (straight(90), 90, 1),
        (round_trip(1.5), 90, 1),
        (round_trip(8), 180, 5),
        (straight(200, 0.5), -45, 10),
        (straight(0), 15, 5),
        (round_trip(1.5), 30, 5),
    ],
    ids=["circle", "north", "slow_fixes", "reversed", "slow_vehicle", "slightly", "small_circle"],
)
@pytest.mark.soak_if("slow", "reversed", "slightly", "small")
def test_wheels_in_a_turned_frame_beside_gnss_are_covered(truth, turned, gps_rate):
    document = {"datum": DATUM, "rate": 10, "sensors": {"gps": {"std": 0.5}, "wheels": WHEELS}}
    streams = {
        "gps": (gps_rate, noisy(truth, 0.5, fix)),
        "wheels": (10, wheels(truth, 0.05, turned)),
    }
    drive = Drive(document, streams, 25, truth)
    assert drive.rmse(10) > 0.4
    assert drive.honest_share(10) > 0.95
    assert drive.horizontal_nees(10) > 0.1  # and not by much more than it takes
    assert drive.says("direction of wheels, with `attitude_topic` or `along: frame`")


@pytest.mark.parametrize("layout", ["sensors", "groups", "one_group"])
@pytest.mark.soak_if("groups", "one_group")
def test_beside_a_map_pose_they_are_covered_until_they_are_right_again(layout):
    truth = round_trip(1.5)

    def turned_for_a_while(t, random):
        return wheels(truth, 0.05, 90 if 1 < t < 7 else 0)(t, random)

    document = {"rate": 25, "sensors": {"pose": {"std": 0.05}, "wheels": WHEELS}}
    streams = {"pose": (10, noisy(truth, 0.05)), "wheels": (25, turned_for_a_while)}
    drive = Drive(document, streams, 17, truth, layout)
    assert drive.rmse(4, 7) > 0.2
    assert drive.honest_share(4) > 0.95
    assert drive.stds[-1].max() < 0.03
    assert drive.doubts[0][0] < 4
    assert drive.doubts[-1][0] < 16


@pytest.mark.parametrize(
    ("std", "rate", "noise", "more"),
    [
        (0.05, 50, 0.001, {}),
        (0.1, 10, 0.001, {"cross_check": False}),
        (0.002, 25, 1e-5, {}),
        (0.05, 25, [0.001, 0.001, 4], {}),
    ],
)
@pytest.mark.soak_if("0.002", "0.1")
def test_far_too_little_process_noise(std, rate, noise, more):
    flight = Flight({"a": Source(std, rate)}, 8, model={"process_noise": noise}, **more)
    assert flight.rmse(3) > 5 * std
    assert flight.honest_share(3) > 0.95
    assert flight.nees(3) > 0.1
    assert (
        "pointing one way, so the covariance is widened; raise `process_noise`"
        in flight.warnings[-1]
    )


@pytest.mark.parametrize(
    ("std", "rate", "seconds", "covered_from"),
    [(0.05, 50, 6, 3), (0.2, 10, 10, 3), (0.02, 200, 5, 3), (3.0, 1, 60, 10)],
)
@pytest.mark.soak_if("200")
def test_a_std_that_is_ten_times_too_small(std, rate, seconds, covered_from):
    keys = {"a": {"std": std / 10}}
    flight = Flight({"a": Source(std, rate)}, seconds, truth=round_trip(8), keys=keys)
    assert flight.honest_share(covered_from) > 0.95
    assert flight.nees(covered_from) > 0.1
    assert "widened; raise the `std` of a" in " ".join(flight.warnings)


def test_a_wrong_height_leaves_x_and_y_alone():
    sources = {"a": Source(0.05, 25)}
    flight = Flight(sources, 6, keys={"a": {"std": [0.05, 0.05, 0.004]}})
    assert flight.honest_share(3) > 0.95
    assert flight.stds[flight.between(1), :2].max() < 0.05


def test_it_is_the_same_for_a_custom_model():
    model = {"type": "custom", "F": np.eye(3).tolist(), "Q": (np.eye(3) * 1e-5).tolist()}
    flight = Flight({"a": Source(0.05, 20)}, 6, rate=20, model=model)
    assert flight.honest_share(3) > 0.95
    assert "raise `Q`" in flight.warnings[-1]


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.soak) for n in range(1, 9))]
)
def test_sound_sensors_that_are_late_lost_and_out_of_step_raise_no_alarm(seed):
    random = np.random.default_rng(seed)

    def lossy(_, y):
        return y if random.random() > 0.2 else None

    sources = {
        "a": Source(0.05, 25, fault=lossy),
        "b": Source(0.005, 10, 0.005, late=random.uniform(0.1, 0.4)),
        "c": Source(0.3, 2, 0.015),
    }
    truth = drawn_from_the_model(12, seed)
    keys = {name: {"max_speed": 100} for name in sources}
    flight = Flight(sources, 12, truth=truth, seed=seed, keys=keys, rate=25)
    assert (flight.warnings, flight.doubts) == ([], [])


def test_leaps_and_widenings_raise_no_alarm():
    def leaping(t, y):
        return y + np.array([0.15 * (t > 2) + 3 * (t > 4) - 2 * (t > 5), 0, 0])

    flight = Flight({"a": Source(0.002, fault=leaping)}, 7)
    assert flight.estimates[-1].breaks == 2
    assert not [text for text in flight.warnings if "corrections" in text]


@pytest.mark.parametrize(("wild_for", "is_misfit"), [(2, False), (100, True)])
def test_a_few_wild_corrections_are_no_misfit_however_large(wild_for, is_misfit):
    history, random, misfits = CorrectionHistory(), np.random.default_rng(0), []
    for k in range(1, 400):
        std = 1000 if 200 <= k < 200 + wild_for else 1
        correction = Correction(random.normal(0, std, 3), np.ones(3), np.full(3, 2.0))
        if history.add(k * SECOND // 50, correction, errors_last=False):
            misfits.append(history.misfit(0.25, errors_last=False))
    assert any(misfits) == is_misfit


def test_a_vehicle_that_is_flown_hard_raises_no_alarm():
    flight = Flight({"a": Source(0.05)}, 5, truth=lambda t: circle(4.5 * t))  # 30 m/s^2
    assert flight.warnings == []


def test_a_velocity_sensor_that_is_gone_is_no_longer_held_against_the_filter():
    truth = straight(30)

    def jittery(t, random):
        return {"values": velocity_of(truth, t) + random.normal(0, 3, 3)} if t < 5 else None

    document = {"rate": 10, "sensors": {"pose": {"std": 0.02}, "wheels": WHEELS}}
    drive = Drive(document, {"pose": (5, noisy(truth, 0.02)), "wheels": (10, jittery)}, 18, truth)
    assert drive.doubts
    assert drive.rig.query.status.doubts() == []


def test_the_aggregator_hears_nothing_of_it():
    def heard(fault):
        flight = Flight({"a": Source(0.01, 20, fault=fault)}, 4, rate=20)
        rig = flight.rig
        outputs = [m.covariance.tobytes() for _, _, m in rig.opened if isinstance(m, Output)]
        answers = [m for sender, _, m in rig.opened if sender == "query"]
        greetings = [(m.reset, m.pacing, m.diagnosis) for m in answers if hasattr(m, "reset")]
        return bool(flight.warnings), outputs, [type(m) for m in answers], greetings

    random = np.random.default_rng(0)
    warned, *view = heard(during(0, 9, lambda _, y: y + random.normal(0, 0.06, 3)))
    assert warned
    assert heard(None) == (False, *view)


def test_a_query_whose_copy_lacks_the_process_noise_raises_no_alarm():
    def leave_it_out(rig):
        rig.restart("query", parse_deployment({"sensors": sensors(1, 0.5), "verify": False}))

    truth = drawn_from_the_model(20, 1)
    model = {"process_noise": 36}  # the path is three times as agile as the default's
    more = {
        "prepare": leave_it_out,
        "keys": {"a": {"max_speed": 1000, "units": "m"}},
        "model": model,
    }
    flight = Flight({"a": Source(0.5, 2)}, 20, truth=lambda t: 3 * truth(t), **more)
    assert len(flight.t) > 35
    assert flight.warnings == []
