"""The real roles in one process, on a network that a test can watch and disturb."""

import copy

import numpy as np

from privkf_ros.api import parse_deployment
from privkf_ros.protocol.estimates.initial_state import initial_state
from privkf_ros.protocol.in_process import InProcessNetwork
from privkf_ros.protocol.links import codec
from privkf_ros.protocol.parties import make_aggregator, make_manager, make_sensor
from privkf_ros.protocol.query_party import make_query
from privkf_ros.replay.offline import process_key
from privkf_ros.sensing.sample import Sample
from support import reference

SECOND = 10**9
START = 1_700_000_000 * SECOND
PERIOD = SECOND // 50
DT = 0.02


def private_key(bits=2048):
    return process_key(bits)


def sensors(count=3, std=0.05, **more):
    return {name: {"topic": f"/{name}", "std": std, **more} for name in "abcdefghij"[:count]}


def in_groups(*groups):
    return {"protocol": "groups", "groups": {f"g{n}": list(g) for n, g in enumerate(groups, 1)}}


def path(t):
    return np.array([np.sin(t), 0.5 * t, 1 + 0.2 * np.cos(2 * t)])


def measured(names, steps, seed=1, std=0.05, origin=0.0):
    """For each step, each sensor's noisy position."""
    random = np.random.default_rng(seed)
    return [
        {name: origin + path(k * DT) + random.normal(0, std, 3) for name in names}
        for k in range(steps)
    ]


class Rig(InProcessNetwork):
    """`link` may drop or hold an envelope by returning False. `wire` has all that was sent."""

    def __init__(self, document, x0=None, std0=(1.0,), bits=2048):
        deployment = parse_deployment(document)
        self.document, self.wire, self.link = document, [], lambda envelope: True
        self.opened = []  # (sender, receiver, message), as each receiver decodes it
        initial = None if x0 is None else initial_state(deployment.model, x0, std0)
        self.key, self.decrypted = copy.copy(private_key(bits)), {}
        self.key.decrypt_block = self._note_decryption
        super().__init__(deployment, initial, self.key)
        self.aggregator = self.parties["aggregator"]
        self.advance(1.0)

    def _note_decryption(self, block, layout, rows, veil=0):
        """Decrypt as ever. `decrypted` has each ciphertext's slots, and what the query took off."""
        self.decrypted[int(block)] = layout, veil
        return type(self.key).decrypt_block(self.key, block, layout, rows, veil)

    def deliver(self, envelope):
        self.wire.append(envelope)
        if not self.link(envelope):
            return []
        if message := self.peek(envelope):
            self.opened.append((envelope.sender, envelope.receiver, message))
        return super().deliver(envelope)

    def peek(self, envelope):
        """Open an envelope with its receiver's own session key."""
        link = self.parties[envelope.receiver].peers._links.get(envelope.sender)
        session = link and link.channel.session
        if envelope.kind != 3 or not session or session.number != envelope.session:
            return None
        nonce = envelope.sequence.to_bytes(12, "big")
        plain = session._opener.decrypt(nonce, envelope.payload, envelope.header())
        return codec.decode(plain, self.key.public)

    def receive_estimate(self, estimate):
        self.on_estimate(estimate)

    def on_estimate(self, estimate):
        """A test may put another function here."""
        self.estimates.append(estimate)

    def replace(self, name, party):
        self.parties[name] = party
        self.query, self.aggregator = self.parties["query"], self.parties["aggregator"]
        if name in self.sensors:
            self.sensors[name] = party

    def restart(self, name, deployment=None, keys=None):
        """Start a party afresh, perhaps with another copy of the deployment, or other keys."""
        given = deployment or self.deployment, keys or self.keyrings[name]
        if name == "query":
            party = make_query(*given, self.key, self.receive_estimate)
        elif name == "aggregator":
            party = make_aggregator(*given)
        elif name in self.deployment.groups:
            party = make_manager(*given)
        else:
            party = make_sensor(*given)
        self.replace(name, party)

    def reset(self):
        self.query.role.reset(self.now)
        self.carry(self.query.take_outbox())

    @property
    def terms(self):
        """How many ciphertexts the aggregator's state is made of."""
        return int(self.aggregator.status.figures(self.now)["terms"])

    def inject(self, envelope):
        self.carry(InProcessNetwork.deliver(self, envelope))

    def sample(self, sensor, seconds, position, *, stamp=None, **fields):
        """Give a sensor a sample that arrives `seconds` into the flight."""
        self.advance(1.0 + seconds)
        received = fields.pop("received", START + round(seconds * SECOND))
        stamp = received if stamp is None else stamp or None
        self.measure(sensor, Sample(stamp, received, tuple(map(float, position)), **fields))

    def fly(self, steps, first=0, flush=True):
        for k, readings in enumerate(steps, first):
            for sensor, position in readings.items():
                self.sample(sensor, k * DT, position)
        if flush:
            self.flush()
        return self.take_estimates()

    def expected(self, steps, x0, std0=1.0):
        """What a textbook filter gives for the same readings."""
        model = self.document.get("model", {})
        kind = model.get("type", "constant_velocity")
        if kind == "custom":
            F, Q = np.array(model["F"], float), np.array(model["Q"], float)
        else:
            F, Q = reference.kinematic(kind, DT, model.get("process_noise", 4.0))
        filtered = [(F, Q, [self.term(n, y, len(F)) for n, y in step.items()]) for step in steps]
        return reference.kalman(x0, np.eye(len(F)) * std0**2, filtered)

    def term(self, name, position, size=6):
        settings = self.document["sensors"][name]
        axes = settings.get("axes", "xyz")
        picked = ["xyz".index(axis) for axis in axes]
        H = np.array(settings["H"], float) if "H" in settings else reference.observe(size, axes)
        return H, np.diag(np.broadcast_to(settings["std"], 3)[picked] ** 2), position[picked]


def assert_matches(estimates, expected, tolerance=1e-5):
    assert len(estimates) == len(expected)
    for estimate, (x, P) in zip(estimates, expected, strict=True):
        np.testing.assert_allclose(estimate.state, x, rtol=0, atol=tolerance)
        np.testing.assert_allclose(estimate.covariance, P, rtol=1e-6, atol=1e-10)
