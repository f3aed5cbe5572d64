"""`correlation_time` gives the covariance that the filter's gains really lead to."""

import numpy as np
import pytest
from numpy.linalg import inv
from scipy.linalg import block_diag

from privkf_ros.api import parse_deployment
from privkf_ros.privacy.audit import audit
from privkf_ros.privacy.audit_text import verdict
from privkf_ros.protocol.links.messages import Output, Report
from support import reference
from support.driving import DATUM, Drive, fix, noisy, straight, wheels
from support.faults import circle
from support.ranges import CUBOID, anchors
from support.release import RELEASE_0_2
from support.rig import DT, SECOND, START, Rig, in_groups, measured, sensors

WHEELS = {"measures": "velocity", "std": 0.05}


def true_variance(readings, times):
    """Write the last error on one axis as a sum over every noise, and add their covariances up.

    A reading is its time, its sensor, the state that it measures, and its variance.
    """
    P, from_rest, weights = np.eye(2), np.eye(2), []
    last = readings[0][0] - DT
    for t, _, state, variance in readings:
        F, Q = (each[::3, ::3] for each in reference.kinematic("constant_velocity", t - last, 4))
        P, H, last = F @ P @ F.T + Q, np.eye(2)[[state]], t
        K = P @ H.T @ inv(H @ P @ H.T + variance)
        A = np.eye(2) - K @ H
        P, from_rest = A @ P, A @ (F @ from_rest @ F.T + Q) @ A.T
        weights = [A @ F @ each for each in weights] + [K]
    noise = np.diag([variance for *_, variance in readings])
    for i, (t, sensor, _, variance) in enumerate(readings):
        for j, (then, other, _, theirs) in enumerate(readings):
            if sensor == other and times.get(sensor):
                noise[i, j] = np.sqrt(variance * theirs) * np.exp(-abs(t - then) / times[sensor])
    W = np.hstack(weights)
    return (from_rest + W @ noise @ W.T)[0, 0]


@pytest.mark.parametrize(
    "more",
    [{}, in_groups("a", "b", "w"), in_groups("aw", "b"), {"late": 0.1}, {"message": True}],
    ids=["sensors", "groups", "mixed_group", "late", "stated"],
)
def test_it_is_the_true_covariance_of_the_same_estimate(more):
    more, times, stds = dict(more), {"a": 0.5, "b": 3.0, "w": 1.0}, {"a": 0.3, "b": 0.4, "w": 0.1}
    late, is_stated = more.pop("late", 0), more.pop("message", False)
    readings = [
        (k * DT, name, int(name == "w"), (stds[name] * (1 + k % 3 / 2 * is_stated)) ** 2)
        for k in range(60)
        for name, every in {"a": 2, "b": 5, "w": 1}.items()
        if k % every == 0 and not (late and name == "b" and k > 50)
    ]

    def fly(lasting):
        entries = {
            name: {"topic": "/t", "std": "message" if is_stated else std}
            | {"measures": "velocity" if name == "w" else "position"}
            | {"correlation_time": lasting.get(name, 0)}
            for name, std in stds.items()
        }
        rig = Rig({"sensors": entries, "cross_check": False, **more}, x0=[0] * 6)
        for t, name, _, variance in sorted(readings, key=lambda r: r[0] + late * (r[1] == "b")):
            arrival, stamp = t + late * (name == "b"), START + round(t * SECOND)
            values = circle(t) / 10 + 0.01 * np.sin(99 * t)
            rig.sample(name, arrival, values, stamp=stamp, covariance=np.eye(3) * variance)
        ciphertexts = sum(
            len(
                m.blocks if isinstance(m, Output) else [v for y in m.measurements for v in y.values]
            )
            for _, _, m in rig.opened
            if isinstance(m, Output | Report)
        )
        return rig.fly([])[-1], ciphertexts

    (white, white_cost), (lasting, cost) = fly({}), fly(times)
    np.testing.assert_allclose(lasting.state, white.state, rtol=0, atol=1e-5)
    assert cost == white_cost
    assert white.covariance[0, 0] == pytest.approx(true_variance(readings, {}), rel=0.02)
    assert lasting.covariance[0, 0] == pytest.approx(true_variance(readings, times), rel=0.02)
    assert lasting.covariance[0, 0] > 5 * white.covariance[0, 0]
    assert (lasting.covariance.diagonal() >= white.covariance.diagonal()).all()


@pytest.mark.parametrize(
    ("rate", "heading", "keys"), [(1, 20, {"std": 3}), (5, 135, {"std": "message"})]
)
@pytest.mark.soak_if("135")
def test_gnss_that_is_off_by_its_std_for_a_minute(rate, heading, keys):
    truth = straight(heading)

    def receiver(t, random):
        offset = np.array([3, -3, 3]) * np.clip(t / 5, 0, 1)
        return fix(truth(t) + offset + random.normal(0, 0.3, 3)) | {"covariance": np.eye(3) * 9}

    gps = keys | {"correlation_time": 60}
    document = {"datum": DATUM, "rate": 5, "sensors": {"gps": gps, "wheels": WHEELS}}
    drive = Drive(document, {"gps": (rate, receiver), "wheels": (5, wheels(truth))}, 60, truth)
    assert 2.4 < drive.stds[drive.between(10)].min() < drive.stds[drive.between(10)].max() < 3.3
    assert drive.honest_share(10) == 1
    assert drive.warnings == []


