"""Write a draft as a commented deployment file."""

import json
import math
import re
import textwrap
from dataclasses import dataclass
from typing import Any

from privkf_ros.deployment.settings import RANGE
from privkf_ros.replay.drafting.sensors import DraftSensor
from privkf_ros.text import printable

VEHICLE = "base_link"
_LATE = 0.7  # seconds: beyond this, the default `max_delay` is too tight
_DELAY_MARGIN, _MAX_DELAY = 0.5, 30  # seconds
_MAX_RATE = 50  # Hz
_REMARKS = {
    "datum": "the origin of east, north and up; it is public",
    "room": "metres around the anchors' centre in which the vehicle flew",
}


@dataclass(frozen=True)
class Draft:
    """The first sensor is the reference. `top` has `frame`, and perhaps `datum` and `room`."""

    source: str
    sensors: list[DraftSensor]
    top: dict[str, Any]
    lateness: float  # seconds, of the latest sensor in force
    notes: list[str]
    footnotes: list[str]


def draft_text(draft: Draft) -> str:
    """Sensors that are not in force become comments."""
    sensors, best = draft.sensors, draft.sensors[0]
    in_force = [sensor for sensor in sensors if sensor.is_in_force]
    source = printable(draft.source, 200)
    lines = [
        f"# Drafted by privkf init from {source}. Check it before you fly on it.",
        *_comment(_about_its_std(best)),
        *(line for note in draft.notes for line in _comment(f"Note: {note}.")),
        *_top(in_force, draft.top, draft.lateness),
        "sensors:",
        *(f"  {line}" for sensor in in_force for line in _entry(sensor)),
    ]
    if others := [sensor for sensor in sensors if not sensor.is_in_force]:
        lines.append("  # Uncomment those that see the same vehicle. One in another frame needs")
        lines.append("  # `transform`.")
        lines += [f"  # {line}" for sensor in others for line in _entry(sensor)]
    if best.figures.has_attitude and best.track.measures != RANGE:
        lines.append(f"# orientation: {best.name}  # reveals its attitude to the query")
    lines += [line for footnote in draft.footnotes for line in _comment(footnote)]
    return "\n".join(lines) + "\n"


def _about_its_std(best: DraftSensor) -> str:
    if best.is_doubted:
        return (
            f"Either {best.name} or another track may be off, so both get the error between them."
        )
    if max(best.figures.stated_std) > best.jitter:
        return f"The `std` of {best.name} is what the recording states."
    return f"The `std` of {best.name} is only its jitter; raise it if it drifts or lags."


def _top(in_force: list[DraftSensor], top: dict[str, Any], lateness: float) -> list[str]:
    anchors = sum(sensor.figures.rate for sensor in in_force if sensor.track.measures == RANGE)
    fastest = max(anchors, *(sensor.figures.rate for sensor in in_force))
    rate = min(_MAX_RATE, max(1, round(fastest)))
    lines = [
        "version: 1",
        "protocol: sensors",
        "verify: true  # publish only what the aggregator has proved",
        f"rate: {rate}  # filter steps per second",
        f"frame: {_value(top['frame'])}",
        f"child_frame: {VEHICLE}",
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
