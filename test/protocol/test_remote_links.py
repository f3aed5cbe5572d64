"""The roles on a link that queues, as TCP does, and on one that strangers reach."""

import itertools
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from privkf_ros.crypto import handshake
from privkf_ros.crypto.channel import Envelope, Kind
from privkf_ros.protocol.links.greeting import Greeting
from privkf_ros.protocol.links.messages import Excerpt
from support.rig import DT, SECOND, START, Rig, in_groups, measured, sensors


def remote(document):
    rig = Rig(document)
    for party in rig.parties.values():
        party.peers.is_remote = True
    rig.advance(rig.now)
    return rig


@pytest.mark.parametrize("stalled", ["query", "aggregator"])
@pytest.mark.parametrize("protocol", [{}, in_groups("a", "b")])
@pytest.mark.parametrize("stall", [0.4, 1.6, 6.0])
@pytest.mark.soak_if("0.4-protocol1", "1.6-protocol1", "0.4-protocol0-query", "6.0-protocol0-query")
def test_what_a_stalled_link_has_kept_is_used_only_while_it_is_fresh(stalled, protocol, stall):
    rig, steps, held, ages = (
        remote({"sensors": sensors(2), **protocol}),
        measured("ab", 550),
        [],
        [],
    )
    rig.on_estimate = lambda e: ages.append(rig.now - 1 - (e.stamp - START) / SECOND)
    end = 100 + round(stall / DT)
    rig.fly(steps[:100], flush=False)
    rig.link = lambda envelope: envelope.receiver != stalled or held.append(envelope)
    rig.fly(steps[100:end], 100, flush=False)
    rig.link = lambda envelope: True
    for envelope in held:
        rig.inject(envelope)
    rig.fly(steps[end:], end, flush=False)
    assert max(ages) <= 1.02
    assert len(ages) >= 550 - (stall / DT + 25 if stall > 1 else 5)


def test_a_slow_link_is_not_taken_for_a_stalled_one_nor_is_a_restart():
    rig, queue = remote({"sensors": sensors(2)}), []
    rig.link = lambda envelope: queue.append((rig.now + 0.2, envelope))
    deliver = super(Rig, rig).deliver
    for k, readings in enumerate(measured("ab", 400)):
        if k == 200:
            rig.restart("a")
            rig.parties["a"].peers.is_remote = True
        while queue and queue[0][0] <= rig.now:
            rig.carry(deliver(queue.pop(0)[1]))
        rig.fly([readings], k, flush=False)
    assert not any(party.status.dropped["stale"] for party in rig.parties.values())
    assert rig.query.status.counts["estimates"] > 350
    assert rig.parties["a"].status.counts["sent"] > 120


class Delayed:
    """Each direction of each link keeps its order. `due` says when an envelope may arrive."""

    def __init__(self, rig, due):
        self.rig, self.queues, self.ages = rig, defaultdict(list), []
        rig.link = lambda e: self.queues[e.sender, e.receiver].append((due(e), e))
        rig.on_estimate = lambda e: self.ages.append(rig.now - 1 - (e.stamp - START) / SECOND)

    def fly(self, first, end):
        for k, readings in list(enumerate(measured(self.rig.sensors, end)))[first:]:
            for queue in list(self.queues.values()):
                while queue and queue[0][0] <= self.rig.now:
                    self.rig.inject(queue.pop(0)[1])
            self.rig.fly([readings], k, flush=False)


@pytest.mark.parametrize("stall_after", [0.1, 0.14, 0.18, 0.22, 0.3])
def test_a_stall_right_after_a_restart_gives_no_stale_estimate(stall_after):
    rig = remote({"sensors": sensors(1)})
    start = 2 + stall_after
    link = Delayed(
        rig, lambda e: max(rig.now + 0.03, (start + 3) * (e.sender == "a" and rig.now > start))
    )
    link.fly(0, 50)
    rig.restart("a")
    rig.parties["a"].peers.is_remote = True
    link.fly(50, 300)
    assert max(link.ages) < 1.1
    assert len(link.ages) > 80


def test_a_longer_max_delay_lets_a_very_slow_link_carry_every_step():
    rig = remote({"sensors": sensors(2), "max_delay": 5})
    link = Delayed(rig, lambda envelope: rig.now + 0.8 * (rig.now > 1.5))
    link.fly(0, 400)
    assert len(link.ages) > 300


@pytest.mark.parametrize("seed", [0, 2])
def test_on_a_link_that_is_often_too_slow_proofs_cost_no_estimate(seed):
    """The delay wanders around the limit, so outputs are stale for seconds on end."""
    knots = np.random.default_rng(seed).uniform(0, 0.6, 25)
    knots[:2] = knots[-6:] = 0

    def estimates(verify):
        rig = remote({"sensors": sensors(2), "rate": 5, "verify": verify})
        link = Delayed(rig, lambda _: rig.now + np.interp(rig.now, 2 * np.arange(25), knots))
        link.fly(0, 2000)
        assert rig.query.status.dropped["stale"] > 5
        assert max(link.ages) < 1.1
        assert link.ages[-1] < 0.1
        return len(link.ages)

    assert estimates(verify=True) >= estimates(verify=False) - 1


def test_an_output_that_grows_stale_while_it_waits_for_the_journal_is_not_published():
    rig = remote({"sensors": sensors(2)})
    link = Delayed(rig, lambda e: rig.now + 0.55 * (e.receiver == "query" and rig.now > 2))
    link.fly(0, 150)
    on_the_way = link.queues["aggregator", "query"]
    on_the_way.remove(next(each for each in on_the_way if isinstance(rig.peek(each[1]), Excerpt)))
    link.fly(150, 300)
    assert max(link.ages) < 1.02
    assert rig.query.status.dropped["unproved"]
    assert max(link.ages[-50:]) < 0.65


