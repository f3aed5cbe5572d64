"""Real sensors with ground truth. Settings come from a flight's first half, scores from its second.

With `-s -m ""`, these print the table of docs/evaluation.md.
"""

import numpy as np
import pytest
import yaml
from filterpy.kalman import KalmanFilter
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

from privkf_ros.api import parse_deployment
from privkf_ros.sensing.cleaning import SampleCleaner
from privkf_ros.sensing.sample import Sample
from privkf_ros.status import Status
from support import reference
from support.paths import ROOT, flight
from support.ranges import plain_ekf
from support.rig import SECOND, START, Rig

PROCESS_NOISE = 4.0  # the default


def along(track, times):
    return np.column_stack([np.interp(times, track[:, 0], axis) for axis in track[:, 1:].T])


def halves(track, truth):
    start, end = truth[[0, -1], 0]
    times, middle = track[:, 0], (start + end) / 2
    return track[(start < times) & (times < middle)], track[(middle <= times) & (times < end)]


def lasts_for(times, errors):
    """The seconds after which the errors' autocorrelation has fallen to 1 / e."""
    errors = errors.reshape(len(times), -1)
    lag = 1
    while lag < len(times) // 2 and (errors[lag:] * errors[:-lag]).mean() > errors.var() / np.e:
        lag += 1
    return round(float(lag * np.median(np.diff(times))), 1)


def scores(times, points, covariances, truth):
    """Give the RMSE, the mean NEES, and the share within four standard deviations."""
    errors = np.array(points) - along(truth, times)
    nees = np.einsum("ni,nij,nj->n", errors, np.linalg.inv(covariances), errors)
    stds = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    covered = (np.abs(errors) < 4 * stds).all(axis=1).mean()
    return np.sqrt(np.square(errors).sum(axis=1).mean()), nees.mean(), covered


def flown(name, document, samples, truth, plain):
    """Each sample is a time, a sensor and its values."""
    rig, start = Rig({"rate": 20, **document}), samples[0][0]
    rig.peek, left_out = lambda envelope: None, []
    for t, sensor, values in samples:
        rig.sample(sensor, t - start, values)
        left_out += [(t, source) for source in rig.query.status.left_out]
        rig.wire.clear()
    estimates = rig.take_estimates()
    times = [start + (each.stamp - START) / SECOND for each in estimates]
    covariances = [each.position_covariance for each in estimates]
    ours = scores(times, [each.position for each in estimates], covariances, truth)
    theirs = scores(*zip(*plain, strict=True), truth)
    print(f"\n{name}: RMSE, NEES, covered: {np.round(ours, 3)}; plain EKF: {np.round(theirs, 3)}")
    return rig, left_out, ours, theirs


def plain_filter(samples, stds):
    """With a gate of five standard deviations."""
    kalman, last = KalmanFilter(6, 3), samples[0][0]
    kalman.x, kalman.H = np.pad(samples[0][2], (0, 3)), np.eye(6)[:3]
    for t, sensor, position in samples:
        F, Q = reference.kinematic("constant_velocity", t - last, PROCESS_NOISE)
        kalman.predict(F=F, Q=Q)
        last, R, miss = t, np.eye(3) * stds[sensor] ** 2, position - kalman.x[:3]
        if miss @ np.linalg.solve(kalman.P[:3, :3] + R, miss) < 25:
            kalman.update(position, R=R)
        yield t, kalman.x[:3].copy(), kalman.P[:3, :3].copy()


@pytest.mark.parametrize("names", ["mono stereo slam", "stereo slam", "slam"])
@pytest.mark.parametrize("seconds", [30, 60])
@pytest.mark.soak_if("60", "30-stereo", "30-slam")
def test_visual_odometry_of_which_one_fails(names, seconds):
    folder = flight("euroc-v2-03-vio")
    truth = np.loadtxt(folder / "groundtruth.txt")[:, :4]
    sensors, samples = {}, []
    for name in names.split():
        first, second = halves(np.loadtxt(folder / f"{name}.txt")[:, :4], truth)
        wanted, given = along(truth, first[:, 0]), first[:, 1:]
        turn, _ = Rotation.align_vectors(wanted - wanted.mean(axis=0), given - given.mean(axis=0))
        shift = wanted.mean(axis=0) - turn.apply(given.mean(axis=0))
        errors = turn.apply(given) + shift - wanted
        sensors[name] = {
            "topic": f"/{name}",
            "std": float(errors.std()),
            "correlation_time": lasts_for(first[:, 0], errors),
        }
        scored = second[second[:, 0] < second[0, 0] + seconds]
        samples += [(t, name, turn.apply(position) + shift) for t, *position in scored]
    samples.sort(key=lambda each: each[0])
    plain = plain_filter(samples, {name: each["std"] for name, each in sensors.items()})
    print(sensors)
    _, left_out, ours, theirs = flown(names, {"sensors": sensors}, samples, truth, plain)
    assert bool(left_out) == ("mono" in sensors)  # two have no majority
    far_off = [
        t
        for t, name, position in samples
        if name == "mono" and np.linalg.norm(position - along(truth, [t])) > 1
    ]
    assert len(far_off) > 200 or "mono" not in sensors
    assert np.isin(far_off, [t for t, _ in left_out]).sum() >= 0.95 * len(far_off)
    assert ours[0] < 1.05 * theirs[0]
    assert ours[1] < 0.6 * theirs[1]  # they drift further than they did in the first half


