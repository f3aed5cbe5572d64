"""Read rosbag2 and ROS 1 bags, through `rosbags`."""

import contextlib
import functools
import heapq
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Connection, MessageDefinitionFormat
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.bags.definitions import standard_types
from privkf_ros.recordings.tracks import Record, RecordedMessage, Track
from privkf_ros.sensing.frames import own_outputs
from privkf_ros.sensing.pose_messages import POSE_TYPES, TF_TYPES, read_samples
from privkf_ros.text import printable

MAX_BAG_BYTES = 256 * 2**30


class Bag:
    """One bag, or the parts of one. Topics of other types are never parsed."""

    up: str | None = None

    def __init__(self, name: str, parts: Sequence[Path]) -> None:
        self.name, self._parts = name, parts
        with self._readers() as readers:
            self.types: Mapping[str, str] = {
                connection.topic: connection.msgtype
                for reader in readers
                for connection in _pose_connections(reader)
            }
            self.frame_topics: Mapping[str, str] = {
                connection.topic: connection.msgtype
                for reader in readers
                for connection in reader.connections
                if _tells_frames(connection)
            }

    def records(self, tracks: Collection[Track] | None = None) -> Iterator[Record]:
        topics = self.types if tracks is None else {track.topic for track in tracks}
        for received, topic, type_name, message in self.messages(topics):
            try:
                samples = read_samples(type_name, message, received)
            except (AttributeError, TypeError, ValueError):
                raise PrivkfError(
                    f"{self.name}: {printable(topic)} has other fields than the {type_name} that "
                    "docs/inputs.md describes"
                ) from None
            for body, sample in samples:
                if tracks is None or (topic, body) in tracks:
                    yield Record(Track(topic, body), received, sample)

    def messages(self, topics: Collection[str]) -> Iterator[RecordedMessage]:
        """Give these topics' messages, in the order of their receive times."""
        with self._readers() as readers:
            streams = [_messages(reader, topics) for reader in readers]
            yield from heapq.merge(*streams, key=lambda each: each.received)

    @contextlib.contextmanager
    def _readers(self) -> Iterator[list[Any]]:
        try:
            with contextlib.ExitStack() as stack:
                yield [stack.enter_context(_reader(part)) for part in self._parts]
        except PrivkfError:
            raise
        except Exception as error:  # a damaged file fails in any of several libraries
            raise PrivkfError(
                f"{self.name}: the bag is cut short or damaged ({printable(str(error), 160)}); "
                "try `ros2 bag reindex`, `mcap recover` or `rosbag reindex` on a copy"
            ) from None


def _reader(path: Path) -> Any:
    files = list(path.iterdir()) if path.is_dir() else [path]
    if sum(file.stat().st_size for file in files) > MAX_BAG_BYTES:
        raise PrivkfError(f"{path}: is larger than the limit of {MAX_BAG_BYTES >> 30} GiB")
    if path.suffix == ".zstd" and path.is_file():
        raise PrivkfError(f"{path}: needs its folder with metadata.yaml; or unpack it with zstd -d")
    is_ros1 = path.suffix.lower() == ".bag" and path.is_file()
    return rosbag1.Reader(path) if is_ros1 else rosbag2.Reader(path)


def _pose_connections(reader: Any) -> list[Connection]:
    return [
        connection
        for connection in reader.connections
        if connection.msgtype in POSE_TYPES and not connection.topic.endswith("tf_static")
    ]


def _tells_frames(connection: Connection) -> bool:
    if connection.msgtype in TF_TYPES:
        return connection.topic.rpartition("/")[2] in ("tf", "tf_static")
    return connection.msgtype == own_outputs.TYPE and connection.topic.endswith(own_outputs.TOPIC)


def _messages(reader: Any, topics: Collection[str]) -> Iterator[RecordedMessage]:
    readable = (
        each for each in reader.connections if each.msgtype in POSE_TYPES or _tells_frames(each)
    )
    connections = [each for each in readable if each.topic in topics]
    is_ros1 = isinstance(reader, rosbag1.Reader)
    parsers = {
        each.id: _parser(each.msgtype, _definition(each), is_ros1=is_ros1) for each in connections
    }
    for connection, received, data in reader.messages(connections) if connections else ():
        message = parsers[connection.id](data, connection.msgtype)
        yield RecordedMessage(received, connection.topic, connection.msgtype, message)


def _definition(connection: Connection) -> str:
    is_usable = connection.msgdef.format == MessageDefinitionFormat.MSG
    return connection.msgdef.data if is_usable else ""


@functools.lru_cache(maxsize=32)
def _parser(type_name: str, definition: str, *, is_ros1: bool) -> Callable[[bytes, str], Any]:
    """Use the bag's own definition where ours may differ: ROS 1's types, and the drivers'."""
    if not is_ros1 and (not definition or type_name.startswith(("geometry_", "nav_", "tf2_"))):
        return standard_types().deserialize_cdr
    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg(definition, type_name))
    return store.deserialize_ros1 if is_ros1 else store.deserialize_cdr
