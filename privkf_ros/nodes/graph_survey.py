"""Listen to the pose topics of a live graph."""

import time
from collections.abc import Callable, Iterator

from privkf_ros.flights.poses import POSE_TYPES, read_samples
from privkf_ros.flights.records import Record, Track
from privkf_ros.nodes.message_types import installed_type
from privkf_ros.nodes.side import Side, Tap, Waiter


class GraphListener:
    """Subscribes to each pose topic as it appears."""

    def __init__(self, side: Side, only: str | None) -> None:
        self.types: dict[str, str] = {}
        self.not_installed: set[str] = set()
        self._side, self._only = side, only
        self._taps: dict[str, Tap] = {}

    def records(self, seconds: float, should_stop: Callable[[], bool]) -> Iterator[Record]:
        waiter, end = Waiter(self._side), time.monotonic() + seconds
        while time.monotonic() < end and not should_stop():
            self._subscribe()
            waiter.wait(list(self._taps.values()), 0.1)
            for topic, tap in self._taps.items():
                for message, received in tap.take():
                    at = received or time.time_ns()
                    for body, sample in read_samples(self.types[topic], message, at):
                        yield Record(Track(topic, body), at, sample)

    def _subscribe(self) -> None:
        for topic, (type_name, *_) in self._side.node.get_topic_names_and_types():
            is_wanted = topic == self._only if self._only else "/privkf/" not in topic
            if is_wanted and topic not in self._taps and type_name in POSE_TYPES:
                if message_type := installed_type(type_name):
                    self.types[topic] = type_name
                    self._taps[topic] = Tap(self._side, message_type, topic, 1000)
                else:
                    self.not_installed.add(type_name)