def wandering(truth, std, seconds, rate):
    """A receiver whose error is a Gauss-Markov process."""
    kept, error = np.exp(-1 / (rate * seconds)), []

    def receiver(t, random):
        fresh = random.normal(0, std, 3)
        error[:] = kept * np.array(error) + np.sqrt(1 - kept**2) * fresh if error else fresh
        return fix(truth(t) + error)

    return receiver


@pytest.mark.parametrize(("turned", "seconds"), [(90, 30), (0, 60), (0, 400)])
@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.soak_if("2-", "3-", "400")
def test_the_watch_tells_a_wandering_receiver_from_turned_wheels(turned, seconds, seed):
    truth, gps = straight(250), {"std": 3, "correlation_time": 30}
    document = {"datum": DATUM, "rate": 2, "sensors": {"gps": gps, "wheels": WHEELS}}
    streams = {"gps": (1, wandering(truth, 3, 30, 1)), "wheels": (4, wheels(truth, 0.05, turned))}
    drive = Drive(document | {"model": {"process_noise": 0.5}}, streams, seconds, truth, seed=seed)
    assert drive.honest_share(10) > 0.95
    assert bool(drive.warnings) == bool(turned)


def test_a_fast_sensors_mean_is_no_better_than_one_sample():
    truth = straight(0, 0)
    document = {"rate": 10, "sensors": {"a": {"std": 1, "correlation_time": 100}}}
    drive = Drive(document, {"a": (40, noisy(truth, 0.1))}, 4, truth)
    assert drive.stds[-1] == pytest.approx(1, rel=0.1)


def test_beside_a_better_member_of_its_group_it_counts_for_little():
    def last_std(groups):
        entries = sensors(2) | {"b": {"topic": "/b", "std": 0.5, "correlation_time": 30}}
        return Rig({"sensors": entries, **groups}).fly(measured("ab", 30))[-1].covariance[0, 0]

    assert last_std(in_groups("ab")) == pytest.approx(last_std({}), rel=0.01)


@pytest.mark.parametrize("more", [{}, {"privacy": {"colluding": 0}}], ids=["open", "guarded"])
def test_ranges_whose_errors_last_give_the_error_of_one_round(more):
    centre = CUBOID.mean(axis=0)
    rig = Rig({"sensors": anchors(correlation_time=1000), "rate": 10, **more})
    random = np.random.default_rng(0)
    for k in range(25):
        for number, anchor in enumerate(CUBOID):
            rig.sample(
                f"a{number}", k / 10, [np.linalg.norm(anchor - centre) + random.normal(0, 0.01)]
            )
    room = rig.deployment.model.room
    rows = np.column_stack([centre - CUBOID, np.full(8, room.radius)]) / room.usual_range(CUBOID[0])
    one_round = inv(rows.T @ inv(block_diag(*[0.1**2] * 8)) @ rows).diagonal()[:3]
    stated = rig.fly([])[-1].position_covariance.diagonal()
    assert (one_round * 0.99 < stated).all()
    assert (stated < one_round * 1.35).all()  # the rest is the lag that the model allows for


def test_the_audit_allows_for_it():
    def audited(*times):
        entries = sensors(4)
        for entry, time in zip(entries.values(), times, strict=True):
            entry["correlation_time"] = time
        deployment = parse_deployment({"sensors": entries, "privacy": {"colluding": 0}})
        result = audit(deployment)
        return result.sources["a"], " ".join(verdict(deployment, result))

    white, promise = audited(0, 0, 0, 0)
    assert "stays private" in promise
    alike, _ = audited(30, 30, 30, 30)
    assert alike.uncertainty == pytest.approx(white.uncertainty)
    assert alike.uncertainty_with_checks["x"] < white.uncertainty_with_checks["x"] / 3

    # Wiener's smoother, for a Gauss-Markov process in the white noise of three other sensors.
    lone, promise = audited(30, 0, 0, 0)
    assert lone.uncertainty["x"] == pytest.approx(0.05 / (1 + 2 * 30 / (3 * DT)) ** 0.25, rel=0.05)
    assert lone.uncertainty_guaranteed == {}
    assert "stays private" not in promise
    assert "The errors of a last" in promise
    assert audited(0, 30, 30, 30)[0].uncertainty["x"] < white.uncertainty["x"] / 3


def test_an_older_query_is_named_and_copies_that_differ_are_refused():
    rig = Rig({"sensors": sensors(1, correlation_time=5)})
    rig.restart("a", parse_deployment({"sensors": sensors(1)}))
    rig.advance(3.0)
    assert "sensors.a.correlation_time" in rig.sensors["a"].status.problems(rig.now)[0]
    rig.document = {"sensors": sensors(1)}
    RELEASE_0_2.downgrade(rig, "query")
    rig.advance(6.0)
    assert rig.aggregator.status.warnings == [
        "`correlation_time` has no effect; upgrade privkf_ros on the host of query"
    ]
