"""Publish a recording's pose topics, at their own pace."""

import re
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from rosgraph_msgs.msg import Clock

from privkf_ros.nodes.playback.sample_messages import as_pose_stamped
from privkf_ros.nodes.plumbing.domain_node import DomainNode
from privkf_ros.nodes.plumbing.message_types import installed_type, set_time
from privkf_ros.recordings.bags.bag import Bag
from privkf_ros.recordings.bags.definitions import standard_types
from privkf_ros.recordings.survey import TrackSurvey
from privkf_ros.recordings.tracks import TABLE_TOPIC, Recording, Track
from privkf_ros.replay.feed import time_shift
from privkf_ros.sensing.pose_messages import read_samples
from privkf_ros.stamps import NANOSECONDS

_CLOCK_INTERVAL = 0.01
_POSE_STAMPED = "geometry_msgs/msg/PoseStamped"
_ROS2_NAMES = {"tf/msg/tfMessage": "tf2_msgs/msg/TFMessage"}


class Player:
    """A bag's topic keeps its type. Tables, and types not installed here, become PoseStamped."""

    def __init__(
        self,
        domain: DomainNode,
        recording: Recording,
        surveys: Mapping[Track, TrackSurvey],
        *,
        table_topic: str | None,
        clock: bool,
    ) -> None:
        self._recording, self._tracks = recording, list(surveys)
        first = min(surveys.values(), key=lambda figures: figures.first)
        self.shift = 0 if isinstance(recording, Bag) else time_shift(first.first)
        # /clock tells the stamps' time, where the recorder's clock was far from it.
        offsets = [figures.offset for figures in surveys.values() if figures.offset is not None]
        offset = min(offsets, key=abs, default=0)
        self._clock_shift = self.shift - (offset if abs(offset) > NANOSECONDS else 0)
        self._clock = domain.publisher(Clock, "/clock") if clock else None
        self.topics: dict[str, str] = {}  # those published, with their types
        self._whole: dict[str, tuple[Any, str]] = {}
        self._split: dict[Track, Any] = {}
        for topic, type_name in recording.frame_topics.items():
            name = _ROS2_NAMES.get(type_name, type_name)
            if topic.endswith("tf_static") and installed_type(name):
                self._play_fixed(domain, topic, name)
        for track in surveys:
            recorded = recording.types.get(track.topic, "")
            name = _ROS2_NAMES.get(recorded, recorded)
            if not (name and installed_type(name)):
                topic = _topic_of(track, table_topic, is_alone=len(surveys) == 1)
                self._split[track] = self._advertise(domain, topic, _POSE_STAMPED)
            elif track.topic not in self._whole:
                self._whole[track.topic] = self._advertise(domain, _valid(track.topic), name), name

    def play(self, speed: float, should_stop: Callable[[], bool]) -> None:
        """Play once through."""
        started, first, ticked = time.monotonic(), None, -1
        for received, publisher, message in self._messages():
            first = received if first is None else first
            due = started + (received - first) / NANOSECONDS / speed
            while (left := due - time.monotonic()) > 0 and not should_stop():
                ticked = self._tick(received - round(left * speed * NANOSECONDS), ticked)
                time.sleep(min(left, _CLOCK_INTERVAL))
            if should_stop():
                return
            ticked = self._tick(received, ticked)
            publisher.publish(message)

    def _play_fixed(self, domain: DomainNode, topic: str, type_name: str) -> None:
        """One message with all of them, as only the last one is kept for those who come later."""
        messages = (each.message for each in self._recording.messages([topic]))
        fixed = {each.child_frame_id: each for message in messages for each in message.transforms}
        whole = standard_types().types[type_name](list(fixed.values()))
        self.topics[_valid(topic)] = type_name
        publisher = domain.latched_publisher(installed_type(type_name), _valid(topic))
        publisher.publish(bytes(standard_types().serialize_cdr(whole, type_name)))

    def _advertise(self, domain: DomainNode, topic: str, type_name: str) -> Any:
        self.topics[topic] = type_name
        return domain.publisher(installed_type(type_name), topic, 100)

    def _tick(self, received: int, last: int) -> int:
        if self._clock and received > last:
            message = Clock()
            set_time(message.clock, max(received + self._clock_shift, 1))
            self._clock.publish(message)
        return max(received, last)

    def _messages(self) -> Iterator[tuple[int, Any, Any]]:
        if not isinstance(self._recording, Bag):
            for record in self._recording.records(self._tracks):
                message = as_pose_stamped(record.sample, "map", self.shift)
                yield record.received, self._split[record.track], message
            return
        topics = {track.topic for track in self._tracks}
        for received, topic, type_name, message in self._recording.messages(topics):
            if topic in self._whole:
                publisher, name = self._whole[topic]
                yield received, publisher, bytes(standard_types().serialize_cdr(message, name))
                continue
            frame = message.header.frame_id if hasattr(message, "header") else "map"
            for body, sample in read_samples(type_name, message, received):
                if publisher := self._split.get(Track(topic, body)):
                    yield received, publisher, as_pose_stamped(sample, frame)


def _topic_of(track: Track, table_topic: str | None, *, is_alone: bool) -> str:
    is_unnamed = track.topic == TABLE_TOPIC
    topic = table_topic if is_unnamed and table_topic else track.topic
    return _valid(topic if not track.body or (is_unnamed and is_alone) else f"{topic}/{track.body}")


def _valid(topic: str) -> str:
    """Make a ROS 2 topic name of any text."""
    parts = [re.sub(r"[^A-Za-z0-9]+", "_", part)[:60] for part in topic.split("/") if part][:4]
    parts = [f"body_{part}" if part[0].isdigit() else part for part in parts]
    return (
        topic
        if re.fullmatch(r"(/?[A-Za-z_]\w*)(/[A-Za-z_]\w*)*", topic, re.ASCII)
        else "/" + "/".join(parts)
    )
