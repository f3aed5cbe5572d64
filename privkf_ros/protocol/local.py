"""All the roles of a deployment in one process, joined by a queue instead of a network."""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from privkf_ros.crypto.channel import Envelope
from privkf_ros.crypto.keyring import QUERY, Keyring
from privkf_ros.crypto.private_key import PrivateKey
from privkf_ros.deployment.settings import AGGREGATOR, Deployment
from privkf_ros.estimation.models import Matrix
from privkf_ros.protocol.aggregator import Aggregator
from privkf_ros.protocol.estimate import Estimate, InitialState
from privkf_ros.protocol.party import Party
from privkf_ros.protocol.query import Query
from privkf_ros.protocol.sensor import Sensor


class LocalNetwork:
    """The real roles, with throw-away keys, on a clock that the caller moves."""

    def __init__(
        self,
        deployment: Deployment,
        initial: InitialState | None = None,
        private_key: PrivateKey | None = None,
    ) -> None:
        private_key = private_key or PrivateKey.generate(deployment.key_bits)
        self.keyrings = _keyrings(deployment, private_key)
        self.estimates: list[Estimate] = []
        self.sensors = {name: Sensor(deployment, self.keyrings[name]) for name in deployment.sensors}
        self.parties: dict[str, Party] = {
            AGGREGATOR: Aggregator(deployment, self.keyrings[AGGREGATOR]),
            QUERY: Query(
                deployment, self.keyrings[QUERY], private_key, self.estimates.append, initial
            ),
            **self.sensors,
        }
        self.now = 0.0
        self._wake_at = -math.inf  # no party wants to be polled before this

    def measure(
        self, sensor: str, stamp: int, position: Sequence[float], covariance: Matrix | None = None
    ) -> None:
        """Give a sensor a sample now."""
        self.advance(self.now)
        self.carry(self.sensors[sensor].measure(stamp, position, covariance))

    def advance(self, now: float) -> None:
        """Move the clock on, never back, and let each party do what has fallen due."""
        self.now = max(self.now, now)
        while self._wake_at <= self.now:
            # The aggregator comes last: it must have heard that the query is still there.
            for party in reversed(self.parties.values()):
                self.carry(party.poll(self.now))
            self._wake_at = min(party.wake_at for party in self.parties.values())

    def flush(self) -> None:
        """Close the steps that still wait for a sensor."""
        while (deadline := self.parties[AGGREGATOR].wake_at) < math.inf:
            self.advance(deadline)

    def take_estimates(self) -> list[Estimate]:
        taken = self.estimates.copy()
        self.estimates.clear()
        return taken

    def carry(self, envelopes: Iterable[Envelope]) -> None:
        """Deliver envelopes, and all that they cause."""
        queue = deque(envelopes)
        while queue:
            queue.extend(self.deliver(queue.popleft()))

    def deliver(self, envelope: Envelope) -> list[Envelope]:
        party = self.parties[envelope.receiver]
        replies = party.receive(envelope, self.now) + party.poll(self.now)
        self._wake_at = min(self._wake_at, party.wake_at)
        return replies


def _keyrings(deployment: Deployment, private_key: PrivateKey) -> Mapping[str, Keyring]:
    secrets = {party: X25519PrivateKey.generate() for party in deployment.parties}
    return {
        party: Keyring(
            party,
            secret,
            {peer: secrets[peer].public_key() for peer in deployment.peers(party)},
            private_key.public,
        )
        for party, secret in secrets.items()
    }
