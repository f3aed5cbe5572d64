"""Time the product's roles step by step, in one process."""

import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from typing import Any

from privkf_ros.bench.workload import RATE
from privkf_ros.crypto.channel import Envelope
from privkf_ros.crypto.keyring import QUERY
from privkf_ros.crypto.private_key import PrivateKey
from privkf_ros.deployment.loader import parse_deployment
from privkf_ros.deployment.settings import AGGREGATOR
from privkf_ros.errors import PrivkfError
from privkf_ros.estimation.models import Matrix
from privkf_ros.protocol.estimates.estimate import Estimate
from privkf_ros.protocol.links.party import Party, Role
from privkf_ros.replay.offline import TimedNetwork
from privkf_ros.sensing.sample import Sample
from privkf_ros.stamps import NANOSECONDS

# What a serialised Envelope holds besides its payload and the two names.
_ENVELOPE_BYTES = 40
_GREETING = 1.0  # seconds before the first step, in which the parties greet each other


class Meter(TimedNetwork):
    """The critical path is the slowest party of each role, until the estimate is out.

    With a `lag`, what the query sends back reaches the aggregator that many steps late.
    """

    def __init__(self, document: dict[str, Any], key: PrivateKey, lag: int = 0) -> None:
        super().__init__(parse_deployment(document), key)
        self.critical: dict[str, list[float]] = defaultdict(list)
        self.total: dict[str, list[float]] = defaultdict(list)  # of all the parties of a role
        self.bytes: list[int] = []
        self._steps = 0
        self._sent = 0
        self._lag = 0  # the greetings are not held back
        self._held: deque[tuple[int, Envelope]] = deque()
        self._on_path: dict[str, float] = {}
        self._work_started = 0.0
        self.advance(_GREETING)
        self._lag = lag

    def step(self, readings: Matrix, *, keep: bool = True) -> None:
        self.prepare()
        self.busy.clear()
        self.ahead.clear()
        self._steps += 1
        self._sent = 0
        self.advance(_GREETING + self._steps / RATE)
        while self._held and self._held[0][0] <= self._steps:
            self.carry(super().deliver(self._held.popleft()[1]))
        before = dict(self.busy)
        self._on_path = {}
        stamp = NANOSECONDS + self._steps * self.deployment.period
        for name, position in zip(self.sensors, readings.tolist(), strict=True):
            self.measure(name, Sample(stamp, stamp, position))
        if not self._on_path:
            raise PrivkfError("the benchmark's step gave no estimate")
        self.prepare()
        if keep:
            self._note(before)

    def receive_estimate(self, estimate: Estimate) -> None:
        self._on_path = dict(self.busy)
        self._on_path[QUERY] = self.busy[QUERY] + time.perf_counter() - self._work_started

    def work(self, party: Party[Role], action: Callable[[], list[Envelope]]) -> list[Envelope]:
        self._work_started = time.perf_counter()
        return super().work(party, action)

    def deliver(self, envelope: Envelope) -> list[Envelope]:
        names = len(envelope.sender) + len(envelope.receiver)
        self._sent += _ENVELOPE_BYTES + names + len(envelope.payload)
        if self._lag and (envelope.sender, envelope.receiver) == (QUERY, AGGREGATOR):
            self._held.append((self._steps + 1 + self._lag, envelope))
            return []
        return super().deliver(envelope)

    def _note(self, before: dict[str, float]) -> None:
        critical: dict[str, float] = defaultdict(float)
        total: Counter[str] = Counter()
        for name in reversed(self.deployment.parties):
            role = self.deployment.role(name)
            critical[role] = max(critical[role], self._on_path.get(name, 0) - before.get(name, 0))
            total.update({role: self.busy[name] + self.ahead[name]})
        for role, seconds in critical.items():
            self.critical[role].append(seconds)
            self.total[role].append(total[role])
        self.bytes.append(self._sent)
