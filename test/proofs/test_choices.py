"""What the aggregator may choose, or only claims, gives it no more than docs/security.md says."""

import bisect
from dataclasses import replace

import numpy as np

from privkf_ros.protocol.checks import difference
from privkf_ros.protocol.encrypted_state import Instant
from privkf_ros.protocol.links.greeting import Greeting
from privkf_ros.protocol.links.messages import Checks, Excerpt, Output
from support.cheating import CheatingLab, on
from support.rig import DT, PERIOD, SECOND, START, Rig, measured, path, sensors

PLAIN = {"sensors": sensors(3, 0.01)}


def test_its_greeting_cannot_change_how_outputs_are_read():
    lab = CheatingLab(PLAIN)
    lab.fly(15)
    held = []
    lab.says = on(Excerpt, held.append)
    assert lab.fly(2) == []
    greeting = lab.last(Greeting, "aggregator")
    lab.send(replace(greeting, setup=replace(greeting.setup, lanes=1)))
    for excerpt in held:
        lab.send(excerpt)
    errors = lab.errors(lab.rig.take_estimates())
    assert len(errors) == 2
    assert np.abs(errors).max() < 0.04


def test_checks_cross_one_gap_only_twice(monkeypatch):
    """Else their mean would show how the vehicle swerved in it."""

    def across_a_second(ours, theirs, sources, sign, agility):
        for reading in list(ours)[-30:-25]:
            index = bisect.bisect_left(theirs, reading.time, key=lambda each: each.time)
            others = (
                [theirs[index - 24], theirs[index + 24]] if 24 <= index < len(theirs) - 24 else []
            )
            if others and not any(each.partners for each in [reading, *others]):
                yield difference.Instant.of(sign, reading, others, agility)
                return

    lab = CheatingLab({"sensors": sensors(2, 0.01)})
    monkeypatch.setattr(difference, "_instants", across_a_second)
    lab.fly(100)
    status = lab.rig.query.status
    assert 1 <= status.counts["checks"] <= 4
    assert status.dropped["overlapping"] >= 5


def test_a_sensor_that_it_fuses_again_in_silence_widens_the_covariance():
    lab = CheatingLab({"sensors": sensors(3, 0.02) | sensors(1, 0.002)})
    measure = lab.rig.sample

    def off(name, seconds, y):
        measure(name, seconds, np.add(y, [0.5 * min(seconds - 2, 1), 0, 0]) if name == "a" else y)

    lab.rig.sample = off
    assert np.abs(lab.errors(lab.fly(80))[-1]).max() < 0.05
    assert lab.rig.query.status.left_out == ["a"]
    lab.says = on(Checks, lambda _: None)
    lab.rig.aggregator.role._aggregator.checks._admission.fused = lambda arrivals: arrivals
    estimates = lab.fly(20)[-10:]
    errors = np.abs(lab.errors(estimates)[:, 0])
    assert (errors > 0.4).all()
    assert (errors < 2 * np.sqrt([each.position_covariance[0, 0] for each in estimates])).all()


def test_old_reports_do_not_make_a_prediction_look_measured():
    rig = Rig({"sensors": sensors(2)})
    rig.fly(measured("ab", 10), flush=False)
    guard = rig.aggregator.role._aggregator.guard
    guard.screen = lambda arrivals, now: [each for each in arrivals if each.source == "b"]
    old = START + 10 * PERIOD
    for k in range(10, 35):
        if k == 30:
            rig.sample("b", k * DT, path(10 * DT), stamp=old)
        rig.sample("a", k * DT, path(k * DT))
    last = [message for _, _, message in rig.opened if isinstance(message, Output)][-1]
    assert last.stamp > START + 0.6 * SECOND
    assert last.measured == old


def test_distrust_without_end_takes_no_more_memory():
    instant, random = Instant(0), np.random.default_rng(1)
    roots = random.normal(size=(200, 2, 3))
    for root in roots:
        instant.widen(root)
    assert instant.widening.size <= 6
    np.testing.assert_allclose(instant.widening @ instant.widening.T, sum(r @ r.T for r in roots))
