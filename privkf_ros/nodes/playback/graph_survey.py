"""Listen to a live graph, and keep what was heard as a recording."""

import contextlib
import time
from collections.abc import Callable, Collection, Iterator

from privkf_ros.nodes.plumbing.domain_node import DomainNode
from privkf_ros.nodes.plumbing.message_types import installed_type
from privkf_ros.nodes.plumbing.subscriptions import PolledSubscription, SubscriptionWaiter
from privkf_ros.recordings.tracks import Record, RecordedMessage, Recording, Track
from privkf_ros.sensing.frames import own_outputs
from privkf_ros.sensing.messages.readers import (
    FLOAT_TYPES,
    IMU,
    READ_TYPES,
    SECOND_CHOICES,
    kinds_in,
    read_samples,
)

MAX_RECORDS = 500_000
_KEPT_MESSAGES = 1000
_POLL = 0.1  # seconds


class GraphListener(Recording):
    """Subscribes to each topic of a type that is read, as it appears."""

    name = "the live graph"
    names_topics = True

    def __init__(self, domain: DomainNode, only: str | None) -> None:
        self.types: dict[str, str] = {}
        self.all_types: dict[str, str] = {}
        self.frame_topics: dict[str, str] = {}  # only those on which a query announces its outputs
        self._messages: list[RecordedMessage] = []  # those, and attitudes
        self.not_installed: set[str] = set()
        self._domain, self._only = domain, only
        self._subscriptions: dict[str, PolledSubscription] = {}
        self._heard: list[Record] = []

    def listen(self, seconds: float, should_stop: Callable[[], bool]) -> None:
        waiter = SubscriptionWaiter(self._domain)
        end = time.monotonic() + seconds
        while time.monotonic() < end and not should_stop():
            if len(self._heard) + len(self._messages) >= MAX_RECORDS:
                self.note(f"listening ended at the limit of {MAX_RECORDS:,} samples")
                return
            self._subscribe()
            waiter.wait(list(self._subscriptions.values()), _POLL)
            for topic, subscription in self._subscriptions.items():
                for message, received in subscription.drain():
                    self._keep(topic, message, received or time.time_ns())

    def records(self, tracks: Collection[Track] | None = None) -> Iterator[Record]:
        heard = sorted(self._heard, key=lambda record: record.received)
        return (record for record in heard if tracks is None or record.track in tracks)

    def messages(self, topics: Collection[str]) -> Iterator[RecordedMessage]:
        return (each for each in self._messages if each.topic in topics)

    def _keep(self, topic: str, message: object, received: int) -> None:
        type_name = self.all_types[topic]
        if topic not in self.types:
            self._messages.append(RecordedMessage(received, topic, type_name, message))
        is_second_choice = type_name in SECOND_CHOICES
        for measures in kinds_in(type_name):
            with contextlib.suppress(AttributeError, TypeError, ValueError):  # other fields
                self._heard += [
                    Record(Track(topic, body, measures), received, sample, None, is_second_choice)
                    for body, sample in read_samples(type_name, message, received, measures)
                ]

    def _subscribe(self) -> None:
        for topic, (type_name, *_) in self._domain.node.get_topic_names_and_types():
            is_announcement = type_name == own_outputs.TYPE and topic.endswith(own_outputs.TOPIC)
            is_likely = "/privkf/" not in topic and type_name not in FLOAT_TYPES
            is_asked_for = topic == self._only if self._only else is_likely
            is_track = is_asked_for and type_name in READ_TYPES
            is_wanted = is_track or is_announcement or type_name == IMU
            if topic in self._subscriptions or not is_wanted:
                continue
            if (message_type := installed_type(type_name)) is None:
                self.not_installed.add(type_name)
                continue
            self.all_types[topic] = type_name
            if is_track:
                self.types[topic] = type_name
            if is_announcement:
                self.frame_topics[topic] = type_name
            self._subscriptions[topic] = PolledSubscription(
                self._domain, message_type, topic, _KEPT_MESSAGES, latched=is_announcement
            )
