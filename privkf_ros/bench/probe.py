"""Feed poses or ranges to live nodes, and time the odometry that comes back."""

import heapq
import itertools
import math
import struct
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Range

from privkf_ros.bench.workload import readings
from privkf_ros.deployment.settings import POSITION
from privkf_ros.errors import PrivkfError
from privkf_ros.hosting import cdr
from privkf_ros.msg import Envelope
from privkf_ros.nodes.plumbing.domain_node import DomainNode
from privkf_ros.nodes.plumbing.subscriptions import PolledSubscription, SubscriptionWaiter
from privkf_ros.replay.feed import replay_topic
from privkf_ros.stamps import NANOSECONDS

_START_TIMEOUT = 60.0
_LONGEST_RANGE = 100.0
_DRAIN = 0.5  # seconds to wait for the last answers
_LISTENING_SHARE = 0.95  # of a period; the rest is for preparing the next step


class _Driver:
    """Publishes a pose; or, for an `anchor`, the range to it."""

    def __init__(self, domain: DomainNode, name: str, anchor: Sequence[float] | None) -> None:
        self.publisher = domain.publisher(Range if anchor else PoseStamped, replay_topic(name))
        self._anchor = anchor

    def message(self, stamp: int, position: Sequence[float]) -> bytes:
        if self._anchor is None:
            head = cdr.ENCODING + cdr.stamp_bytes(stamp) + cdr.strings(cdr.FRAME_AT, "")
            return head + struct.pack("<7d", *position, 0, 0, 0, 1)
        message = Range(range=math.dist(position, self._anchor), max_range=_LONGEST_RANGE)
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, NANOSECONDS)
        serialised: bytes = serialize_message(message)
        return serialised


class Probe:
    """Its drivers have this `rate`, which may be above the filter's.

    It also plays a slow network: what comes on a key of `relays` goes to its value, later.
    """

    def __init__(
        self,
        domain: DomainNode,
        document: dict[str, Any],
        phases: Sequence[float],
        rate: float,
        check: Callable[[], None],
        relays: dict[str, str],
        delay: float,
    ) -> None:
        self._rate = rate
        self._check = check
        self._delay = delay
        self._ticks: dict[float, list[_Driver]] = defaultdict(list)  # by their phases
        sensors = document["sensors"].items()
        for (name, settings), phase in zip(sensors, itertools.cycle(phases)):
            self._ticks[phase].append(_Driver(domain, name, settings.get("anchor")))
        self._odometry = PolledSubscription(
            domain,
            Odometry,
            "privkf/odometry",
            1000,
            shortcut=cdr.sample_reader("nav_msgs/msg/Odometry", POSITION),
        )
        self._relays = [
            (PolledSubscription(domain, Envelope, source, 1000), domain.publisher(Envelope, target))
            for source, target in relays.items()
        ]
        self._in_transit: list[tuple[float, int, Any, Any]] = []
        self._order = itertools.count()
        self._waiter = SubscriptionWaiter(domain)
        self._random = np.random.default_rng(0)
        self._started = time.monotonic()
        self._epoch = time.time_ns()
        self._step = 0
        self._sent: dict[int, float] = {}
        self._latencies: list[float] = []

    def wait_for_first_estimate(self) -> None:
        deadline = time.monotonic() + _START_TIMEOUT
        while not self._latencies:
            if time.monotonic() > deadline:
                raise PrivkfError("the benchmark's nodes gave no estimate")
            self._publish_step()

    def resume(self) -> None:
        """After a pause, go on from the present step."""
        self._step = math.ceil((time.monotonic() - self._started) * self._rate)

    def fly(self, seconds: float) -> list[float]:
        """Give the seconds that each estimate has taken."""
        self._sent = {}
        self._latencies = []
        for _ in range(round(seconds * self._rate)):
            self._publish_step()
        for _ in range(round(_DRAIN * self._rate)):
            if not self._sent:
                break
            self._publish_step(is_timed=False)
        return self._latencies

    def _publish_step(self, *, is_timed: bool = True) -> None:
        self._step += 1
        start = self._step / self._rate
        for phase, drivers in sorted(self._ticks.items()):
            seconds = start + phase
            stamp = self._epoch + round(seconds * NANOSECONDS)
            positions = readings(seconds, len(drivers), self._random).tolist()
            messages = [
                each.message(stamp, at) for each, at in zip(drivers, positions, strict=True)
            ]
            self._listen_until(self._started + seconds)
            if is_timed:
                self._sent[stamp] = time.monotonic()
            for driver, message in zip(drivers, messages, strict=True):
                driver.publisher.publish(message)
        # The next step is prepared only after this one's answer, so that the probe stays out of it.
        self._listen_until(self._started + start + _LISTENING_SHARE / self._rate, or_answer=stamp)
        self._check()

    def _listen_until(self, deadline: float, or_answer: int | None = None) -> None:
        subscriptions = [self._odometry, *(subscription for subscription, _ in self._relays)]
        while (now := time.monotonic()) < deadline:
            wake_at = min(deadline, self._in_transit[0][0]) if self._in_transit else deadline
            self._waiter.wait(subscriptions, wake_at - now)
            now = time.monotonic()
            self._relay(now)
            stamps = [sample.stamp for sample, _ in self._odometry.drain()]
            self._latencies += [now - self._sent[s] for s in stamps if s in self._sent]
            if stamps:
                self._sent = {s: sent for s, sent in self._sent.items() if s > stamps[-1]}
            if or_answer in stamps:
                return

    def _relay(self, now: float) -> None:
        for subscription, publisher in self._relays:
            for message, _ in subscription.drain():
                entry = now + self._delay, next(self._order), publisher, message
                heapq.heappush(self._in_transit, entry)
        while self._in_transit and self._in_transit[0][0] <= now:
            _, _, publisher, message = heapq.heappop(self._in_transit)
            publisher.publish(message)
