"""No honest aggregator fails a proof, whatever befalls it."""

import numpy as np
import pytest

from privkf_ros.protocol.links.messages import Excerpt
from privkf_ros.protocol.proofs import stream
from support.rig import SECOND, START, Rig, assert_matches, in_groups, measured, path, sensors
from support.rounding import on_another_machine
from support.untidy import FAULTS, KINDS, UTM, UntidyLab

BACK_WITHIN = 3.0


def survive(lab, faults):
    lab.run_until(lab.now + 1)
    for fault in faults:
        lab.suffer(fault)
        ended = lab.now
        while not lab.rate(ended + 0.2, lab.now + 1):
            assert lab.now < ended + BACK_WITHIN, fault
            lab.run_until(lab.now + 0.2)
        lab.rig.wire.clear()
    lab.run_until(lab.now + BACK_WITHIN)
    assert lab.rate(lab.now - 0.5, lab.now) >= 10
    for query in lab.queries:
        assert not query.status.dropped["failed_proof"], query.status.warnings
        assert query.status.counts["proved"] == query.status.counts["estimates"]
    assert not any("aggregator" in doubt for doubt in lab.rig.query.status.doubts())
    assert (np.abs(lab.misses()) < 5).mean() > 0.99


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.soak) for n in range(1, 20))]
)
@pytest.mark.parametrize("kind", KINDS)
def test_no_proof_fails_and_estimates_come_back(kind, seed):
    lab = UntidyLab(kind, seed)
    survive(lab, lab.random.permutation([*FAULTS, "restart"]))


@pytest.mark.soak
def test_an_hour_of_faults():
    lab, faults = UntidyLab("positions", 1), 0
    while lab.now < 3600:
        survive(lab, lab.random.choice(FAULTS, 6))
        faults += 6
        del lab.published[:], lab.estimates[:]
    proved = sum(query.status.counts["proved"] for query in lab.queries)
    print(f"{faults} faults, {proved} estimates proved")


@pytest.mark.parametrize("origin", [0, UTM], ids=["near", "utm"])
def test_other_rounding_withholds_nothing_and_changes_no_number(origin):
    start = np.pad(origin + np.zeros(3), (0, 3))
    rig, steps = Rig({"sensors": sensors(3, 0.002)}, start), measured("abc", 40, 1, 0.002, origin)
    on_another_machine(rig.aggregator, np.random.default_rng(1))
    assert_matches(rig.fly(steps), rig.expected(steps, start))
    assert rig.query.status.counts["proved"] == 40


def test_a_sensor_that_is_on_time_again_fails_no_proof():
    """Refreshes have then left some readings in the sum twice."""
    rig = Rig({"sensors": sensors(2), "rate": 5})
    for k in range(75):
        rig.sample("a", k / 5, path(k / 5))
        then = k / 5 - 0.3 if 2 < k < 10 else k / 5
        if not 0 < k < 3:
            rig.sample("b", k / 5, path(then), stamp=START + round(then * SECOND))
    status = rig.query.status
    assert not status.dropped
    assert status.counts["proved"] >= 74


@pytest.mark.parametrize("is_elsewhere", [False, True], ids=["alike", "other_rounding"])
@pytest.mark.parametrize(("noise", "gap"), [(4, 3600), (1e-3, 36_000)])
def test_nor_does_a_long_gap(noise, gap, is_elsewhere):
    """Rounding then decides the weights of old readings, also across the axes."""
    listed = sensors(3) | sensors(2, [0.05, 0.05, 0.1]) | sensors(1, [0.01, 0.02, 0.3])
    listed["b"]["axes"], listed["c"]["axes"] = "xy", "z"
    model = {"type": "constant_acceleration", "process_noise": noise}
    guarded = {"privacy": {"colluding": 0}, **in_groups("a", "bc")}
    rig = Rig({"sensors": listed, "model": model, "rate": 25, **guarded})
    if is_elsewhere:
        on_another_machine(rig.aggregator, np.random.default_rng(1))
    streams = [("a", 57.5, 14 / 15, 0), ("b", 12.5, 0.048, 0.4), ("c", 57.5, 0, 0)]
    samples = [
        (start + t + (late if t > 1.1 else 0), start + t, name)
        for start, span in ((0, (0, 1.4)), (gap, (1.4, 4.4)))
        for name, rate, phase, late in streams
        for t in np.arange(phase, 4.4, 1 / rate)
        if span[0] <= t < span[1]
    ]
    for arrival, t, name in sorted(samples):
        rig.sample(name, arrival, path(t % gap), stamp=START + round(t * SECOND))
        run = rig.query.role._verifier._follower.run
        assert is_elsewhere or not (run and run.last) or run.last.leeway is None
    assert not rig.query.status.dropped["failed_proof"]
    estimates = rig.take_estimates()
    assert estimates[-1].stamp > START + (gap + 4.3) * SECOND
    assert is_elsewhere or len(estimates) == rig.aggregator.status.counts["sent"]


@pytest.mark.parametrize("lost", [[0], [3], [3, 4, 5, 7], range(2, 30)], ids=str)
def test_a_lost_part_of_the_journal_is_sent_again(lost):
    rig, steps, seen = Rig({"sensors": sensors(2)}, np.zeros(6)), measured("ab", 30), []

    def link(envelope):
        if not isinstance(rig.peek(envelope), Excerpt):
            return True
        seen.append(envelope)
        return len(seen) - 1 not in lost

    rig.link = link
    assert_matches(rig.fly(steps), rig.expected(steps, np.zeros(6)))
    assert rig.aggregator.status.counts["sent_again"] > 0


def test_a_step_that_outgrows_an_envelope_is_proved(monkeypatch):
    monkeypatch.setattr(stream, "_EXCERPT_BYTES", 100)
    rig, steps = Rig({"sensors": sensors(3)}, np.zeros(6)), measured("abc", 8)
    assert_matches(rig.fly(steps), rig.expected(steps, np.zeros(6)))
    assert max(len(m.data) for _, _, m in rig.opened if isinstance(m, Excerpt)) == 100


@pytest.mark.parametrize(("away", "restarts"), [(150, 0), (330, 1)])
def test_a_query_that_was_away_catches_up_unless_the_journal_is_full(away, restarts, monkeypatch):
    monkeypatch.setattr(stream, "MAX_UNCONFIRMED_ENTRIES", 400)
    rig, steps = Rig({"sensors": sensors(1)}, np.zeros(6)), measured("a", away + 70)
    rig.fly(steps[:10], flush=False)
    rig.link = lambda envelope: "query" not in (envelope.sender, envelope.receiver)
    assert rig.fly(steps[10 : 10 + away], 10, flush=False) == []
    rig.link = lambda envelope: True
    back = rig.fly(steps[10 + away :], 10 + away)
    assert len(back) > 40
    assert rig.aggregator.status.counts["restarts.journal_full"] == restarts
    if not restarts:
        assert_matches(back, rig.expected(steps, np.zeros(6))[-len(back) :])
    assert rig.query.status.doubts() == []
