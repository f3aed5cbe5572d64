"""The sensors of a draft, as each track alone describes its own."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from privkf_ros.deployment.settings import (
    DEFAULT_MAX_SPEED,
    METRES_PER_UNIT,
    POSITION,
    RANGE,
    VELOCITY,
)
from privkf_ros.recordings.length_unit import judge_length
from privkf_ros.recordings.survey import Surveys, TrackSurvey, recorder_ahead
from privkf_ros.recordings.tracks import Recording, Track, ros_topic
from privkf_ros.replay.drafting.entries import horizontal_axes, jitter, sensor_names, speed_limit
from privkf_ros.sensing.messages.poses import TF_TYPES
from privkf_ros.stamps import NANOSECONDS

_RECEIVERS_ERRORS_LAST = 30  # seconds
_ALIKE_STDS = 3  # axes whose stds are within this factor get one number


@dataclass
class DraftSensor:
    """One entry. `remarks` go beside their keys, and `comments` below them all."""

    name: str
    file: Recording
    track: Track
    figures: TrackSurvey
    type_name: str
    keys: dict[str, Any]
    remarks: dict[str, str] = field(default_factory=dict)
    comments: list[str] = field(default_factory=list)
    is_in_force: bool = False
    is_doubted: bool = False  # as the reference
    jitter: float = 0.0  # metres, or m/s, on its noisiest axis

    @property
    def is_on_tf(self) -> bool:
        return self.type_name in TF_TYPES

    @property
    def is_exported(self) -> bool:
        """Whether a motion-capture system has written its file."""
        return self.file.is_of_one_system and not self.figures.is_geodetic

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

    def set_errors(self, stds: Sequence[float], correlation_time: float) -> None:
        """Take what a fit has left over. A receiver may know of a bias that the fit has hidden."""
        unit = "m/s" if self.track.measures == VELOCITY else "metres"
        if self.figures.is_geodetic:
            stds = list(map(max, stds, self.figures.stated_std))
        self.set_std(list(stds), f"{unit}: the error in data that the fit had not seen")
        self.keys.pop("correlation_time", None)
        if correlation_time:
            seconds = float(f"{correlation_time:.2g}")
            self.set("correlation_time", seconds, "seconds for which that error lasts")

    def shares_frame_with(self, other: "DraftSensor") -> bool:
        """Tell whether one system sees both, so that no transform can lie between them."""
        ours, theirs = self.track.topic.split("/"), other.track.topic.split("/")
        if self.file is not other.file and not self.type_name:
            return False
        if not (self.type_name or self.file.is_of_one_system):  # a table's bodies may be sensors
            ours, theirs = [str(self.track)], [str(other.track)]
        if (self.type_name, self.figures.frames) != (other.type_name, other.figures.frames):
            return False
        is_numbered = [re.sub(r"\d", "", p) for p in ours] == [re.sub(r"\d", "", p) for p in theirs]
        is_equally_deep = len(ours) == len(theirs) > 3
        is_below_one = is_equally_deep and ours[1] == theirs[1] and ours[-1] == theirs[-1]
        return is_numbered or is_below_one


def name_sensors(sensors: Sequence[DraftSensor]) -> None:
    """The earlier ones get the plainer names."""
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


def rounded(values: Any, digits: int = 4) -> list[float]:
    """Give numbers as a draft has them."""
    return [round(float(value), digits) + 0.0 for value in values]


def draft_sensor(recording: Recording, surveys: Surveys, track: Track) -> DraftSensor:
    """Give one that has no name yet."""
    file = recording.part_of(track)
    figures = surveys[track]
    unit = judge_length(recording, surveys, track)
    scale = METRES_PER_UNIT["mm"] if unit.is_millimetres else 1.0
    type_name = recording.types.get(track.topic, "")
    sensor = DraftSensor("", file, track, figures, type_name, {"topic": ros_topic(track.topic)})
    beside = [
        other for other in surveys if (other.topic, other.measures) == (track.topic, track.measures)
    ]
    if not file.names_topics and track.body and len(beside) > 1:  # as `privkf play` names it
        sensor.set("topic", ros_topic(f"{track.topic}/{track.body}"))
    if track.measures != POSITION:
        sensor.set("measures", track.measures)
    _set_noise(sensor, scale)
    if figures.anchor is not None:
        sensor.set("anchor", rounded(np.multiply(figures.anchor, scale)), "as the file states")
    if track.body:
        sensor.keys["body"] = track.body
    sensor.keys |= horizontal_axes(track, figures)
    if unit.reason:
        sensor.set("units", "mm" if unit.is_millimetres else "m", f"a guess: {unit.reason}")
    up = "-z" if figures.is_z_down else file.up
    if up not in (None, "z") and track.measures != RANGE and not figures.is_geodetic:
        sensor.set("up", up, "this format's default")
    if track.measures == POSITION and (limit := speed_limit(figures, scale)) > DEFAULT_MAX_SPEED:
        sensor.set("max_speed", limit, "m/s")
    if figures.offset is None:
        sensor.set("stamps", "receive", "its messages have none")
    elif recorder_ahead([figures]):
        sensor.comments.append(
            f"Its stamps are {figures.offset / NANOSECONDS:.0f} s before receive time."
        )
    return sensor


def _set_noise(sensor: DraftSensor, scale: float) -> None:
    figures, measures = sensor.figures, sensor.track.measures
    stds = jitter(figures, scale)
    sensor.jitter = max(stds)
    remark = "m/s" if measures == VELOCITY else "metres"
    if any(stated := [std * scale for std in figures.stated_std]):
        stds = list(map(max, stds, stated))
        remark += ", as it states" if max(stated) > sensor.jitter else ""
        remark += "; or `message` for each sample's own"
    sensor.set_std(stds[:1] if measures == RANGE else stds, remark)
    if figures.is_geodetic:
        if figures.has_covariance:
            sensor.set("fallback_std", sensor.keys["std"], "metres")
            sensor.set("std", "message", "the receiver's own covariance")
        sensor.set(
            "correlation_time", _RECEIVERS_ERRORS_LAST, "seconds, as is usual for a receiver"
        )
