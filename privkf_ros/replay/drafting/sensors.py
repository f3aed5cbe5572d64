"""The sensors of a draft, as each track alone describes its own."""

import re
from dataclasses import dataclass, field
from typing import Any

from privkf_ros.deployment.settings import (
    DEFAULT_MAX_SPEED,
    METRES_PER_UNIT,
    POSITION,
    RANGE,
    VELOCITY,
)
from privkf_ros.recordings.length_unit import judge_length
from privkf_ros.recordings.survey import Surveys, TrackSurvey
from privkf_ros.recordings.tracks import Recording, Track, is_setpoint, ros_topic
from privkf_ros.replay.drafting.entries import horizontal_axes, jitter, sensor_names, speed_limit
from privkf_ros.sensing.messages.poses import TF_TYPES
from privkf_ros.stamps import NANOSECONDS

_ALIKE_STDS = 3  # axes whose stds are within this factor get one number


@dataclass
class DraftSensor:
    """One entry. `remarks` go beside their keys, and `comments` below them all."""

    name: str
    track: Track
    figures: TrackSurvey
    type_name: str
    keys: dict[str, Any]
    remarks: dict[str, str] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    is_in_force: bool = False
    is_of_one_system: bool = True  # with the other bodies on its topic

    @property
    def is_on_tf(self) -> bool:
        return self.type_name in TF_TYPES

    @property
    def is_odometry(self) -> bool:
        """Whether it is in a frame that REP-105 lets drift."""
        return any("odom" in (frame or "") for frame in self.figures.frames)

    def set(self, key: str, value: Any, remark: str = "") -> None:
        self.keys[key] = value
        self.remarks[key] = remark

    def set_std(self, stds: list[float], remark: str) -> None:
        """One number lets the three axes share a ciphertext, which is much faster."""
        self.keys.pop("fallback_std", None)
        rounded = [float(f"{std:.2g}") for std in stds]
        are_alike = max(rounded) < _ALIKE_STDS * min(rounded)
        self.set("std", max(rounded) if are_alike else rounded, remark)

    def shares_frame_with(self, other: "DraftSensor") -> bool:
        """Tell whether one system sees both, so that no transform can lie between them."""
        ours, theirs = self.track.topic.split("/"), other.track.topic.split("/")
        if not self.is_of_one_system:  # a table's bodies may be sensors
            ours, theirs = [str(self.track)], [str(other.track)]
        if (self.type_name, self.figures.frames) != (other.type_name, other.figures.frames):
            return False
        is_numbered = [re.sub(r"\d", "", p) for p in ours] == [re.sub(r"\d", "", p) for p in theirs]
        is_equally_deep = len(ours) == len(theirs) > 3
        is_below_one = is_equally_deep and ours[1] == theirs[1] and ours[-1] == theirs[-1]
        return is_numbered or is_below_one


def draft_sensors(recording: Recording, surveys: Surveys) -> list[DraftSensor]:
    """List them with the best track of positions first."""
    sensors = [_sensor(recording, surveys, track) for track in surveys]
    sensors.sort(
        key=lambda s: (
            (POSITION, VELOCITY, RANGE).index(s.track.measures),
            not s.figures.moves or s.track.measures == RANGE,
            is_setpoint(str(s.track)),
            not s.figures.travels or s.track.measures == RANGE,
            s.is_on_tf and s.track.body == "odom",  # a localiser's correction, not a vehicle
            s.is_odometry,
            s.figures.is_second_choice,
            max(jitter(s.figures, _scale(s))) if s.track.measures == POSITION else 0.0,
            s.is_on_tf,
            str(s.track),
        )
    )
    names = sensor_names(sensor.track for sensor in sensors)
    taken = set(names.values())
    for sensor in sensors:
        sensor.name = names[sensor.track]
        if sensor.track.measures == VELOCITY or (
            sensor.name.startswith("mocap") and sensor.is_odometry
        ):
            stem = re.sub(r"_\d+$", "", sensor.name).replace("mocap", "odom")
            if sensor.track.measures == VELOCITY:
                stem += f"_{VELOCITY}"
            if stem not in taken:
                sensor.name = stem
            taken.add(stem)
    return sensors


def _scale(sensor: DraftSensor) -> float:
    return METRES_PER_UNIT["mm"] if sensor.keys.get("units") == "mm" else 1.0


def _sensor(recording: Recording, surveys: Surveys, track: Track) -> DraftSensor:
    figures = surveys[track]
    unit = judge_length(recording, surveys, track)
    scale = METRES_PER_UNIT["mm"] if unit.is_millimetres else 1.0
    type_name = recording.types.get(track.topic, "")
    sensor = DraftSensor("", track, figures, type_name, {"topic": ros_topic(track.topic)})
    sensor.is_of_one_system = bool(recording.types) or recording.is_of_one_system
    beside = [
        other for other in surveys if (other.topic, other.measures) == (track.topic, track.measures)
    ]
    if not recording.names_topics and track.body and len(beside) > 1:  # as `privkf play` names it
        sensor.set("topic", ros_topic(f"{track.topic}/{track.body}"))
    if track.measures != POSITION:
        sensor.set("measures", track.measures)
    remark = "m/s" if track.measures == VELOCITY else "metres"
    if figures.has_covariance:
        remark += "; or `message` for its own covariance"
    stds = jitter(figures, scale)
    sensor.set_std(stds[:1] if track.measures == RANGE else stds[:3], remark)
    if figures.is_geodetic and figures.has_covariance:  # its jitter is far below its error
        sensor.set("fallback_std", sensor.keys["std"], "metres")
        sensor.set("std", "message", "the receiver's own covariance")
    if track.body:
        sensor.keys["body"] = track.body
    sensor.keys |= horizontal_axes(track, figures)
    if unit.reason:
        sensor.set("units", "mm" if unit.is_millimetres else "m", f"a guess: {unit.reason}")
    up = "-z" if figures.is_z_down else recording.up
    if up not in (None, "z") and track.measures != RANGE and not figures.is_geodetic:
        sensor.set("up", up, "this format's default")
    if track.measures == POSITION and (limit := speed_limit(figures, scale)) > DEFAULT_MAX_SPEED:
        sensor.set("max_speed", limit, "m/s")
    if figures.offset is None:
        sensor.set("stamps", "receive", "its messages have none")
    elif abs(figures.offset) > NANOSECONDS:
        sensor.comments.append(
            f"Its stamps are {figures.offset / NANOSECONDS:.0f} s before receive time."
        )
    return sensor
