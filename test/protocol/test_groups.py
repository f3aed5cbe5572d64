import numpy as np
import pytest
from scipy.stats import chi2

from privkf_ros.protocol.links.messages import GlobalEstimate, PlainReport
from support import reference
from support.rig import DT, PERIOD, START, Rig, assert_matches, in_groups, measured, sensors

X0 = np.array([0, 0, 1.2, 1, 0.5, 0])
F, Q = reference.kinematic("constant_velocity", DT, 4)


def three_groups(std=0.05, **more):
    return {"sensors": sensors(5, std), **in_groups("ab", "cd", "e"), **more}


@pytest.mark.parametrize("std", [0.05, [0.02, 0.05, 0.2]])
def test_exact_equals_the_centralised_filter_also_when_a_group_misses_steps(std):
    document = three_groups(std)
    document["sensors"]["b"] |= {"std": 0.1} if std == 0.05 else {"axes": "xy"}
    rig, steps = Rig(document, X0), measured("abcde", 50)
    for k in range(10, 25):
        del steps[k]["c"], steps[k]["d"]
    for k in range(30, 40):
        del steps[k]["a"]
    steps[25] = {name: steps[25][name] for name in "cdabe"}  # a group that returns is not awaited
    steps[40] = {name: steps[40][name] for name in "abcde"}
    assert_matches(rig.fly(steps), rig.expected(steps, X0))


def test_exact_equals_protocol_1_on_sensors_that_are_not_synchronous():
    def run(document):
        rig = Rig(document, X0)
        for k, readings in enumerate(measured("abcde", 20)):
            for index, name in enumerate("acebd"):
                rig.sample(name, k * DT + 0.003 * index, readings[name])
        return rig.take_estimates()

    plain = run({"sensors": sensors(5)})
    assert len(plain) == 20
    assert_matches(run(three_groups()), [(each.state, each.covariance) for each in plain])


def test_a_slow_round_trip_does_not_lower_the_rate():
    rig, steps = Rig(three_groups(), X0), measured("abcde", 20)
    rig.link = lambda envelope: not isinstance(rig.peek(envelope), GlobalEstimate)
    assert_matches(rig.fly(steps), rig.expected(steps, X0))


def test_every_group_gets_the_global_estimate():
    rig = Rig(three_groups(), X0)
    (estimate,) = rig.fly(measured("abcde", 1))
    returned = {to: m.state.ravel() for _, to, m in rig.opened if isinstance(m, GlobalEstimate)}
    assert sorted(returned) == ["g1", "g2", "g3"]
    np.testing.assert_array_equal(list(returned.values()), [estimate.state] * 3)
    assert {to for _, to, m in rig.opened if isinstance(m, PlainReport)} == set(returned)


@pytest.mark.parametrize("std", [0.05, [0.02, 0.05, 0.2]])
def test_paper_is_the_equations_as_printed(std):
    rig, steps = Rig(three_groups(std, fusion="paper"), X0), measured("abcde", 40)
    grouped = [
        [[rig.term(n, step[n]) for n in group] for group in ("ab", "cd", "e")] for step in steps
    ]
    estimates = rig.fly(steps)
    assert_matches(estimates, reference.protocol_2_as_printed(X0, np.eye(6), F, Q, grouped))
    assert [each.stamp for each in estimates] == [START + (k + 1) * PERIOD for k in range(40)]
    assert "over-confident" in rig.query.status.warnings[0]


def test_paper_starts_from_nothing_and_survives_a_gap():
    steps = measured("abcde", 200, std=0.002, origin=4e5)
    rig = Rig(three_groups(0.002, fusion="paper"))
    estimates = rig.fly(steps[:10]) + rig.fly(steps[190:], 190)
    assert len(estimates) == 20
    assert np.abs(estimates[9].position - steps[10]["a"]).max() < 0.02
    assert np.abs(estimates[10].position - steps[190]["a"]).max() < 0.02


def final_nees(fusion, flights):
    """One value for each flight drawn from the model, so that they are independent."""
    random, values = np.random.default_rng(3), []
    for _ in range(flights):
        x, steps = random.normal(X0, 1), []
        for _ in range(8):
            x = random.multivariate_normal(F @ x, Q)
            steps.append({name: x[:3] + random.normal(0, 0.05, 3) for name in "abc"})
        document = {"sensors": sensors(3), **in_groups(*"abc"), "fusion": fusion}
        last = Rig(document, X0).fly(steps)[-1]
        error = last.state - (x if fusion == "exact" else random.multivariate_normal(F @ x, Q))
        values.append(error @ np.linalg.solve(last.covariance, error))
    return np.mean(values)


def test_exact_is_honest_about_its_error_and_paper_is_not():
    low, high = chi2.interval(0.95, 6 * 30)
    assert low / 30 < final_nees("exact", 30) < high / 30
    assert final_nees("paper", 5) > chi2.ppf(0.999, 6 * 5) / 5
