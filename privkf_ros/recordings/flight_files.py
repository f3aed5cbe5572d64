"""The files of one flight: the name of each, its topics, and what puts it on the common clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from privkf_ros.deployment.settings import MEASURES, POSITION
from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.clock_offset import Series, clock_offset
from privkf_ros.recordings.survey import TrackSurvey, recorder_ahead, survey_records
from privkf_ros.recordings.tracks import TABLE_TOPIC, Hints, Recording, Track, words_of
from privkf_ros.stamps import NANOSECONDS
from privkf_ros.text import printable, readable

_POINTS_FOR_CLOCKS = 40_000


@dataclass(repr=False)
class FlightFile:
    """`tracks` and `topics` map the file's own names to those in the flight."""

    name: str
    recording: Recording
    surveys: Mapping[Track, TrackSurvey]
    tracks: dict[Track, Track] = field(default_factory=dict)
    topics: dict[str, str] = field(default_factory=dict)
    shift: int = 0  # nanoseconds to add to its stamps

    @property
    def clearest(self) -> Track | None:
        """The track that shows the motion best."""
        moving = [track for track, figures in self.surveys.items() if figures.moves]

        def rank(track: Track) -> tuple[object, ...]:
            figures = self.surveys[track]
            kind = MEASURES.index(track.measures)
            return kind, not figures.travels, figures.is_second_choice, max(figures.std())

        return min(moving, key=rank, default=None)

    @property
    def receive_shift(self) -> int:
        """A recorder's clock may be far from that of its stamps."""
        return self.shift - recorder_ahead(self.surveys.values())

    @property
    def span(self) -> tuple[int, int]:
        first = min((figures.first for figures in self.surveys.values()), default=0)
        last = max((figures.last for figures in self.surveys.values()), default=0)
        return first + self.receive_shift, last + self.receive_shift

    def overlaps(self, other: "FlightFile") -> bool:
        return max(self.span[0], other.span[0]) < min(self.span[1], other.span[1])

    def continues(self, other: "FlightFile") -> bool:
        """Tell whether both are parts of a split bag."""
        are_bags = self.recording.is_bag and other.recording.is_bag
        return are_bags and not self.overlaps(other) and bool(self.surveys.keys() & other.surveys)

    def series(self, track: Track, origin: int) -> Series:
        """Read a track densely. Its times are seconds since `origin`."""
        records = self.recording.records([track])
        figures = survey_records(self.name, records, _POINTS_FOR_CLOCKS)[track]
        times, places = np.unique(figures.path[:, 0], return_index=True)
        start = (figures.first - origin) / NANOSECONDS
        return Series(track.measures, start + times, figures.path[places, 1:])


def flight_files(paths: Sequence[Path], recordings: Sequence[Recording]) -> list[FlightFile]:
    """Name each as its file is named, without the ending; or with its folder, if two are alike."""
    stems = [readable(path.stem) for path in paths]
    files: list[FlightFile] = []
    for path, stem, recording in zip(paths, stems, recordings, strict=True):
        name = stem if stems.count(stem) == 1 else readable(f"{path.absolute().parent.name}_{stem}")
        if any(name == other.name for other in files):
            raise PrivkfError(f"{path}: is given twice, or is named as another file is; rename it")
        surveys = survey_records(recording.name, recording.records())
        files.append(FlightFile(name, recording, surveys))
    return files


def set_clocks(files: Sequence[FlightFile], hints: Hints) -> tuple[list[str], list[str]]:
    """Set each `shift`. Give notes, and besides the doubts that only a draft has to mention."""
    given = {_named(files, name).name: seconds for name, seconds in hints.clock_offsets}
    for file in files:
        file.shift = round(given.get(file.name, 0) * NANOSECONDS)
    base = min(files, key=lambda file: _rank_as_clock(file, hints.clock_of))
    origin, track = base.span[0], base.clearest
    reference = None
    if track and track.measures == POSITION:
        reference = base.series(track, origin - base.shift)
    notes, doubts = [], []
    for file in files:
        if file is base or file.name in given or file.continues(base):
            continue
        track = file.clearest
        offset = (
            clock_offset(reference, file.series(track, origin)) if reference and track else None
        )
        name, base_name = printable(file.name), printable(base.name)
        cure = f"--clock-offset {name}=SECONDS sets what is added to its times"
        unclear = (
            f"the motion does not show the offset between the clocks of {name} and {base_name}"
        )
        if offset:
            file.shift = round(offset * NANOSECONDS)
            notes.append(
                f"by the motion, {name} needs {offset:+.3f} s to match {base_name}; {cure}"
            )
        elif offset is None and not file.overlaps(base):
            notes.append(f"{unclear}, and their times do not overlap; {cure}")
        elif offset is None and track:
            doubts.append(f"{unclear}, so it is taken to be 0; {cure}")
    return notes, doubts


def name_tracks(files: Sequence[FlightFile]) -> None:
    """A file without topics lends its name. So does one whose track another has at that time."""
    for place, file in enumerate(files):
        own_topics = {track.topic for track in file.surveys}
        rivals = [each for each in files[:place] if each.overlaps(file)]
        taken = {track for each in rivals for track in each.tracks.values()}
        for track in file.surveys:
            is_whole_file = len(own_topics) == 1 or track.topic == TABLE_TOPIC
            if not file.recording.names_topics and is_whole_file:
                file.topics[track.topic] = f"/{file.name}"
            elif not file.recording.names_topics or track in taken:
                file.topics[track.topic] = f"/{file.name}/{track.topic.lstrip('/')}"
        is_lone = len(file.surveys) == 1 and not file.recording.names_topics
        for track in file.surveys:
            topic = file.topics.get(track.topic, track.topic)
            file.tracks[track] = Track(topic, None if is_lone else track.body, track.measures)


def _named(files: Sequence[FlightFile], name: str) -> FlightFile:
    for file in files:
        if words_of(name) in (words_of(file.name), words_of(Path(file.recording.name).name)):
            return file
    names = printable(", ".join(file.name for file in files), 400)
    raise PrivkfError(f"--clock-offset: no file is named '{printable(name)}'; there are {names}")


def _rank_as_clock(file: FlightFile, wanted: str | None) -> tuple[bool, ...]:
    track = file.clearest
    has_positions = track is not None and track.measures == POSITION
    is_wanted = wanted is not None and words_of(wanted) == words_of(file.name)
    return not has_positions, not is_wanted, not file.recording.is_bag