def range_sensors(tracks, places, truth):
    """Give each anchor's settings from the first half, and the samples of the second."""
    sensors, samples = {}, []
    for number, (track, place) in enumerate(zip(tracks, places, strict=True)):
        first, second = halves(track, truth)
        errors = first[:, 1] - np.linalg.norm(along(truth, first[:, 0]) - place, axis=1)
        offset = float(np.median(errors))
        is_tame = np.abs(errors - offset) < 1
        sensors[f"a{number}"] = {
            "topic": f"/a{number}",
            "measures": "range",
            "anchor": place.tolist(),
            "offset": offset,
            "std": float(errors[is_tame].std()),
            "correlation_time": lasts_for(first[is_tame, 0], errors[is_tame] - offset),
        }
        samples += [(t, f"a{number}", [measured]) for t, measured in second]
    return sensors, sorted(samples)


def plain_on_ranges(samples, sensors, places):
    ranges = [(t, int(name[1:]), r - sensors[name]["offset"]) for t, name, (r,) in samples]
    std = np.mean([each["std"] for each in sensors.values()])
    return plain_ekf(ranges, places, PROCESS_NOISE, std)


def outdoors():
    folder = flight("uwb-outdoors")
    truth = np.loadtxt(folder / "trajectory.csv", delimiter=",", skiprows=1)[:, :4]
    truth = truth * [1e-9, 1, 1, 1] + [0, 0, 0, 1]  # the tag is 1 m above
    tables = [np.loadtxt(file, delimiter=",", skiprows=1) for file in sorted(folder.glob("A*.csv"))]
    tracks = [table[:, [1, 6]] * [1e-9, 1] for table in tables]
    return tracks, np.array([table[0, 3:6] for table in tables]), truth


@pytest.mark.parametrize("room", [{}, {"room": 25}], ids=["default", "25"])
@pytest.mark.soak_if("default")
def test_anchors_outdoors(room):
    tracks, places, truth = outdoors()
    sensors, samples = range_sensors(tracks, places, truth)
    print(sensors)
    document = {"sensors": sensors, "rate": 10, **room}
    plain = plain_on_ranges(samples, sensors, places)
    rig, _, ours, _ = flown(f"outdoors {room}", document, samples, truth, plain)
    warnings = [text for party in rig.parties.values() for text in party.status.warnings]
    print(warnings)
    assert not [text for text in warnings if "at fault" in text or "jumped" in text]
    assert any("raise `room`" in text for text in warnings) == (not room)
    assert ours[2] > 0.95
    assert ours[0] < (1.5 if room else 3)


@pytest.mark.parametrize("room", [2, 25, 100])
def test_every_wild_range_outdoors_is_skipped(room):
    tracks, places, truth = outdoors()
    sensors, _ = range_sensors(tracks, places, truth)
    deployment = parse_deployment({"sensors": sensors, "room": room})
    wild = []
    for (name, settings), track, place in zip(
        deployment.sensors.items(), tracks, places, strict=True
    ):
        cleaner = SampleCleaner(deployment, settings, Status())
        stamps = (track[:, 0] * SECOND).astype(int).tolist()
        is_used = np.array(
            [
                bool(cleaner.clean(Sample(s, s, [r])))
                for s, r in zip(stamps, track[:, 1], strict=True)
            ]
        )
        is_wild = (
            np.abs(track[:, 1] - np.linalg.norm(along(truth, track[:, 0]) - place, axis=1)) > 3
        )
        wild += is_used[is_wild].tolist()
        assert is_used[~is_wild].mean() > 0.98, name
    assert len(wild) > 10
    assert not any(wild)


@pytest.mark.soak
def test_the_papers_anchors():
    rows = {}
    with AnyReader([flight("paper-testbed-uwb")]) as reader:
        for connection, _, data in reader.messages():
            message = reader.deserialize(data, connection.msgtype)
            t = message.header.stamp.sec + message.header.stamp.nanosec / 1e9
            is_range = hasattr(message, "range")
            values = [message.range] if is_range else [getattr(message.point, a) for a in "xyz"]
            rows.setdefault(connection.topic, []).append([t, *values])
    shipped = yaml.safe_load((ROOT / "config/paper_testbed_uwb.yaml").read_text())["sensors"]
    places, truth = (
        np.array([a["anchor"] for a in shipped.values()]),
        np.array(rows["/mocap/position"]),
    )
    sensors, samples = range_sensors(
        [np.array(rows[a["topic"]]) for a in shipped.values()], places, truth
    )
    print(sensors)
    plain = plain_on_ranges(samples, sensors, places)
    _, _, ours, theirs = flown("testbed", {"sensors": sensors, "rate": 50}, samples, truth, plain)
    assert ours[0] < 2.5 * theirs[0]
    assert ours[2] > 0.9
