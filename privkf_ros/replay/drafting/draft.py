"""Write a commented deployment."""

import json
import math
import re
import textwrap
from typing import Any

from privkf_ros.deployment.settings import POSITION, RANGE, VELOCITY
from privkf_ros.recordings.length_unit import degrees_doubt
from privkf_ros.recordings.survey import Surveys, unused_topics
from privkf_ros.recordings.tracks import Recording
from privkf_ros.replay.drafting.calibration import Calibration
from privkf_ros.replay.drafting.sensors import DraftSensor, draft_sensors
from privkf_ros.text import printable

_VEHICLE = "base_link"
_LATE = 0.7  # seconds: beyond this, the default `max_delay` is too tight
_DELAY_MARGIN, _MAX_DELAY = 0.5, 30  # seconds
_MAX_RATE = 50  # Hz
_REMARKS = {
    "datum": "the origin of east, north and up; it is public",
    "room": "metres around the anchors' centre in which the vehicle flew",
}


def draft_deployment(source: str, recording: Recording, surveys: Surveys) -> tuple[str, list[str]]:
    """Give the file's text, and what has been guessed."""
    sensors = draft_sensors(recording, surveys)
    best = sensors[0]
    top = _datum(sensors)
    if fault := best.figures.time_fault:
        recording.note(fault)
    best.is_in_force = True
    lateness = 0.0
    if best.track.measures == POSITION:
        calibration = Calibration(recording, sensors, top)
        calibration.run()
        lateness = calibration.lateness
        top = top | {"room": calibration.room}
        for doubt in calibration.doubts:
            recording.note(doubt)
    else:
        for sensor in sensors:
            sensor.is_in_force = sensor is best or sensor.track.measures == RANGE
    # A pose's own velocity is worth a mention only where it is of use.
    sensors = [
        sensor
        for sensor in sensors
        if sensor.is_in_force
        or sensor.track.measures != VELOCITY
        or sensor.track._replace(measures=POSITION) not in surveys
    ]
    in_force = [sensor for sensor in sensors if sensor.is_in_force]
    notes = _notes(recording, in_force)
    lines = [
        f"# Drafted by privkf init from {printable(source, 200)}. Check it before you fly on it.",
        f"# The `std` of {best.name} is its jitter from sample to sample; raise it if it drifts or "
        "lags.",
        *(line for note in notes for line in _comment(f"Note: {note}.")),
        *_top(best, in_force, top, lateness),
        "sensors:",
        *(f"  {line}" for sensor in in_force for line in _entry(sensor)),
    ]
    if others := [sensor for sensor in sensors if not sensor.is_in_force]:
        lines.append("  # Uncomment those that see the same vehicle. One in another frame needs")
        lines.append("  # `transform`.")
        lines += [f"  # {line}" for sensor in others for line in _entry(sensor)]
    if best.figures.has_attitude and best.track.measures != RANGE:
        lines.append(f"# orientation: {best.name}  # reveals its attitude to the query")
    if unused := unused_topics(recording, surveys):
        lines += _comment(f"Topics {unused.removeprefix('; ')}")
    return "\n".join(lines) + "\n", notes


def _datum(sensors: list[DraftSensor]) -> dict[str, Any]:
    """It is public, so it is near the first fix, and not at it."""
    fixes = (sensor.figures.first_fix for sensor in sensors)
    if (fix := next(filter(None, fixes), None)) is None:
        return {}
    longitude = (fix[1] + 180) % 360 - 180
    return {"datum": [round(fix[0], 3), round(longitude, 3), round(fix[2], -1) + 0.0]}


def _notes(recording: Recording, in_force: list[DraftSensor]) -> list[str]:
    notes = list(recording.notes)
    for sensor in in_force:
        notes += degrees_doubt(sensor.track, sensor.figures)
        if remark := sensor.remarks.get("units"):
            notes.append(f"{sensor.name}: {remark.removeprefix('a guess: ')}; check `units`")
    if any(s.track.measures == RANGE and "anchor" not in s.keys for s in in_force):
        notes.append("no track of positions shows where the anchors are; fill in each `anchor`")
    return notes


def _top(
    best: DraftSensor, in_force: list[DraftSensor], top: dict[str, Any], lateness: float
) -> list[str]:
    anchors = sum(sensor.figures.rate for sensor in in_force if sensor.track.measures == RANGE)
    fastest = max(anchors, *(sensor.figures.rate for sensor in in_force))
    rate = min(_MAX_RATE, max(1, round(fastest)))
    # The others are fitted to the best one's own numbers, so TF must not move those.
    frame = next(iter(best.figures.frames)) if len(in_force) > 1 else None
    is_usable = frame and frame != _VEHICLE and re.fullmatch(r"[^\s/]\S{0,199}", frame)
    lines = [
        "version: 1",
        "protocol: sensors",
        "verify: true  # publish only what the aggregator has proved",
        f"rate: {rate}  # filter steps per second",
        f"frame: {_value(frame if is_usable else 'map')}",
        f"child_frame: {_VEHICLE}",
        *(f"{key}: {top[key]}  # {remark}" for key, remark in _REMARKS.items() if top.get(key)),
    ]
    if lateness > _LATE:
        max_delay = min(math.ceil(lateness + _DELAY_MARGIN), _MAX_DELAY)
        lines.append(f"max_delay: {max_delay}  # seconds")
    return [
        *lines,
        "model:",
        "  type: constant_velocity",
        "  process_noise: 4.0  # m^2/s^3; raise it for an agile vehicle",
    ]


def _entry(sensor: DraftSensor) -> list[str]:
    figures = sensor.figures
    facts = [sensor.type_name, f"{figures.rate:.0f} Hz"]
    if not figures.moves:
        facts.append("never moves")
    lines = [f"{_value(sensor.name)}:  # {printable(', '.join(filter(None, facts)), 200)}"]
    for key, value in sensor.keys.items():
        text = _quoted(value) if key == "body" else _value(value)
        if remark := sensor.remarks.get(key):
            text += f"  # {remark}"
        lines.append(f"  {key}: {text}")
    if sensor.track.measures == RANGE and "anchor" not in sensor.keys:
        lines.append("  anchor: [x, y, z]  # fill in where it is, in metres")
    return lines + [f"  {line}" for comment in sensor.comments for line in _comment(comment)]


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_value(each)}" for key, each in value.items()) + "}"
    is_plain = isinstance(value, str) and re.fullmatch(r"-?[/A-Za-z_][\w/]*", value, re.ASCII)
    if is_plain and value.lower() not in ("true", "false", "null"):
        return str(value)
    return _quoted(value)


def _quoted(value: Any) -> str:
    """YAML reads the two halves of an escaped emoji apart."""
    return json.dumps(value, ensure_ascii=not str(value).isprintable())


def _comment(text: str) -> list[str]:
    return [
        f"# {line}" for line in textwrap.wrap(printable(text, 3000), 92, break_on_hyphens=False)
    ]
