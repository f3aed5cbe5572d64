"""Listen to the pose topics of a live graph."""

import time
from collections.abc import Callable, Iterator

from privkf_ros.nodes.plumbing.domain_node import DomainNode
from privkf_ros.nodes.plumbing.message_types import installed_type
from privkf_ros.nodes.plumbing.subscriptions import PolledSubscription, SubscriptionWaiter
from privkf_ros.recordings.tracks import Record, Track
from privkf_ros.sensing.pose_messages import POSE_TYPES, read_samples


class GraphListener:
    """Subscribes to each pose topic as it appears."""

    def __init__(self, domain: DomainNode, only: str | None) -> None:
        self.types: dict[str, str] = {}
        self.not_installed: set[str] = set()
        self._domain, self._only = domain, only
        self._subscriptions: dict[str, PolledSubscription] = {}

    def records(self, seconds: float, should_stop: Callable[[], bool]) -> Iterator[Record]:
        waiter, end = SubscriptionWaiter(self._domain), time.monotonic() + seconds
        while time.monotonic() < end and not should_stop():
            self._subscribe()
            waiter.wait(list(self._subscriptions.values()), 0.1)
            for topic, subscription in self._subscriptions.items():
                for message, received in subscription.drain():
                    at = received or time.time_ns()
                    for body, sample in read_samples(self.types[topic], message, at):
                        yield Record(Track(topic, body), at, sample)

    def _subscribe(self) -> None:
        for topic, (type_name, *_) in self._domain.node.get_topic_names_and_types():
            is_wanted = topic == self._only if self._only else "/privkf/" not in topic
            if is_wanted and topic not in self._subscriptions and type_name in POSE_TYPES:
                if message_type := installed_type(type_name):
                    self.types[topic] = type_name
                    self._subscriptions[topic] = PolledSubscription(
                        self._domain, message_type, topic, 1000
                    )
                else:
                    self.not_installed.add(type_name)
