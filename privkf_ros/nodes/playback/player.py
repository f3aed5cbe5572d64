"""Publish a recording's tracks, at their own pace."""

import heapq
import operator
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from rosgraph_msgs.msg import Clock

from privkf_ros.nodes.playback.sample_messages import as_plain_message, type_for
from privkf_ros.nodes.plumbing.domain_node import DomainNode
from privkf_ros.nodes.plumbing.message_types import installed_type, set_time
from privkf_ros.recordings.joined import shift_stamps
from privkf_ros.recordings.survey import TrackSurvey, recorder_ahead
from privkf_ros.recordings.tracks import Recording, Track, ros_topic
from privkf_ros.replay.feed import time_shift
from privkf_ros.sensing.messages import px4
from privkf_ros.sensing.messages.readers import ATTITUDE, SENSOR_RANGE, kinds_in, read_samples
from privkf_ros.stamps import NANOSECONDS

_CLOCK_INTERVAL = 0.01  # seconds
_DEPTH = 100
_DIFFER_BY_VERSION = (px4.ODOMETRY, px4.LOCAL_POSITION, SENSOR_RANGE, "mocap_msgs/msg/RigidBodies")
_ROS2_NAMES = {"tf/msg/tfMessage": "tf2_msgs/msg/TFMessage"}


class Player:
    """A bag's topic keeps its type. Other tracks become the plainest type that holds them."""

    def __init__(
        self,
        domain: DomainNode,
        recording: Recording,
        surveys: Mapping[Track, TrackSurvey],
        topics: Mapping[Track, str | None],
        *,
        clock: bool,
    ) -> None:
        """`topics` has the tracks to play, each with a topic if it is not to keep its own."""
        self._recording, self._tracks = recording, list(topics)
        surveys = {track: surveys[track] for track in topics if track.measures != ATTITUDE}
        first = min(surveys.values(), key=lambda figures: figures.first)
        self.shift = 0 if recording.is_bag else time_shift(first.first)
        # /clock tells the stamps' time, where the recorder's clock was far from it.
        self._clock_shift = self.shift - recorder_ahead(surveys.values())
        self._clock = domain.publisher(Clock, "/clock") if clock else None
        self.topics: dict[str, str] = {}  # those published, with their types
        self._whole: dict[str, tuple[Any, str]] = {}
        self._split: dict[Track, Any] = {}
        for topic, type_name in recording.frame_topics.items():
            name = _ROS2_NAMES.get(type_name, type_name)
            if topic.endswith("tf_static") and installed_type(name):
                self._play_fixed(domain, topic, name)
        # In this order, a position comes before its velocity.
        for track in sorted(topics, key=lambda each: each.measures):
            recorded = recording.all_types.get(track.topic, "")
            name = _ROS2_NAMES.get(recorded, recorded)
            if not (name and installed_type(name)) or name in _DIFFER_BY_VERSION:
                topic = ros_topic(topics[track] or "/".join(filter(None, track[:2])))
                plain_type = type_for(track.measures, is_geodetic=surveys[track].is_geodetic)
                if self.topics.get(topic, plain_type) != plain_type:
                    topic = f"{topic}/{track.measures}"
                self._split[track] = self._advertise(domain, topic, plain_type)
            elif track.topic not in self._whole:
                publisher = self._advertise(domain, ros_topic(track.topic), name)
                self._whole[track.topic] = publisher, name

    def play(self, speed: float, should_stop: Callable[[], bool]) -> None:
        """Play once through."""
        started = time.monotonic()
        first = None
        ticked = -1
        for received, publisher, message in self._messages():
            if first is None:
                first = received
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
        whole = _bag_types().types[type_name](list(fixed.values()))
        self.topics[ros_topic(topic)] = type_name
        publisher = domain.latched_publisher(installed_type(type_name), ros_topic(topic))
        publisher.publish(bytes(_bag_types().serialize_cdr(whole, type_name)))

    def _advertise(self, domain: DomainNode, topic: str, type_name: str) -> Any:
        self.topics[topic] = type_name
        return domain.publisher(installed_type(type_name), topic, _DEPTH)

    def _tick(self, received: int, last: int) -> int:
        if self._clock and received > last:
            message = Clock()
            set_time(message.clock, max(received + self._clock_shift, 1))
            self._clock.publish(message)
        return max(received, last)

    def _messages(self) -> Iterator[tuple[int, Any, Any]]:
        return heapq.merge(self._of_tables(), self._of_bags(), key=operator.itemgetter(0))

    def _of_tables(self) -> Iterator[tuple[int, Any, Any]]:
        tracks = [each for each in self._tracks if each.topic not in self._recording.all_types]
        for record in self._recording.records(tracks) if tracks else ():
            message = as_plain_message(record.track.measures, record.sample, "map", self.shift)
            yield record.received, self._split[record.track], message

    def _of_bags(self) -> Iterator[tuple[int, Any, Any]]:
        topics = {track.topic for track in self._tracks}
        for received, topic, type_name, message in self._recording.messages(topics):
            shift_stamps(message, self.shift)
            if topic in self._whole:
                publisher, name = self._whole[topic]
                yield received, publisher, bytes(_bag_types().serialize_cdr(message, name))
                continue
            frame = message.header.frame_id if hasattr(message, "header") else "map"
            for measures in kinds_in(type_name):
                for body, sample in read_samples(type_name, message, received, measures):
                    if publisher := self._split.get(Track(topic, body, measures)):
                        yield received, publisher, as_plain_message(measures, sample, frame)


def _bag_types() -> Any:
    from privkf_ros.recordings.bags.definitions import standard_types  # only a bag needs rosbags

    return standard_types()
