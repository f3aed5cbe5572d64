"""What a track alone says of the sensor that reads it."""

import re
from collections.abc import Iterable
from typing import Any

from privkf_ros.deployment.settings import DEFAULT_MAX_SPEED, MAX_STD, POSITION, RANGE
from privkf_ros.recordings.survey import MIN_ESTIMATED_STD, TrackSurvey
from privkf_ros.recordings.tracks import Track

_FILLERS = {"pose", "poses", "position", "odom", "odometry", "query", "aggregator"}


def sensor_names(tracks: Iterable[Track]) -> dict[Track, str]:
    """Make a different party name for each track."""
    names: dict[Track, str] = {}
    for track in tracks:
        words = re.findall(r"[a-z0-9]+", f"{track.topic} {track.body or ''}".lower())
        words = (
            words[1:] if track.measures == RANGE and words[:1] == [RANGE] and words[1:] else words
        )
        stem = "_".join(word for word in words if word not in _FILLERS)[-48:].strip("_")
        stem = stem if stem[:1].isalpha() else f"mocap_{stem}".strip("_")
        name, number = stem, 1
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
    return min(max(DEFAULT_MAX_SPEED, float(f"{3 * figures.top_speed() * scale:.2g}")), 1e12)


def level_axes(track: Track, figures: TrackSurvey) -> dict[str, Any]:
    """Give `axes` for a receiver that states no height."""
    return {"axes": "xy"} if track.measures == POSITION and not figures.has_height else {}
