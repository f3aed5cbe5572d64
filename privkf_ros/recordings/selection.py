"""Find the track that a user means, or list the choices."""

import shlex
from collections.abc import Collection

from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.tracks import TABLE_TOPIC, Track
from privkf_ros.sensing.pose_messages import matches_body
from privkf_ros.text import printable

_MAX_LISTED = 20


def fitting_tracks(tracks: Collection[Track], topic: str | None, body: str | None) -> list[Track]:
    """List the tracks that fit. A table that names no topic fits any."""
    found = list(tracks)
    if topic is not None and any(track.topic != TABLE_TOPIC for track in tracks):
        found = [track for track in found if track.topic.lstrip("/") == topic.lstrip("/")]
    if body is not None:
        # A topic without bodies is one body, if it is the only topic in question.
        fitting = [track for track in found if matches_body(body, track.body)]
        named = [track for track in fitting if track.body]
        in_topic = [track for track in fitting if body in track.topic.split("/")]
        found = named or in_topic or (fitting if topic is not None else [])
    return found


def select_track(
    flight: str, tracks: Collection[Track], topic: str | None, body: str | None, asker: str = ""
) -> Track:
    """Give the one track that fits. `asker` is the sensor that wants it, if no flag does."""
    found = fitting_tracks(tracks, topic, body)
    if len(found) == 1:
        return found[0]
    wanted = " and ".join(
        f"{key} {printable(value)}" for key, value in (("topic", topic), ("body", body)) if value
    )
    problem = f"has {len(found)} pose tracks" if found else "has no pose track"
    problem += f" with {wanted}" * bool(wanted) + f", for sensor {asker}" * bool(asker)
    raise PrivkfError(f"{flight}: {problem}; choose one of: {_choices(found or tracks, asker)}")


def select_named(flight: str, tracks: Collection[Track], name: str) -> Track:
    """Give the track that has this topic or this body, or is `TOPIC:BODY`."""
    if any(track.body == name for track in tracks):
        return select_track(flight, tracks, None, name)
    topic, _, body = name.partition(":")
    if not any(track.topic.lstrip("/") == topic.lstrip("/") for track in tracks):
        names = printable(", ".join(sorted({each.body or each.topic for each in tracks})), 400)
        raise PrivkfError(f"{flight}: has no topic or body '{printable(name)}'; it has {names}")
    return select_track(flight, tracks, topic, body or None)


def _choices(tracks: Collection[Track], asker: str) -> str:
    def spell(track: Track) -> str:
        if asker:
            return str(track)
        flags = ["--topic", track.topic] * (track.topic != TABLE_TOPIC or not track.body)
        return printable(shlex.join(flags + ["--body", track.body or ""] * bool(track.body)), 200)

    listed = sorted(map(spell, tracks))
    more = [f"and {len(listed) - _MAX_LISTED} more"] * (len(listed) > _MAX_LISTED)
    return " | ".join(listed[:_MAX_LISTED] + more)
