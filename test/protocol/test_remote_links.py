"""The roles on a link that queues, as TCP does, and on one that strangers reach."""

import itertools

import pytest

from privkf_ros.crypto import handshake
from privkf_ros.crypto.channel import Kind
from privkf_ros.protocol.links.messages import Greeting
from privkf_ros.protocol.sensor import Sensor
from support.rig import DT, SECOND, START, Rig, in_groups, measured, sensors


def remote(document):
    rig = Rig(document)
    for party in rig.parties.values():
        party.is_remote = True
    rig.advance(rig.now)
    return rig


@pytest.mark.parametrize("stalled", ["query", "aggregator"])
@pytest.mark.parametrize("protocol", [{}, in_groups("a", "b")])
@pytest.mark.parametrize("stall", [0.4, 1.6, 6.0])
def test_what_a_stalled_link_has_kept_is_used_only_while_it_is_fresh(stalled, protocol, stall):
    rig, steps, held, ages = (
        remote({"sensors": sensors(2), **protocol}),
        measured("ab", 550),
        [],
        [],
    )
    rig.query._deliver = lambda e: ages.append(rig.now - 1 - (e.stamp - START) / SECOND)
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
            rig.parties["a"] = rig.sensors["a"] = Sensor(rig.deployment, rig.keyrings["a"])
            rig.parties["a"].is_remote = True
        while queue and queue[0][0] <= rig.now:
            rig.carry(deliver(queue.pop(0)[1]))
        rig.fly([readings], k, flush=False)
    assert not any(party.dropped["stale"] for party in rig.parties.values())
    assert rig.query.counts["estimates"] > 350
    assert rig.parties["a"].counts["sent"] > 120


@pytest.mark.parametrize("is_remote", [True, False])
def test_the_aggregators_problems_reach_only_a_remote_query(is_remote):
    rig = (remote if is_remote else Rig)({"sensors": sensors(2)})
    rig.link = lambda envelope: envelope.sender != "b"
    rig.fly(measured("a", 200))
    assert rig.query.problems(rig.now) == ["the aggregator says: waiting for b"] * is_remote
    told = {
        to for _, to, message in rig.opened if isinstance(message, Greeting) and message.problems
    }
    assert told == ({"query"} if is_remote else set())


def test_a_relayed_problem_stays_one_short_line():
    rig = remote({"sensors": sensors(1)})
    rig.aggregator.warnings += ["\x1b[2J\n" + "x" * 5000] * 50
    rig.fly(measured("a", 50))
    problems = rig.query.problems(rig.now)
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
    rig.parties["a"] = rig.sensors["a"] = Sensor(rig.deployment, keys)
    for seconds in range(2, 60):
        rig.advance(seconds)
        if rig.sensors["a"].is_connected(rig.now):
            break
    assert rig.sensors["a"].is_connected(rig.now)
    channel = rig.aggregator._links["a"].channel
    assert len(channel._offers) <= 257
    assert len(channel._attempts) <= remembered
