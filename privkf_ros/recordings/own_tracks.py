"""Tell privkf's own outputs in a recording from sensors."""

import itertools

from privkf_ros.deployment.settings import POSITION
from privkf_ros.recordings.survey import Surveys
from privkf_ros.recordings.tracks import Recording, Track
from privkf_ros.sensing.frames import own_outputs

_OUR_TOPICS = "/privkf/"
_COMPARED = 2000  # samples of an output, from its start
_LEAST_EQUAL = 2


def own_tracks(recording: Recording, surveys: Surveys) -> set[Track]:
    """They are below `privkf`, or a query has announced them, or they repeat such a track."""
    topics: set[str] = set()
    edges: set[tuple[str | None, str | None]] = set()
    announcing = [t for t, kind in recording.frame_topics.items() if kind == own_outputs.TYPE]
    for each in recording.messages(announcing):
        if announced := own_outputs.OwnOutputs.from_json(each.message.data):
            topics.update(announced.topics)
            edges.update(announced.transforms)
    own = {
        track
        for track, figures in surveys.items()
        if _OUR_TOPICS in f"/{track.topic}"
        or track.topic in topics
        or any((frame, track.body) in edges for frame in figures.frames)
    }
    return own | _copies(recording, surveys, own)


def _copies(recording: Recording, surveys: Surveys, own: set[Track]) -> set[Track]:
    """No sensor's reading equals an estimate to the last bit."""
    estimates = [t for t in own if t.measures == POSITION and "/replay/" not in t.topic]
    if not estimates:
        return set()
    first = list(itertools.islice(recording.records(estimates), _COMPARED))
    published = {tuple(record.sample.values) for record in first if any(record.sample.values)}
    others = [track for track in surveys if track.measures == POSITION and track not in own]
    equal: dict[Track, set[object]] = {track: set() for track in others}
    for record in recording.records(others):
        if record.received > first[-1].received:
            break
        if (values := tuple(record.sample.values)) in published:
            equal[record.track].add(values)
    copies = {track[:2] for track, found in equal.items() if len(found) >= _LEAST_EQUAL}
    return {track for track in surveys if track[:2] in copies}