def test_a_later_greeting_in_the_same_batch_does_not_make_an_output_look_younger():
    rig, steps, held, ages = remote({"sensors": sensors(2)}), measured("ab", 200), [], []
    rig.query.backlog.may_skip = True  # as in a node: outputs are read at the end of a batch
    rig.on_estimate = lambda e: ages.append(rig.now - 1 - (e.stamp - START) / SECOND)

    def deliver_batch():
        batch, held[:] = held[:], []
        rig.carry(rig.query.receive_all(batch, rig.now))

    rig.fly(steps[:50], flush=False)
    rig.link = lambda envelope: envelope.receiver != "query" or held.append(envelope)
    rig.fly(steps[50:86], 50, flush=False)
    held.remove(next(each for each in held if isinstance(rig.peek(each), Excerpt)))
    deliver_batch()
    rig.fly(steps[86:121], 86, flush=False)
    deliver_batch()
    rig.link = lambda envelope: True
    rig.fly(steps[121:], 121, flush=False)
    assert max(ages) < 1.02
    assert max(ages[-50:]) < 0.05


@pytest.mark.parametrize("make_rig", [Rig, remote])
def test_a_link_that_loses_nothing_counts_nothing_as_lost(make_rig):
    rig = make_rig({"sensors": sensors(2)})
    rig.fly(measured("ab", 25))
    rig.reset()
    assert len(rig.fly(measured("ab", 75)[25:], 25)) > 25
    assert not any(party.status.dropped["lost"] for party in rig.parties.values())


def test_without_cross_checks_a_remote_query_hears_of_no_jump():
    rig, steps = remote({"sensors": sensors(2), "cross_check": False}), measured("ab", 200)
    rig.fly([step | {"b": step["b"] + 3 * (k > 50)} for k, step in enumerate(steps)])
    assert any("b jumped" in warning for warning in rig.aggregator.status.warnings)
    assert not any(m.diagnosis.problems for _, _, m in rig.opened if isinstance(m, Greeting))


def test_a_forged_fault_lasts_no_longer_than_the_forgeries():
    rig = remote({"sensors": sensors(2)})
    rig.link = lambda envelope: envelope.sender != "b"
    rig.advance(5)
    rig.aggregator.receive(Envelope(Kind.HELLO, "b", "aggregator", 1, 1, bytes(64)), rig.now)
    assert "wrong key" in rig.aggregator.status.problems(rig.now)[0]
    rig.advance(8)
    assert rig.query.status.problems(rig.now) == ["the aggregator says: waiting for b"]


@pytest.mark.parametrize("is_remote", [True, False])
def test_the_aggregators_problems_reach_only_a_remote_query(is_remote):
    rig = (remote if is_remote else Rig)({"sensors": sensors(2)})
    rig.link = lambda envelope: envelope.sender != "b"
    rig.fly(measured("a", 200))
    assert rig.query.status.problems(rig.now) == ["the aggregator says: waiting for b"] * is_remote
    told = {
        to
        for _, to, message in rig.opened
        if isinstance(message, Greeting) and message.diagnosis.problems
    }
    assert told == ({"query"} if is_remote else set())


def test_a_relayed_problem_stays_one_short_line():
    rig = remote({"sensors": sensors(1)})
    rig.aggregator.status.problems = lambda now: ["\x1b[2J\n" + "x" * 5000] * 50
    rig.fly(measured("a", 50))
    problems = rig.query.status.problems(rig.now)
    assert len(problems) == 8
    assert all(each.isprintable() and len(each) < 350 for each in problems)


@pytest.mark.parametrize(("recorded", "remembered"), [(9, 16384), (1000, 16384), (600, 300)])
def test_recorded_hellos_keep_no_restarted_sensor_out(monkeypatch, recorded, remembered):
    monkeypatch.setattr(handshake, "MAX_CALLS", remembered)
    rig = Rig({"sensors": sensors(1)})
    keys = rig.keyrings["a"]
    ends = "a", keys.secret, "aggregator", keys.peers["aggregator"]
    hellos = itertools.cycle([handshake.Caller(*ends).hello() for _ in range(recorded)])

    def replay_in_every_round_trip(envelope):
        if envelope.kind == Kind.WELCOME:
            for hello in itertools.islice(hellos, 300):
                rig.aggregator.receive(hello, rig.now)
        return True

    rig.link = replay_in_every_round_trip
    rig.restart("a")
    for seconds in range(2, 60):
        rig.advance(seconds)
        if rig.sensors["a"].is_connected(rig.now):
            break
    assert rig.sensors["a"].is_connected(rig.now)
    channel = rig.aggregator.peers["a"].channel
    assert len(channel._offers) <= 257
    assert len(channel._attempts) <= remembered


def test_a_recorded_hello_is_not_answered_again():
    rig = Rig({"sensors": sensors(1)})
    hello = next(each for each in rig.wire if (each.kind, each.sender) == (Kind.HELLO, "a"))
    assert rig.aggregator.receive(hello, rig.now) == []
    assert rig.aggregator.status.dropped["replayed"] == 1


def test_a_strangers_name_is_shown_escaped():
    rig = Rig({"sensors": sensors(1)})
    rig.aggregator.receive(
        replace(rig.wire[0], sender="x'\n\x1b[2J", receiver="aggregator"), rig.now
    )
    assert "'x????2J' calls, but has a different deployment" in rig.aggregator.status.problems(
        rig.now
    )
