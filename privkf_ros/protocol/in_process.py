"""All the roles of a deployment in one process, joined by a queue instead of a network."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Mapping

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from privkf_ros.crypto.channel import Envelope
from privkf_ros.crypto.keyring import QUERY, Keyring
from privkf_ros.crypto.private_key import PrivateKey
from privkf_ros.deployment.settings import AGGREGATOR, Deployment
from privkf_ros.privacy.audit import require_privacy
from privkf_ros.protocol.estimates.estimate import Estimate
from privkf_ros.protocol.estimates.initial_state import InitialState
from privkf_ros.protocol.links.party import Party, Role
from privkf_ros.protocol.links.peers import GREETING_INTERVAL
from privkf_ros.protocol.parties import make_aggregator, make_manager, make_sensor
from privkf_ros.protocol.query_party import make_query
from privkf_ros.sensing.sample import Sample

# Every time-out has passed after this many seconds, so a longer gap need not be lived through.
_LONGEST_WAIT = 25.0


class InProcessNetwork:
    """The real roles, with throw-away keys, on a clock that the caller moves."""

    def __init__(
        self,
        deployment: Deployment,
        initial: InitialState | None = None,
        private_key: PrivateKey | None = None,
    ) -> None:
        require_privacy(deployment)
        private_key = private_key or PrivateKey.generate(deployment.key_bits)
        keys = self.keyrings = _keyrings(deployment, private_key)
        self.deployment = deployment
        self.estimates: list[Estimate] = []
        self.sensors = {name: make_sensor(deployment, keys[name]) for name in deployment.sensors}
        self.query = make_query(
            deployment, keys[QUERY], private_key, self.receive_estimate, initial
        )
        # In the order of polling: the aggregator must have heard from the others first.
        self.parties: dict[str, Party[Role]] = {
            QUERY: self.query,
            **self.sensors,
            **{name: make_manager(deployment, keys[name]) for name in deployment.groups},
            AGGREGATOR: make_aggregator(deployment, keys[AGGREGATOR]),
        }
        self.now = 0.0
        self._wake_at = -math.inf  # no party wants to be polled before this

    def measure(self, sensor: str, sample: Sample) -> None:
        """Give a sensor a sample now."""
        self.advance(self.now)
        party = self.sensors[sensor]

        def measure() -> list[Envelope]:
            party.role.measure([sample])
            return party.take_outbox()

        self.carry(self.work(party, measure))

    def advance(self, until: float) -> None:
        """Move the clock on, never back, and let each party do what falls due on the way."""
        start = self.now
        while self._wake_at <= max(until, self.now):
            is_idle = self._wake_at > start + _LONGEST_WAIT
            self.now = max(self.now, until if is_idle else self._wake_at)
            for party in self.parties.values():
                if party.wake_at <= self.now:
                    self.carry(self._poll(party))
            self._wake_at = min(party.wake_at for party in self.parties.values())
        self.now = max(self.now, until)

    def flush(self) -> None:
        """Close the steps that still wait for a sensor."""
        at_a_manager = self.deployment.max_wait + 1 / self.deployment.rate
        at_the_aggregator = at_a_manager + self.deployment.max_wait
        self.advance(self.now + at_a_manager + at_the_aggregator + GREETING_INTERVAL)

    def receive_estimate(self, estimate: Estimate) -> None:
        self.estimates.append(estimate)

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
        replies = self.work(party, lambda: party.receive(envelope, self.now))
        if party.wake_at <= self.now:
            replies += self._poll(party)
        self._wake_at = min(self._wake_at, party.wake_at)
        return replies

    def work(self, party: Party[Role], action: Callable[[], list[Envelope]]) -> list[Envelope]:
        """Let a party act. A subclass can time it."""
        return action()

    def _poll(self, party: Party[Role]) -> list[Envelope]:
        return self.work(party, lambda: party.poll(self.now))


def _keyrings(deployment: Deployment, private_key: PrivateKey) -> Mapping[str, Keyring]:
    secrets = {party: X25519PrivateKey.generate() for party in deployment.parties}
    return {
        party: Keyring(
            party,
            secret,
            {peer: secrets[peer].public_key() for peer in deployment.peers(party)},
            private_key.public,
            {peer: secrets[peer].public_key() for peer in deployment.far_peers(party)},
        )
        for party, secret in secrets.items()
    }
