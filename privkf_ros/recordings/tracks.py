"""What every kind of recording gives."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from privkf_ros.deployment.settings import POSITION
from privkf_ros.errors import PrivkfError
from privkf_ros.sensing.sample import Sample
from privkf_ros.text import normalised, printable

# The topics of a file that names none.
TABLE_TOPIC, FIX_TOPIC, RANGE_TOPIC = "/pose", "/fix", "/range"
# Hz. A file that states a frame rate outside these has no usable one.
MIN_FRAME_RATE, MAX_FRAME_RATE = 1e-3, 1e6
_MAX_TOPIC_LENGTH = 200
_SETPOINT = re.compile(r"setpoints?|sp|cmd|command|goal|(ctrl)?target|des|desired")


class Track(NamedTuple):
    """One kind of measurement of one body on one topic."""

    topic: str
    body: str | None = None
    measures: str = POSITION

    def __str__(self) -> str:
        return printable(self.topic, 120) + (f", body {printable(self.body)}" if self.body else "")


@dataclass(frozen=True, repr=False)
class Record:
    """A sample, with the time at which it was recorded."""

    track: Track
    received: int
    sample: Sample
    velocity: Sequence[float] | None = None  # in the position's units for each second
    is_second_choice: bool = False  # its track is picked only by name, or if there is no other
    anchor: Sequence[float] | None = None  # where the file says that a range's is, in metres


class RecordedMessage(NamedTuple):
    """A deserialised message that holds measurements or frames."""

    received: int
    topic: str
    type_name: str
    message: Any


@dataclass(frozen=True)
class Hints:
    """What the user knows of a file, and the file does not say."""

    time_unit: str | None = None
    ranges: Collection[str] = ()  # names of topics and columns that hold ranges
    columns: Sequence[tuple[str, str]] = ()  # our name for a column, and the file's or its number
    clock_offsets: Sequence[tuple[str, float]] = ()  # a file's name; seconds to add to its times
    clock_of: str | None = None  # the file whose clock several files are to keep


class Recording:
    """A flight. It is read afresh, as a stream, for each call of `records`."""

    name: str
    types: Mapping[str, str] = {}  # the message type of each topic that is read; only a bag has any
    frame_topics: Mapping[str, str] = {}  # and of those that say how frames are linked, such as /tf
    all_types: Mapping[str, str] = {}  # and of every topic
    up: str | None = None  # the up axis, where the format has one
    is_bag: bool = False  # then it has whole messages, with ROS stamps
    names_topics: bool = False  # else a track fits any topic
    is_of_one_system: bool = False  # then its bodies are in one frame
    lone_body: str | None = None  # the file's name for a track that has none, being the only one
    notes: Sequence[str] = ()  # what was guessed or passed over, for the user to know
    doubts: Sequence[str] = ()  # lesser ones, which only a draft mentions
    named_columns: Collection[str] = ()  # those of `Hints.columns` that it has
    other_topics: Mapping[str, str] = {}  # further names by which a topic goes

    def records(self, tracks: Collection[Track] | None = None) -> Iterator[Record]:
        """Give these tracks in the order of their receive times, or all tracks in any order."""
        raise NotImplementedError

    def messages(self, topics: Collection[str]) -> Iterator[RecordedMessage]:
        """Give these topics' messages, in the order of their receive times. Only a bag has any."""
        return iter(())

    def part_of(self, track: Track) -> "Recording":
        """Give the file that holds a track."""
        return self

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes = [*self.notes, text]


def require_size(path: Path, limit: int) -> None:
    """Refuse a file, or a folder of files, before any of it is read."""
    files = list(path.iterdir()) if path.is_dir() else [path]
    if sum(file.stat().st_size for file in files) > limit:
        raise PrivkfError(f"{path}: is larger than the limit of {limit >> 30} GiB")


def words_of(name: str) -> list[str]:
    """Give what stays of a name however it is spelled: `Top 1` is `top_1`."""
    return re.findall(r"[^\W_]+", normalised(name).lower())


def is_setpoint(name: str) -> bool:
    """Tell a name for where the vehicle should be from one for where it is."""
    return any(map(_SETPOINT.fullmatch, words_of(name)))


def ros_topic(topic: str) -> str:
    """Make a ROS 2 topic name of any text."""
    is_valid = re.fullmatch(r"(/?[A-Za-z_]\w*)(/[A-Za-z_]\w*)*", topic, re.ASCII)
    if is_valid and len(topic) <= _MAX_TOPIC_LENGTH:
        return topic
    parts = [re.sub(r"[^A-Za-z0-9]+", "_", part)[:40] for part in topic.split("/") if part][:4]
    return "/" + "/".join(f"body_{p}" if p[0].isdigit() else p for p in parts or ["unnamed"])
