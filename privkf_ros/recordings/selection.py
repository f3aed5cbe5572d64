"""Find the track that a user means, or list the choices."""

import shlex
from collections.abc import Collection

from privkf_ros.deployment.settings import POSITION, RANGE, SensorSettings
from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.survey import Surveys, shortened, unused_topics
from privkf_ros.recordings.tracks import TABLE_TOPIC, Recording, Track, ros_topic, words_of
from privkf_ros.sensing.messages.poses import matches_body
from privkf_ros.text import printable

_MAX_LISTED = 20
_RANGE_WORDS = {"range", "ranges", "ranging", "distance", "dist", "uwb"}


def fitting_tracks(
    recording: Recording, tracks: Collection[Track], topic: str | None, body: str | None
) -> list[Track]:
    """List the tracks that fit. In a file that names no topics, any topic fits."""
    found = list(tracks)
    if topic is not None:
        on_topic = _on_topic(recording, found, topic)
        if on_topic or recording.names_topics:
            found = on_topic
    if body is None:
        return found
    fitting = [track for track in found if matches_body(body, track.body)]
    named = [track for track in fitting if track.body] or [
        track for track in found if _spell_alike(body, track.body or recording.lone_body)
    ]
    in_topic = [track for track in fitting if body in track.topic.split("/")]
    # A topic without bodies is one body, if it is the only topic in question.
    return named or in_topic or (fitting if topic is not None else [])


def first_choices(surveys: Surveys, tracks: Collection[Track]) -> list[Track]:
    """Leave out those that are picked only where there is no other."""
    return [track for track in tracks if not surveys[track].is_second_choice] or list(tracks)


def select_track(
    recording: Recording,
    surveys: Surveys,
    topic: str | None,
    body: str | None,
    asker: SensorSettings | None = None,
) -> Track:
    """Give the one track that fits. `asker` is the sensor that wants it, if no flag does."""
    measures = asker.input.measures if asker else POSITION
    tracks = [track for track in surveys if track.measures == measures]
    found = first_choices(surveys, fitting_tracks(recording, tracks, topic, body))
    if asker and measures == RANGE and body is None and len(found) > 1:
        found = _named_after(asker, found) or found
    if len(found) == 1:
        return found[0]
    wanted = " and ".join(
        f"{key} {printable(value)}" for key, value in (("topic", topic), ("body", body)) if value
    )
    kind = "pose" if measures == POSITION else measures
    problem = f"has {len(found)} {kind} tracks" if found else f"has no {kind} track"
    if wanted:
        problem += f" with {wanted}"
    if asker:
        problem += f", for sensor {asker.name}"
    if tracks:
        problem += f"; choose one of: {_choices(found or tracks, as_flags=asker is None)}"
    elif kinds := sorted({track.measures for track in surveys}):
        problem += f"; its tracks need a deployment with `measures: {' or '.join(kinds)}`"
        problem += ", which privkf init drafts"
    if not found:
        problem += unused_topics(recording, surveys)
    raise PrivkfError(f"{recording.name}: {problem}")


def select_named(recording: Recording, surveys: Surveys, name: str) -> Track:
    """Give the track of positions that has this topic or this body, or is `TOPIC:BODY`."""
    tracks = [track for track in surveys if track.measures == POSITION]
    topic, _, body = name.partition(":")
    is_topic = bool(_on_topic(recording, tracks, topic))
    is_body = any(track.body == name for track in tracks)
    is_like_body = any(_spell_alike(name, track.body or recording.lone_body) for track in tracks)
    if is_body or (is_like_body and not is_topic):
        return select_track(recording, surveys, None, name)
    if not is_topic:
        names = printable(", ".join(sorted({each.body or each.topic for each in tracks})), 400)
        raise PrivkfError(
            f"{recording.name}: has no topic or body '{printable(name)}'; it has {names or 'none'}"
        )
    return select_track(recording, surveys, topic, body or None)


def _on_topic(recording: Recording, tracks: list[Track], topic: str) -> list[Track]:
    """A bag may have names that ROS 2 forbids. Those go by the name under which they are played."""
    topic = recording.other_topics.get(f"/{topic.lstrip('/')}", topic)
    return [track for track in tracks if track.topic.lstrip("/") == topic.lstrip("/")] or [
        track for track in tracks if ros_topic(track.topic).lstrip("/") == topic.lstrip("/")
    ]


def _spell_alike(wanted: str, name: str | None) -> bool:
    return name is not None and words_of(wanted) == words_of(name) != []


def _named_after(sensor: SensorSettings, columns: list[Track]) -> list[Track]:
    """Find the column that is called as the sensor is, or as its topic ends."""

    def stem(name: str) -> list[str]:
        return [word for word in words_of(name) if word not in _RANGE_WORDS] or words_of(name)

    names = sensor.input.topic, sensor.input.topic.rpartition("/")[2], sensor.name
    fitting = ([t for t in columns if stem(t.body or "") == stem(name)] for name in names)
    return next(filter(None, fitting), [])


def _choices(tracks: Collection[Track], *, as_flags: bool) -> str:
    def spell(track: Track) -> str:
        if not as_flags:
            return str(track)
        flags = []
        if track.topic != TABLE_TOPIC or not track.body:
            flags += ["--topic", track.topic]
        if track.body:
            flags += ["--body", track.body]
        return printable(shlex.join(flags), 200)

    return " | ".join(shortened(sorted(map(spell, tracks)), _MAX_LISTED))
