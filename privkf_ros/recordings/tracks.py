"""What every kind of recording gives."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from privkf_ros.sensing.sample import Sample
from privkf_ros.text import printable

# The topic of a table that names none.
TABLE_TOPIC = "/pose"


class Track(NamedTuple):
    """The poses of one body on one topic."""

    topic: str
    body: str | None = None

    def __str__(self) -> str:
        return printable(self.topic, 120) + (f", body {printable(self.body)}" if self.body else "")


@dataclass(frozen=True, repr=False)
class Record:
    """A sample, with the time at which it was recorded."""

    track: Track
    received: int
    sample: Sample
    velocity: Sequence[float] | None = None  # in the position's units for each second


class RecordedMessage(NamedTuple):
    """A deserialised message that holds poses or frames."""

    received: int
    topic: str
    type_name: str
    message: Any


class Recording(Protocol):
    """A flight. It is read afresh, as a stream, for each call of `records`."""

    name: str
    types: Mapping[str, str]  # the message type of each pose topic; empty for a table
    up: str | None  # the up axis, where the format has one
    frame_topics: Mapping[str, str]  # and of those that say how frames are linked, such as /tf

    def records(self, tracks: Collection[Track] | None = None) -> Iterator[Record]:
        """Give these tracks in the order of their receive times, or all tracks in any order."""

    def messages(self, topics: Collection[str]) -> Iterator[RecordedMessage]:
        """Give these topics' messages, in the order of their receive times. Only a bag has any."""
        return iter(())
