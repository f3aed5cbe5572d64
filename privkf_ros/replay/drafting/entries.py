"""What a track alone says of the sensor that reads it."""

import re
from collections.abc import Iterable
from typing import Any

from privkf_ros.deployment.settings import DEFAULT_MAX_SPEED, MAX_STD, POSITION, RANGE
from privkf_ros.recordings.survey import MIN_ESTIMATED_STD, TrackSurvey
from privkf_ros.recordings.tracks import Track

_FILLERS = {"pose", "poses", "position", "odom", "odometry", "query", "aggregator"}
NO_SPEED_LIMIT = 1e12  # m/s
_SPEED_MARGIN = 3  # times the track's top speed
_MAX_STEM = 48  # characters, which leaves a party's name room for a prefix and a number


def sensor_names(tracks: Iterable[Track]) -> dict[Track, str]:
    """Make a different party name for each track."""
    names: dict[Track, str] = {}
    for track in tracks:
        words = re.findall(r"[a-z0-9]+", f"{track.topic} {track.body or ''}".lower())
        if track.measures == RANGE and len(words) > 1 and words[0] == RANGE:
            words = words[1:]
        stem = "_".join(word for word in words if word not in _FILLERS)[-_MAX_STEM:].strip("_")
        if not stem[:1].isalpha():
            stem = f"mocap_{stem}".strip("_")
        name = stem
        number = 1
        while name in names.values():
            number += 1
            name = f"{stem}_{number}"
        names[track] = name
    return names


def jitter(figures: TrackSurvey, scale: float) -> list[float]:
    """Give each axis's noise from sample to sample, in metres."""
    stds = (entry * scale for entry in figures.std())
    return [float(f"{min(max(std, MIN_ESTIMATED_STD), MAX_STD):.2g}") for std in stds]


def speed_limit(figures: TrackSurvey, scale: float) -> float:
    """Give a `max_speed` that leaves the track's own motion alone."""
    limit = float(f"{_SPEED_MARGIN * figures.top_speed() * scale:.2g}")
    return min(max(DEFAULT_MAX_SPEED, limit), NO_SPEED_LIMIT)


def horizontal_axes(track: Track, figures: TrackSurvey) -> dict[str, Any]:
    """Give `axes` for a receiver that states no height."""
    return {"axes": "xy"} if track.measures == POSITION and not figures.has_height else {}
