import random
from dataclasses import replace

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from privkf_ros.api import parse_deployment
from privkf_ros.crypto.channel import Envelope, Kind
from privkf_ros.crypto.handshake import Answerer, Caller
from privkf_ros.errors import RejectedError
from privkf_ros.protocol.links import codec
from privkf_ros.protocol.links.greeting import Greeting
from privkf_ros.protocol.links.messages import GlobalEstimate, PlainReport, Report
from privkf_ros.protocol.parties import make_aggregator
from support.rig import DT, Rig, assert_matches, in_groups, measured, sensors

X0 = np.zeros(6)


def held_back(rig, kind, fly):
    """Give the envelopes with this kind of message, which never reach their receiver."""
    held = []
    rig.link = lambda envelope: not isinstance(rig.peek(envelope), kind) or held.append(envelope)
    fly()
    rig.link = lambda envelope: True
    return held


def can_open(rig, secret, target):
    """Try what a listener with one secret can: its sessions, and either end of the handshake."""
    ends = {target.sender, target.receiver}
    recorded = [e for e in rig.wire if {e.sender, e.receiver} == ends and e.kind != Kind.DATA]
    channels = [
        link.channel
        for name, party in rig.parties.items()
        if rig.keyrings[name].secret is secret
        for link in party.peers._links.values()
    ]
    public = rig.keyrings[target.sender].secret.public_key()
    channels += [end(target.receiver, secret, target.sender, public) for end in (Answerer, Caller)]
    for channel in channels:
        for step, envelope in [*((channel.shake, e) for e in recorded), (channel.open, target)]:
            try:
                step(envelope)
            except RejectedError:
                continue
            if envelope is target:
                return True
    return False


def test_the_querys_keys_do_not_open_a_sensors_message():
    rig = Rig({"sensors": sensors(1)})
    (report,) = held_back(rig, Report, lambda: rig.fly(measured("a", 1)))
    (ciphertext,) = rig.peek(report).measurements[0].values
    assert rig.key.public.to_bytes(ciphertext)[:16] not in report.payload
    assert not can_open(rig, rig.keyrings["query"].secret, report)
    assert can_open(rig, rig.keyrings["aggregator"].secret, report)


@pytest.mark.parametrize("kind", [PlainReport, GlobalEstimate])
def test_the_aggregators_keys_open_neither_a_groups_measurements_nor_the_estimate(kind):
    rig = Rig({"sensors": sensors(1), **in_groups("a")})
    (envelope,) = held_back(rig, kind, lambda: rig.fly(measured("a", 1)))
    assert not can_open(rig, rig.keyrings["aggregator"].secret, envelope)
    assert can_open(rig, rig.keyrings["g1"].secret, envelope)


@pytest.mark.parametrize("extra", [{}, in_groups("a")], ids=["sensors", "groups"])
def test_encryptions_differ_and_sizes_do_not(extra):
    rig = Rig({"sensors": sensors(1, max_speed=1e12, noiseless=True), **extra})
    values = [[0, 0, 0], [1e-9, 0, 0], [-3e7, 3e7, 1], [0, 0, 0]]
    held = held_back(rig, Report, lambda: rig.fly([{"a": value} for value in values]))
    assert len(held) == 4
    assert len({len(envelope.payload) for envelope in held}) == 1
    assert rig.peek(held[0]).measurements[0].values != rig.peek(held[3]).measurements[0].values


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda e: replace(e, payload=bytes([e.payload[0] ^ 1]) + e.payload[1:]), "not_authentic"),
        (lambda e: replace(e, payload=e.payload[:-1]), "not_authentic"),
        (lambda e: replace(e, payload=b""), "not_authentic"),
        (lambda e: replace(e, sequence=e.sequence + 10**6), "not_authentic"),
        (lambda e: replace(e, sender="b"), "unknown_session"),
        (lambda e: replace(e, sender="mallory"), "unknown_sender"),
        (lambda e: replace(e, kind=Kind.HELLO), "wrong_key"),
        (lambda e: replace(e, version=2), "wrong_version"),
        (lambda e: replace(e, sender="aggregator", receiver="a"), "not_authentic"),
        (lambda e: e, "replayed"),
    ],
)
def test_a_bad_message_is_dropped_and_counted_and_the_filter_goes_on(spoil, cause):
    rig, steps = Rig({"sensors": sensors(2)}, X0), measured("ab", 6)
    estimates = rig.fly(steps[:3], flush=False)
    bad = spoil([envelope for envelope in rig.wire if envelope.sender == "a"][-1])
    rig.inject(bad)
    assert rig.parties[bad.receiver].status.dropped == {cause: 1}
    assert_matches(estimates + rig.fly(steps[3:], 3), rig.expected(steps, X0))


