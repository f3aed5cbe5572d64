from collections import deque

import numpy as np
import psutil
import pytest

from privkf_ros.protocol.links.messages import Refresh
from support import reference
from support.rig import DT, PERIOD, SECOND, START, Rig, assert_matches, measured, path, sensors

UTM = np.array([5e5, 5e6, 100.0])
ROTATING = {
    "type": "custom",
    "F": [[0.99, 0.1, 0, 0], [-0.1, 0.99, 0, 0], [0, 0, 1, 0.02], [0.01, 0, 0, 0.9]],
    "Q": [[0.01, 0.002, 0, 0], [0.002, 0.01, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0.3]],
}


@pytest.mark.parametrize("std", [0.05, [0.02, 0.05, 0.2]], ids=["equal", "per_axis"])
@pytest.mark.parametrize("kind", [*reference.ORDERS, "custom"])
def test_every_model_equals_a_textbook_filter(kind, std):
    model = ROTATING if kind == "custom" else {"type": kind, "process_noise": 2.0}
    x0 = np.linspace(-1, 1, 4 if kind == "custom" else 3 * reference.ORDERS[kind])
    rig, steps = Rig({"sensors": sensors(3, std), "model": model}, x0), measured("abc", 40)
    estimates = rig.fly(steps)
    assert_matches(estimates, rig.expected(steps, x0))
    assert [each.stamp for each in estimates] == [START + k * PERIOD for k in range(40)]


def test_sensors_with_their_own_noise_axes_and_rates():
    document = {"sensors": sensors(3), "model": {"process_noise": [1, 2, 9]}}
    document["sensors"]["b"] |= {"std": 0.2, "axes": "xy"}
    document["sensors"]["c"] |= {"std": 0.03, "axes": "z"}
    rig, every = Rig(document, np.zeros(6)), {"a": 1, "b": 5, "c": 2}
    steps = [
        {name: y for name, y in step.items() if k % every[name] == 0}
        for k, step in enumerate(
            measured("bca", 40)
        )  # a step cannot await a rate that it does not know yet
    ]
    assert_matches(rig.fly(steps), rig.expected(steps, np.zeros(6)))


def test_a_general_measurement_matrix():
    # The readings do not fit this H, so a cross-check would find the two sensors at odds.
    document = {"sensors": sensors(2), "model": ROTATING, "cross_check": False}
    document["sensors"]["b"] |= {"axes": "xz", "H": [[1, -1, 0, 0.5], [0, 0, 2, 0]]}
    rig, steps = Rig(document, np.ones(4)), measured("ab", 20)
    assert_matches(rig.fly(steps), rig.expected(steps, np.ones(4)))


def test_a_covariance_that_changes_each_step():
    rig, random = Rig({"sensors": sensors(1, "message")}, np.zeros(6)), np.random.default_rng(2)
    steps = []
    for k, readings in enumerate(measured("a", 20)):
        root = random.normal(0, 0.1, (3, 3))
        R = root @ root.T + 1e-4 * np.eye(3)
        rig.sample("a", k * DT, readings["a"], covariance=R)
        terms = [(reference.observe(6), R, readings["a"])]
        steps.append((*reference.kinematic("constant_velocity", DT, 4), terms))
    assert_matches(rig.take_estimates(), reference.kalman(np.zeros(6), np.eye(6), steps))


def test_each_sample_is_fused_at_its_own_stamp():
    rig, steps, last = Rig({"sensors": sensors(3)}, np.zeros(6)), [], -DT
    for k, readings in enumerate(measured("abc", 20)):
        for name, phase in zip("abc", (0, 0.004, 0.013), strict=True):
            rig.sample(name, k * DT + phase, readings[name])
            F, Q = reference.kinematic("constant_velocity", k * DT + phase - last, 4)
            steps.append((F, Q, [rig.term(name, readings[name])]))
            last = k * DT + phase
    assert_matches(rig.take_estimates(), reference.kalman(np.zeros(6), np.eye(6), steps)[2::3])


@pytest.mark.parametrize("kind", reference.ORDERS)
def test_utm_coordinates(kind):
    x0 = np.concatenate([UTM, np.zeros(3 * reference.ORDERS[kind] - 3)])
    rig, steps = (
        Rig({"sensors": sensors(2), "model": {"type": kind}}, x0),
        measured("ab", 30, origin=UTM),
    )
    assert_matches(rig.fly(steps), rig.expected(steps, x0))


