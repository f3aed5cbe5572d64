"""Authentic messages of every kind, with any fields that can be encoded. None stops a party."""

import dataclasses
import json
import random
import struct

import numpy as np
import pytest

from privkf_ros.protocol.links import codec, messages
from support.rig import DT, START, Rig, in_groups, measured, sensors

DOCUMENTS = {
    "sensors": {},
    "guarded": {"privacy": {"colluding": 0}},
    "per_axis": {"privacy": {"colluding": 0}, "model": {"process_noise": [1, 2, 3]}},
    "groups": in_groups("ab", "c"),
    "paper": in_groups("ab", "c") | {"fusion": "paper", "privacy": {"colluding": 0}},
}
FLOATS = [0.0, -1.0, 1.0, 1e-300, 1e-29, 1e-9, 1e9, 1e29, 1e99, -1e99, np.inf, np.nan]
JUNK = [
    None,
    True,
    -1,
    1e400,
    "x" * 300,
    "\n\0\ud800",
    [],
    [[]],
    {},
    {"a": {}},
    {"a": "\n"},
    10**30,
]


def spoiled(value, chance, key):
    """Change one thing, somewhere inside."""
    if dataclasses.is_dataclass(value):
        name = chance.choice(dataclasses.fields(value)).name
        return dataclasses.replace(value, **{name: spoiled(getattr(value, name), chance, key)})
    if isinstance(value, np.ndarray):
        one = value.copy()
        one.flat[chance.randrange(value.size)] = chance.choice(FLOATS)
        other_shape = np.eye(chance.choice([1, 2, 3, 6, 24]), chance.choice([1, 2, 3, 6, 24]))
        with np.errstate(all="ignore"):
            return chance.choice(
                [one, value * chance.choice(FLOATS), value * chance.choice(FLOATS), other_shape]
            )
    if isinstance(value, bytes):
        return chance.choice([b"", value * 2, bytes(chance.randrange(5) for _ in value)])
    if isinstance(value, list | tuple) and value:
        index, items = chance.randrange(len(value)), list(value)
        changed = [*items[:index], spoiled(items[index], chance, key), *items[index + 1 :]]
        return chance.choice([changed] * 6 + [[], items * 2, items[:-1]])
    if isinstance(value, float):
        return chance.choice(FLOATS)
    if isinstance(value, bool):
        return not value
    if type(value) is int:
        return chance.choice(
            [
                0,
                1,
                2,
                255,
                value + 1,
                value + 10**8,
                value - 10**8,
                START,
                2**31 * 10**9 - 1,
                2**64 - 1,
            ]
        )
    if type(value).__name__ == "mpz":
        return chance.choice(
            [0, 1, key.phe_key.p, key.public.n + 1, chance.randrange(key.public.n**2)]
        )
    return value


def payload(message, chance, key):
    if isinstance(message, messages.Greeting):
        fields = json.loads(codec.encode(message, key.public)[1:])
        fields |= {chance.choice(list(fields)): chance.choice(JUNK)}
        return b"\1" + json.dumps(fields).encode()
    while True:
        try:
            return codec.encode(spoiled(message, chance, key), key.public)
        except (struct.error, ValueError, TypeError, OverflowError):  # it has no bytes
            continue


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.soak) for n in range(1, 30))]
)
@pytest.mark.parametrize("name", DOCUMENTS)
@pytest.mark.soak_if("per_axis", "guarded")
def test_no_authentic_message_stops_a_party(name, seed):
    rig, chance = (
        Rig({"sensors": sensors(3), "orientation": "a", **DOCUMENTS[name]}),
        random.Random(seed),
    )
    peek, genuine, steps = rig.peek, {}, measured("abc", 270)
    for k, readings in enumerate(steps[:120]):
        rig.peek = peek if k < 12 else lambda envelope: None
        for sensor, position in readings.items():
            rig.sample(sensor, k * DT, position, quaternion=(0, 0, 0, 1))
        genuine |= {(s, r, type(m)): (s, r, m) for s, r, m in rig.opened}
        for _ in range(8 * (k >= 12)):
            sender, receiver, message = chance.choice(list(genuine.values()))
            receiver = chance.choice([receiver] * 9 + rig.deployment.peers(sender))
            data = payload(up_to_date(message, START + k * 20_000_000, k), chance, rig.key)
            rig.inject(rig.parties[sender].peers[receiver].channel.session.seal(data))
        for party in rig.parties.values():
            text = "".join(
                [
                    *party.status.problems(rig.now),
                    *party.status.doubts(),
                    *party.status.figures(rig.now).values(),
                    *party.status.warnings,
                ]
            )
            assert text.isprintable()
    assert sum(party.status.dropped["malformed"] for party in rig.parties.values()) > 100
    for estimate in rig.take_estimates():
        assert np.isfinite(estimate.state).all()
        assert np.isfinite(estimate.covariance).all()
    rig.advance(rig.now + 3)
    rig.take_estimates()
    rig.reset()
    assert np.abs(rig.fly(steps[120:], 500)[-1].position - steps[-1]["a"]).max() < 0.5


def up_to_date(message, stamp, number):
    """Else it would be dropped for its age, before its other fields are looked at."""
    if isinstance(message, messages.Contribution):
        parts = [dataclasses.replace(each, stamp=stamp + 1000) for each in message.measurements]
        return dataclasses.replace(message, measurements=parts, next_due=stamp + 20_000_000)
    fields = {"stamp": stamp + 1000, "measured": stamp, "number": number}
    return dataclasses.replace(message, **{k: v for k, v in fields.items() if hasattr(message, k)})


def test_those_deployments_send_every_kind_of_message():
    kinds = set()
    for extra in DOCUMENTS.values():
        rig = Rig({"sensors": sensors(3), "orientation": "a", **extra})
        for k, readings in enumerate(measured("abc", 12)):
            for sensor, position in readings.items():
                rig.sample(sensor, k * DT, position, quaternion=(0, 0, 0, 1))
        kinds |= {type(message) for _, _, message in rig.opened}
    assert kinds == set(messages.Message.__args__)
