"""Draft a deployment from a recording."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from privkf_ros.deployment.settings import POSITION, RANGE, VELOCITY
from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.length_unit import degrees_doubt
from privkf_ros.recordings.own_tracks import own_tracks
from privkf_ros.recordings.selection import select_named
from privkf_ros.recordings.survey import Surveys, unused_topics
from privkf_ros.recordings.tracks import Recording, ros_topic, words_of
from privkf_ros.replay.drafting.calibration import Calibration
from privkf_ros.replay.drafting.draft_text import VEHICLE, Draft, draft_text
from privkf_ros.replay.drafting.reference import best_first, doubt_reference
from privkf_ros.replay.drafting.sensors import DraftSensor, draft_sensor, name_sensors
from privkf_ros.replay.drafting.turning import imu_topics
from privkf_ros.text import printable

_DEFAULT_FRAME = "map"


@dataclass(frozen=True)
class DraftOptions:
    """What the user knows: a track's name, and each surveyed anchor's name and place."""

    reference: str | None = None
    anchors: Sequence[tuple[str, Sequence[float]]] = ()


def draft_deployment(
    source: str, recording: Recording, surveys: Surveys, options: DraftOptions
) -> tuple[str, list[str]]:
    """Give the file's text, and what has been guessed."""
    own = own_tracks(recording, surveys)
    sensors = _sensors(recording, {t: f for t, f in surveys.items() if t not in own}, options)
    best = sensors[0]
    top = _datum(sensors) | {"frame": _frame_of(best)}
    if fault := best.figures.time_fault:
        recording.note(fault)
    best.is_in_force = True
    lateness = 0.0
    if best.track.measures == POSITION:
        calibration = Calibration(recording, surveys, sensors, top)
        calibration.run()
        lateness = calibration.lateness
        top = top | {"room": calibration.room}
        for doubt in calibration.doubts:
            recording.note(doubt)
        if calibration.rivals and not options.reference:
            recording.note(doubt_reference(best, calibration.rivals))
    else:
        _put_in_force_unfitted(recording, sensors)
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
    if len(in_force) == 1:  # else the others are fitted to its own numbers, which TF must not move
        top["frame"] = _DEFAULT_FRAME
    footnotes = []
    if own:
        footnotes.append(
            f"Left out, as privkf's own outputs: {'; '.join(sorted({*map(str, own)}))}"
        )
    of_attitudes = [sensor.keys.get("attitude_topic", "") for sensor in in_force]
    if unused := unused_topics(recording, surveys, of_attitudes):
        footnotes.append(f"Topics {unused.removeprefix('; ')}")
    return draft_text(Draft(source, sensors, top, lateness, notes, footnotes)), notes


def _sensors(recording: Recording, surveys: Surveys, options: DraftOptions) -> list[DraftSensor]:
    """List them with the reference first."""
    if not surveys:
        raise PrivkfError(f"{recording.name}: holds only privkf's own outputs, and no sensor")
    sensors = best_first([draft_sensor(recording, surveys, track) for track in surveys])
    name_sensors(sensors)
    for name, place in options.anchors:
        _anchor_named(sensors, name).set("anchor", list(place), "as surveyed")
    if (wanted := options.reference) is None:
        return sensors
    named = (s.track for s in sensors if s.name == wanted and s.track.measures == POSITION)
    track = next(named, None) or select_named(recording, surveys, wanted)
    return sorted(sensors, key=lambda sensor: sensor.track != track)


def _anchor_named(sensors: list[DraftSensor], name: str) -> DraftSensor:
    anchors = [sensor for sensor in sensors if sensor.track.measures == RANGE]
    for sensor in anchors:
        topic, body, _ = sensor.track
        names = sensor.name, body or topic, body or topic.rpartition("/")[2]
        if words_of(name) in map(words_of, names):
            return sensor
    known = printable(", ".join(sensor.name for sensor in anchors), 400) or "none"
    raise PrivkfError(f"--anchor: no range is named '{printable(name)}'; the flight has {known}")


def _put_in_force_unfitted(recording: Recording, sensors: list[DraftSensor]) -> None:
    best = sensors[0]
    for sensor in sensors:
        sensor.is_in_force = sensor is best or sensor.track.measures == RANGE
    lacks_attitude = best.figures.frames == {VEHICLE} and not best.figures.has_attitude
    if best.track.measures == VELOCITY and lacks_attitude and (imus := imu_topics(recording)):
        best.set("attitude_topic", ros_topic(imus[0]), "check that its heading is absolute")


def _frame_of(best: DraftSensor) -> str:
    frame = next(iter(best.figures.frames))
    is_usable = frame and frame != VEHICLE and re.fullmatch(r"[^\s/]\S{0,199}", frame)
    return frame if frame and is_usable else _DEFAULT_FRAME


def _datum(sensors: list[DraftSensor]) -> dict[str, Any]:
    """It is public, so it is near the first fix, and not at it."""
    fixes = (sensor.figures.first_fix for sensor in sensors)
    if (fix := next(filter(None, fixes), None)) is None:
        return {}
    longitude = (fix[1] + 180) % 360 - 180
    return {"datum": [round(fix[0], 3), round(longitude, 3), round(fix[2], -1) + 0.0]}


def _notes(recording: Recording, in_force: list[DraftSensor]) -> list[str]:
    notes = [*recording.notes, *recording.doubts]
    if not in_force[0].figures.moves and not recording.types:
        notes.append(
            f"{in_force[0].name} never moves; if that is where an anchor stands, name the column "
            "of its ranges with --columns range=NAME"
        )
    for sensor in in_force:
        notes += degrees_doubt(sensor.track, sensor.figures)
        if remark := sensor.remarks.get("units"):
            notes.append(f"{sensor.name}: {remark.removeprefix('a guess: ')}; check `units`")
    if any(s.track.measures == RANGE and "anchor" not in s.keys for s in in_force):
        notes.append("no track of positions shows where the anchors are; fill in each `anchor`")
    return notes
