"""Find out along which axes a track of velocities is given, by trying each way to read it."""

import math
from dataclasses import dataclass
from typing import Any

from privkf_ros.deployment.settings import ALONG_BODY, ALONG_FRAME
from privkf_ros.recordings.tracks import Recording, ros_topic
from privkf_ros.replay.drafting.paths import Path, PathReader
from privkf_ros.replay.drafting.sensors import DraftSensor, rounded
from privkf_ros.replay.drafting.velocity_fit import VelocityFit, fit_velocity
from privkf_ros.sensing.messages.readers import IMU

_MAX_IMUS = 3
_LEAST_ATTITUDE_RATE = 5  # Hz
_TRUE_HEADING = 0.1  # radians; a heading that needs less of a turn is the frame's
_NEGLIGIBLE_YAW = 0.01
# A later way has to leave under this share of the error. One that will also hold in the next flight
# may leave this many times as much.
_CLEARLY_BETTER, _WORTH_A_TRUE_HEADING = 0.7, 1.5
_HOLDS_UNTIL_RESTART = (
    "That yaw holds only until the odometry starts again. For other flights, put `attitude_topic` "
    "in the place of `transform`."
)


@dataclass(frozen=True, repr=False)
class Way:
    """The `keys` that say how to read the velocities, and how those then fit."""

    keys: dict[str, Any]
    path: Path
    fit: VelocityFit

    @property
    def has_true_heading(self) -> bool:
        return abs(self.fit.yaw) < _TRUE_HEADING


def best_way(reader: PathReader, sensor: DraftSensor, reference: Path, guess: float) -> Way | None:
    """Give None if no way follows the reference."""
    choices = _choices(reader.recording, sensor, reader.reference)
    paths = reader.read([(sensor.track, sensor.keys | keys) for keys in choices])
    imus, best = imu_topics(reader.recording), None
    for keys, path in zip(choices, paths, strict=True):
        fit = fit_velocity(reference, path, guess) if path else None
        if path is None or fit is None or not fit.follows:
            continue
        way = Way(keys, path, fit)
        if keys.get("along") == ALONG_BODY and not way.has_true_heading:  # no key can turn TF
            continue
        is_compass = keys.get("attitude_topic") in imus and way.has_true_heading
        mends_heading = is_compass and best and not best.has_true_heading
        share = _WORTH_A_TRUE_HEADING if mends_heading else _CLEARLY_BETTER
        if best is None or fit.std < share * best.fit.std:
            best = way
    return best


def set_way(sensor: DraftSensor, way: Way) -> None:
    """Write its keys, and the turn that is left."""
    yaw = way.fit.yaw
    turn = f"a yaw of {math.degrees(yaw):.1f} degrees"
    for key, value in way.keys.items():
        sensor.set(key, value, "only so does it fit the path")
    if "attitude_topic" in way.keys:
        if abs(yaw) > _NEGLIGIBLE_YAW:
            sensor.set(
                "mount", rounded([0, 0, 0, 0, 0, math.sin(yaw / 2), math.cos(yaw / 2)]), turn
            )
    elif way.keys.get("along") != ALONG_BODY:
        sensor.set("transform", {"rpy": rounded([0, 0, yaw], 5)}, turn)
        if not way.keys and sensor.figures.has_attitude:
            sensor.comments.append(_HOLDS_UNTIL_RESTART)


def imu_topics(recording: Recording) -> list[str]:
    """List the first few."""
    return sorted(t for t, kind in recording.all_types.items() if kind == IMU)[:_MAX_IMUS]


def _choices(
    recording: Recording, sensor: DraftSensor, reference: DraftSensor
) -> list[dict[str, Any]]:
    """List the ways, with those first that need the least of other topics."""
    choices: list[dict[str, Any]] = []
    is_bare_twist = bool(sensor.type_name) and not sensor.figures.has_attitude
    is_px4 = sensor.figures.is_z_down
    if not is_bare_twist or is_px4:
        choices.append({})
    if sensor.type_name and not is_px4:
        choices.append({"along": ALONG_FRAME})
    topics = imu_topics(recording)
    is_usable = reference.figures.has_attitude and not {"up", "body"} & reference.keys.keys()
    if recording.names_topics and is_usable and reference.figures.rate >= _LEAST_ATTITUDE_RATE:
        topics.append(ros_topic(reference.track.topic))
    choices += [{"attitude_topic": topic} for topic in topics]
    if is_bare_twist and recording.frame_topics:
        choices.append({"along": ALONG_BODY})
    return choices