def test_a_recording_is_worthless_after_a_restart():
    rig = Rig({"sensors": sensors(1)})
    rig.fly(measured("a", 5))
    fresh = make_aggregator(rig.deployment, rig.keyrings["aggregator"])
    data = [e for e in rig.wire if e.receiver == "aggregator" and e.kind == Kind.DATA]
    for envelope in rig.wire:
        if envelope.receiver == "aggregator":
            fresh.receive(envelope, 0.0)
    assert fresh.status.dropped == {"not_authentic": len(data)}
    assert not fresh.status.counts


def test_the_wrong_key_is_named():
    rig = Rig({"sensors": sensors(1)})
    keys = replace(rig.keyrings["a"], secret=X25519PrivateKey.generate())
    rig.restart("a", keys=keys)
    assert rig.fly(measured("a", 150)) == []
    assert rig.aggregator.status.dropped["wrong_key"] > 0
    assert "a has the wrong key" in rig.aggregator.status.problems(rig.now)[0]


@pytest.mark.parametrize(
    ("party", "change", "field"),
    [
        ("a", {"rate": 100}, "rate"),
        ("a", {"sensors": sensors(2, 0.1)}, "sensors.a.std"),
        ("query", {"frame": "world"}, "frame"),
        ("query", {"model": {"process_noise": 1}}, "model.process_noise"),
        ("query", {"privacy": {"colluding": 0}}, "privacy.colluding"),
        ("query", {"sensors": sensors(3)}, "sensors"),
    ],
)
def test_copies_that_disagree_name_the_field(party, change, field):
    rig = Rig({"sensors": sensors(2)})
    rig.restart(party, parse_deployment(rig.document | change))
    assert rig.fly([{"a": step["a"]} for step in measured("a", 50)], 25) == []
    for end in (rig.aggregator, rig.parties[party]):
        assert end.status.problems(rig.now)[0].endswith(f"it disagrees on {field}")


def test_without_cross_checks_the_query_needs_no_noise_and_is_sent_none():
    rig, steps = (
        Rig({"sensors": sensors(2, 0.0371), "model": {"process_noise": 1.7}, "cross_check": False}),
        measured("ab", 5),
    )
    copy = parse_deployment(
        {"sensors": {"a": {"topic": "/a"}, "b": {"topic": "/b"}}, "cross_check": False},
        for_query=True,
    )
    rig.restart("query", copy)
    rig.opened.clear()
    assert len(rig.fly(steps, 25)) == 5
    received = [message for _, to, message in rig.opened if to == "query"]
    assert {type(message).__name__ for message in received} == {"Greeting", "Output"}
    assert not any(message.agreement.terms for message in received if isinstance(message, Greeting))


@pytest.mark.parametrize(
    "extra",
    [{}, {"privacy": {"colluding": 0}}, in_groups(*"abc"), in_groups(*"abc") | {"fusion": "paper"}],
    ids=["sensors", "guarded", "groups", "paper"],
)
def test_no_bytes_from_a_peer_or_a_stranger_stop_a_party(extra):
    rig, chance = Rig({"sensors": sensors(3), "orientation": "a", **extra}), random.Random(4)
    for k, readings in enumerate(measured("abc", 3)):
        for name, position in readings.items():
            rig.sample(name, k * DT, position, quaternion=(0, 0, 0, 1))
    genuine = list({(s, r, type(m)): (s, r, m) for s, r, m in rig.opened}.values())
    rig.peek = lambda envelope: None
    for turn in range(1500):
        sender, receiver, message = chance.choice(genuine)
        data = bytearray(codec.encode(message, rig.key.public))
        for _ in range(chance.randint(1, 4)):
            data[min(chance.randrange(90), chance.randrange(len(data)))] = chance.choice(
                [0, 1, 127, 255, chance.randrange(256)]
            )
        data = chance.choice(
            [data] * 4 + [data[: chance.randrange(len(data))], chance.randbytes(70_000)]
        )
        rig.inject(rig.parties[sender].peers[receiver].channel.session.seal(bytes(data)))
        noise = chance.randbytes(chance.choice([0, 31, 32, 48, 64, 500]))
        rig.inject(
            Envelope(chance.randrange(5), sender, receiver, chance.getrandbits(64), turn, noise)
        )
        rig.advance(rig.now + 0.002)
    assert sum(sum(party.status.dropped.values()) for party in rig.parties.values()) > 2000
    rig.advance(rig.now + 3)
    rig.reset()
    rig.take_estimates()
    steps = measured("abc", 120)
    assert np.abs(rig.fly(steps, 500)[-1].position - steps[-1]["a"]).max() < 0.5
