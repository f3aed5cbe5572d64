"""Draft a commented deployment from surveyed tracks."""

import json
import re
from collections.abc import Mapping

from privkf_ros.deployment.sensor_section import TOPIC_PATTERN
from privkf_ros.deployment.settings import DEFAULT_MAX_SPEED
from privkf_ros.recordings.survey import MIN_ESTIMATED_STD, TrackSurvey
from privkf_ros.recordings.tracks import TABLE_TOPIC, Track
from privkf_ros.sensing.cleaning import LOOKS_LIKE_MILLIMETRES
from privkf_ros.stamps import NANOSECONDS
from privkf_ros.text import printable

_FILLERS = {"pose", "poses", "position", "odom", "odometry", "query", "aggregator"}


def draft_deployment(
    source: str, tracks: Mapping[Track, TrackSurvey], types: Mapping[str, str], up: str | None
) -> str:
    """Give the file's text. Only the best track is in force, as others may be other vehicles."""
    ranked = sorted(tracks, key=lambda t: (not tracks[t].moves, max(tracks[t].std()), str(t)))
    names = sensor_names(ranked)
    best = ranked[0]
    lines = [
        f"# Drafted by privkf init from {printable(source, 200)}. Check it before you fly on it.",
        "# `std` is the jitter from sample to sample; raise it for a sensor that drifts or lags.",
        "version: 1",
        "protocol: sensors",
        f"rate: {min(50, max(1, round(tracks[best].rate)))}  # filter steps per second",
        "frame: map",
        "child_frame: base_link",
        "model:",
        "  type: constant_velocity",
        "  process_noise: 4.0  # m^2/s^3; raise it for an agile vehicle",
        "sensors:",
    ]
    for track in ranked:
        entry = _sensor(names[track], track, tracks[track], types.get(track.topic), up)
        if track == ranked[min(1, len(ranked) - 1)] != best:
            lines.append(
                "  # Uncomment those that see the same vehicle. One in another frame needs"
            )
            lines.append("  # `transform`.")
        lines += [("  " if track == best else "  # ") + line for line in entry]
    if tracks[best].has_attitude:
        lines.append(f"# orientation: {names[best]}  # reveals its attitude to the query")
    return "\n".join(lines) + "\n"


def sensor_names(tracks: list[Track]) -> dict[Track, str]:
    """Make a different party name for each track."""
    names: dict[Track, str] = {}
    for track in tracks:
        words = re.findall(r"[a-z0-9]+", f"{track.topic} {track.body or ''}".lower())
        stem = "_".join(word for word in words if word not in _FILLERS)[-48:].strip("_")
        stem = stem if stem[:1].isalpha() else f"mocap_{stem}".strip("_")
        name, number = stem, 1
        while name in names.values():
            number += 1
            name = f"{stem}_{number}"
        names[track] = name
    return names


def speed_limit(figures: TrackSurvey, scale: float = 1.0) -> float:
    """Give a `max_speed` that leaves the track's own motion alone."""
    return max(DEFAULT_MAX_SPEED, float(f"{3 * figures.top_speed() * scale:.2g}"))


def _sensor(
    name: str, track: Track, figures: TrackSurvey, type_name: str | None, up: str | None
) -> list[str]:
    low, high = LOOKS_LIKE_MILLIMETRES
    in_millimetres = figures.scale is None and low < figures.size < high
    in_millimetres = in_millimetres and (figures.top_speed() > 50 or max(figures.std()) > 0.02)
    scale = 0.001 if in_millimetres else 1.0
    std = [float(f"{max(entry * scale, MIN_ESTIMATED_STD):.2g}") for entry in figures.std()]
    facts = [type_name, f"{figures.rate:.0f} Hz", None if figures.moves else "never moves"]
    topic = track.topic if re.fullmatch(TOPIC_PATTERN, track.topic) else TABLE_TOPIC
    lines = [
        f"{name}:  # {', '.join(filter(None, facts))}",
        f"  topic: {topic}",
        # One number lets the three axes share a ciphertext, which is much faster.
        f"  std: {max(std) if max(std) < 3 * min(std) else std}  # metres"
        + "; or `message` for its own covariance" * figures.has_covariance,
    ]
    if track.body:
        lines.append(f"  body: {json.dumps(track.body)}")
    if in_millimetres:
        lines.append("  units: mm  # guessed from the size of its values")
    if up not in (None, "z"):
        lines.append(f"  up: {up}  # this format's default")
    if (limit := speed_limit(figures, scale)) > DEFAULT_MAX_SPEED:
        lines.append(f"  max_speed: {limit:g}  # m/s")
    if figures.offset is None:
        lines.append("  stamps: receive  # its messages have none; set `latency` if it lags")
    elif abs(figures.offset) > NANOSECONDS:
        lines.append(
            f"  # Its stamps are {figures.offset / NANOSECONDS:.0f} s before receive time."
        )
    return lines
