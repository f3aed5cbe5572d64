"""Several files as one flight, on one clock."""

import heapq
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from privkf_ros.recordings.flight_files import FlightFile, flight_files, name_tracks, set_clocks
from privkf_ros.recordings.tracks import Hints, Record, RecordedMessage, Recording, Track
from privkf_ros.stamps import NANOSECONDS
from privkf_ros.text import printable

_MICROSECOND = 1000


class JoinedFlight(Recording):
    """`flight_files.py` says how its tracks are named, and whose clock it keeps."""

    names_topics = True

    def __init__(self, paths: Sequence[Path], parts: Sequence[Recording], hints: Hints) -> None:
        self.name = ", ".join(part.name for part in parts)
        self._files = files = flight_files(paths, parts)
        clock_notes, self.doubts = set_clocks(files, hints)
        name_tracks(files)
        notes = (f"{printable(file.name)}: {n}" for file in files for n in file.recording.notes)
        self.notes = [*notes, *clock_notes]
        self.types = _joined(files, [part.types for part in parts])
        self.all_types = _joined(files, [part.all_types for part in parts])
        self.frame_topics = _joined(files, [part.frame_topics for part in parts])

    def part_of(self, track: Track) -> Recording:
        return next(file.recording for file in self._files if track in file.tracks.values())

    def records(self, tracks: Collection[Track] | None = None) -> Iterator[Record]:
        streams = [_records(file, tracks) for file in self._files]
        return heapq.merge(*streams, key=lambda record: record.received)

    def messages(self, topics: Collection[str]) -> Iterator[RecordedMessage]:
        streams = [_messages(file, topics) for file in self._files]
        return heapq.merge(*streams, key=lambda each: each.received)


def shift_stamps(message: Any, shift: int) -> None:
    """Move a deserialised message in time. A stamp of zero means none, and stays."""
    for stamped in getattr(message, "transforms", [message]):
        stamp = stamped.header.stamp if hasattr(stamped, "header") else None
        if stamp and (time := stamp.sec * NANOSECONDS + stamp.nanosec):
            stamp.sec, stamp.nanosec = divmod(time + shift, NANOSECONDS)
    if hasattr(message, "timestamp_sample"):  # PX4's
        message.timestamp += shift // _MICROSECOND
        message.timestamp_sample += shift // _MICROSECOND


def _joined(files: Sequence[FlightFile], types: Sequence[Mapping[str, str]]) -> dict[str, str]:
    return {
        file.topics.get(topic, topic): type_name
        for file, own in zip(files, types, strict=True)
        for topic, type_name in own.items()
    }


def _records(file: FlightFile, tracks: Collection[Track] | None) -> Iterator[Record]:
    own = None if tracks is None else [own for own, ours in file.tracks.items() if ours in tracks]
    receive_shift = file.receive_shift
    for record in file.recording.records(own):
        received, stamp = record.received + receive_shift, record.sample.stamp
        stamp = None if stamp is None else stamp + file.shift
        sample = replace(record.sample, stamp=stamp, received=received)
        yield replace(record, track=file.tracks[record.track], received=received, sample=sample)


def _messages(file: FlightFile, topics: Collection[str]) -> Iterator[RecordedMessage]:
    own = [topic for topic in file.recording.all_types if file.topics.get(topic, topic) in topics]
    receive_shift = file.receive_shift
    for each in file.recording.messages(own):
        shift_stamps(each.message, file.shift)
        topic = file.topics.get(each.topic, each.topic)
        yield each._replace(received=each.received + receive_shift, topic=topic)
