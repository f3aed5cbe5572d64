"""Read rosbag2 and ROS 1 bags, through `rosbags`."""

import contextlib
import functools
import heapq
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from rosbags import rosbag1
from rosbags.interfaces import Connection, MessageDefinitionFormat
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from privkf_ros.deployment.settings import POSITION
from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.bags.definitions import parse_without_definition
from privkf_ros.recordings.bags.storage import Storage, unpacked
from privkf_ros.recordings.tracks import Hints, Record, RecordedMessage, Recording, Track
from privkf_ros.sensing.frames import own_outputs
from privkf_ros.sensing.messages.poses import TF_TYPES
from privkf_ros.sensing.messages.readers import (
    FLOAT_TYPES,
    IMU,
    READ_TYPES,
    READERS,
    SECOND_CHOICES,
    kinds_in,
    read_samples,
)
from privkf_ros.text import printable

# A topic of another type that cannot be parsed is left unread, and spoils no other.
_VITAL_TYPES = READERS[POSITION].keys() - SECOND_CHOICES


class Bag(Recording):
    """One bag, or the parts of one. Topics of other types are never parsed."""

    is_bag = True
    names_topics = True

    def __init__(self, name: str, parts: Sequence[Path], hints: Hints) -> None:
        self.name = name
        with self._naming_damage():
            self._storage = Storage(parts)
        self.notes = self._storage.notes
        with self._readers() as readers:
            connections = [each for reader in readers for each in reader.connections]
        ranges = {topic.lstrip("/") for topic in hints.ranges}
        self.all_types = {each.topic: each.msgtype for each in connections}
        self.frame_topics = {c.topic: c.msgtype for c in connections if _tells_frames(c)}
        self.types = {
            each.topic: each.msgtype
            for each in connections
            if each.msgtype in READ_TYPES
            and not each.topic.endswith("tf_static")
            and (each.msgtype not in FLOAT_TYPES or each.topic.lstrip("/") in ranges)
        }

    def records(self, tracks: Collection[Track] | None = None) -> Iterator[Record]:
        wanted = None if tracks is None else {(track.topic, track.measures) for track in tracks}
        topics = self.types if wanted is None else {topic for topic, _ in wanted}
        for received, topic, type_name, message in self.messages(topics):
            for measures in kinds_in(type_name):
                if wanted is not None and (topic, measures) not in wanted:
                    continue
                try:
                    samples = read_samples(type_name, message, received, measures)
                except (AttributeError, TypeError, ValueError):
                    if type_name not in _VITAL_TYPES:
                        continue
                    raise PrivkfError(
                        f"{self.name}: {printable(topic)} has other fields than the {type_name} "
                        "that docs/inputs.md describes"
                    ) from None
                for body, sample in samples:
                    track = Track(topic, body, measures)
                    if tracks is None or track in tracks:
                        yield Record(track, received, sample, None, type_name in SECOND_CHOICES)

    def messages(self, topics: Collection[str]) -> Iterator[RecordedMessage]:
        """Give these topics' messages, in the order of their receive times."""
        with self._readers() as readers:
            streams = [_messages(reader, topics) for reader in readers]
            yield from heapq.merge(*streams, key=lambda each: each.received)

    @contextlib.contextmanager
    def _readers(self) -> Iterator[list[Any]]:
        with self._naming_damage(), contextlib.ExitStack() as stack:
            yield list(map(stack.enter_context, self._storage.readers()))

    @contextlib.contextmanager
    def _naming_damage(self) -> Iterator[None]:
        try:
            yield
        except PrivkfError:
            raise
        except Exception as error:  # a damaged file fails in any of several libraries
            raise PrivkfError(
                f"{self.name}: the bag is cut short or damaged ({printable(str(error), 160)}); "
                "try `ros2 bag reindex`, `mcap recover` or `rosbag reindex` on a copy"
            ) from None


def _tells_frames(connection: Connection) -> bool:
    if connection.msgtype in TF_TYPES:
        return connection.topic.rpartition("/")[2] in ("tf", "tf_static")
    return connection.msgtype == own_outputs.TYPE and connection.topic.endswith(own_outputs.TOPIC)


def _messages(reader: Any, topics: Collection[str]) -> Iterator[RecordedMessage]:
    readable = (
        each
        for each in reader.connections
        if each.msgtype in READ_TYPES or each.msgtype == IMU or _tells_frames(each)
    )
    connections = [each for each in readable if each.topic in topics]
    if not connections:
        return
    is_ros1 = isinstance(reader, rosbag1.Reader)
    for connection, received, data in reader.messages(connections):
        try:
            parse = _parser(connection.msgtype, _definition(connection), is_ros1=is_ros1)
            message = parse(data if is_ros1 else unpacked(data), connection.msgtype)
        except Exception:
            if connection.msgtype in _VITAL_TYPES:
                raise
            continue
        yield RecordedMessage(received, connection.topic, connection.msgtype, message)


def _definition(connection: Connection) -> str:
    is_usable = connection.msgdef.format == MessageDefinitionFormat.MSG
    return connection.msgdef.data if is_usable else ""


@functools.lru_cache(maxsize=128)
def _parser(type_name: str, definition: str, *, is_ros1: bool) -> Callable[[bytes, str], Any]:
    """Use the bag's own definition where ours may differ: ROS 1's types, and the drivers'."""
    if not is_ros1 and (not definition or type_name.startswith(("geometry_", "nav_", "tf2_"))):
        return parse_without_definition
    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg(definition, type_name))
    return store.deserialize_ros1 if is_ros1 else store.deserialize_cdr