@pytest.mark.parametrize("origin", [0.0, UTM, -UTM])
def test_without_an_initial_state_the_first_measurements_determine_it(origin):
    steps = measured("ab", 10, std=0.002, origin=origin)
    estimates = Rig({"sensors": sensors(2, 0.002)}).fly(steps)
    np.testing.assert_allclose(
        estimates[0].position, (steps[0]["a"] + steps[0]["b"]) / 2, rtol=0, atol=1e-5
    )
    assert np.linalg.norm(estimates[-1].position - origin - path(9 * DT)) < 0.01
    assert max(np.linalg.norm(each.velocity) for each in estimates) < 2


@pytest.mark.parametrize(("bits", "randomiser"), [(3072, "short"), (2048, "textbook")])
def test_other_encryption_settings(bits, randomiser):
    document = {"sensors": sensors(2), "encryption": {"key_bits": bits, "randomiser": randomiser}}
    rig, steps = Rig(document, np.zeros(6), bits=bits), measured("ab", 5)
    assert_matches(rig.fly(steps), rig.expected(steps, np.zeros(6)))


def test_with_a_query_that_wants_no_proofs_away_for_60_seconds():
    rig, steps = Rig({"sensors": sensors(1), "verify": False}, np.zeros(6)), measured("a", 3060)
    expected = rig.expected(steps, np.zeros(6))
    assert_matches(rig.fly(steps[:10], flush=False), expected[:10])
    rig.link = lambda envelope: "query" not in (envelope.sender, envelope.receiver)
    assert rig.fly(steps[10:1500], 10, flush=False) == []
    halfway = rig.terms
    assert rig.fly(steps[1500:3010], 1500, flush=False) == []
    assert rig.terms <= halfway + 2 < 600
    rig.link = lambda envelope: True
    back = rig.fly(steps[3010:], 3010)
    assert len(back) > 30
    assert_matches(back, expected[-len(back) :])
    assert rig.terms <= 4


@pytest.mark.parametrize("fate", ["late", "lost", "every_third"])
def test_late_or_lost_refreshes_change_no_number(fate):
    rig, steps, held = Rig({"sensors": sensors(2)}, np.zeros(6)), measured("ab", 40), deque()

    def link(envelope):
        if not isinstance(rig.peek(envelope), Refresh):
            return True
        held.append(envelope)
        if fate == "late" and len(held) > 10:
            rig.inject(held.popleft())
        return fate == "every_third" and len(held) % 3 == 0

    rig.link = link
    assert_matches(rig.fly(steps), rig.expected(steps, np.zeros(6)))
    assert len(held) >= 10
    assert (rig.aggregator.status.counts["refreshes"] > 5) == (fate != "lost")


def test_an_unstable_model_starts_again_rather_than_wrap():
    model = {"type": "custom", "F": [[1, 0], [0, 30]], "Q": [[1, 0], [0, 1]], "position": [0]}
    rig = Rig({"sensors": sensors(1, axes="x"), "model": model}, [0, 1])
    estimates = rig.fly(measured("a", 20))
    assert rig.aggregator.status.counts["restarts.over_bit_budget"] >= 1
    assert len(estimates) > 10
    for each in estimates:
        assert abs(each.state[0] - path((each.stamp - START) / SECOND)[0]) < 0.25


@pytest.mark.soak
def test_100000_steps_neither_drift_nor_grow():
    rig, random = Rig({"sensors": sensors(4)}, np.zeros(6)), np.random.default_rng(0)
    F, Q = reference.kinematic("constant_velocity", DT, 4)
    x, P, errors, memory = np.zeros(6), np.eye(6), [], []
    for first in range(0, 100_000, 1000):
        steps = [
            {name: path(k * DT) + random.normal(0, 0.05, 3) for name in "abcd"}
            for k in range(first, first + 1000)
        ]
        terms = [(F, Q, [rig.term(*item) for item in step.items()]) for step in steps]
        expected, estimates = reference.kalman(x, P, terms), rig.fly(steps, first, flush=False)
        assert_matches(estimates, expected)
        errors.append(
            max(abs(e.state - x).max() for e, (x, _) in zip(estimates, expected, strict=True))
        )
        x, P = expected[-1]
        rig.wire, rig.opened = [], []
        memory.append(psutil.Process().memory_info().rss / 1e6)
    print(f"largest error: {max(errors[:10]):.2g} at first, {max(errors[-10:]):.2g} at last")
    print(f"memory: {memory[9]:.1f} MB after 10,000 steps, {memory[-1]:.1f} MB at the end")
    assert memory[-1] < memory[9] + 3
