"""Match a recording's tracks with a deployment's sensors, or make a sensor for one."""

from collections.abc import Collection
from typing import Any

from privkf_ros.deployment.settings import METRES_PER_UNIT, POSITION, RANGE, Deployment
from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.attitudes import attitude_track
from privkf_ros.recordings.frames import RecordedFrames
from privkf_ros.recordings.length_unit import degrees_doubt, judge_length
from privkf_ros.recordings.selection import first_choices, select_track
from privkf_ros.recordings.survey import survey
from privkf_ros.recordings.tracks import TABLE_TOPIC, Recording, Track
from privkf_ros.replay.drafting.entries import horizontal_axes, jitter, speed_limit
from privkf_ros.rotations import IDENTITY
from privkf_ros.sensing.cleaning import LOOKS_LIKE_MILLIMETRES
from privkf_ros.text import printable


class TrackMatcher:
    """`units` is the flag's. `warnings` gathers what had to be guessed."""

    def __init__(self, recording: Recording, units: str | None = None) -> None:
        self.recording = recording
        self._units = units
        self.surveys = survey(recording)
        self.frames = RecordedFrames(recording)
        self.warnings = [f"the recording: {note}" for note in recording.notes]

    @property
    def positions(self) -> list[Track]:
        return first_choices(self.surveys, [t for t in self.surveys if t.measures == POSITION])

    def pick(self, topic: str | None, body: str | None) -> Track:
        return select_track(self.recording, self.surveys, topic, self._recorded_body(body))

    def inputs_of(self, deployment: Deployment, body: str | None, source: str) -> dict[str, Track]:
        """`body` serves the sensors that name none."""
        inputs = {}
        for name, sensor in deployment.sensors.items():
            own = sensor.input
            wanted = own.body if own.measures == RANGE else self._recorded_body(own.body or body)
            track = select_track(self.recording, self.surveys, own.topic, wanted, sensor)
            inputs[name] = track
            if own.attitude_topic:  # a mistake in it is found before any node starts
                attitude_track(self.recording, self.surveys, deployment, sensor)
            figures = self.surveys[track]
            if figures.is_geodetic and not deployment.datum:
                raise PrivkfError(
                    f"{source}: datum: missing; {name} reads latitude and longitude, so expected "
                    "[latitude, longitude, height] near the flight. privkf init drafts one"
                )
            self._warn(degrees_doubt(track, figures))
            low, high = LOOKS_LIKE_MILLIMETRES
            sensor_warns_itself = low < figures.size < high
            if own.scale or sensor_warns_itself:
                continue
            unit = judge_length(self.recording, self.surveys, track)
            if unit.reason:
                self._warn([f"{name}: {unit.reason}; set `units: mm`, or `units: m`"])
        return inputs

    def document_for(
        self, name: str, track: Track, like: Deployment | None = None
    ) -> dict[str, Any]:
        """Make a deployment for one track. With `like`, it has that one's origin and up axis."""
        figures = self.surveys[track]
        units = self._units
        if units is None and (unit := judge_length(self.recording, self.surveys, track)).reason:
            units = "mm" if unit.is_millimetres else "m"
            self._warn([f"{track}: {unit.reason}; --units sets the unit"])
        self._warn(degrees_doubt(track, figures))
        scale = 1.0
        if units and not figures.is_geodetic:
            scale = METRES_PER_UNIT[units] / (figures.scale or 1)
        sensor: dict[str, Any] = {
            "topic": TABLE_TOPIC,
            "std": max(jitter(figures, scale)),
            "max_speed": speed_limit(figures, scale),
        }
        if units:
            sensor["units"] = units
        if like and track.body:
            sensor["body"] = track.body
        if up := self._up_axis(track):
            is_turned = like and any(each.input.up != IDENTITY for each in like.sensors.values())
            sensor["up"] = up if is_turned else "z"
        sensor |= horizontal_axes(track, figures)
        if not figures.first_fix:
            return {"sensors": {name: sensor}}
        latitude, longitude, height = figures.first_fix
        if longitude > 180:
            longitude -= 360
        datum = like.datum if like and like.datum else (latitude, longitude, height)
        return {"sensors": {name: sensor}, "datum": list(datum)}

    def passed_over(self, used: Collection[Track]) -> list[str]:
        others = [t for t in self.surveys if t.measures == POSITION and t not in used]
        if not others:
            return []
        names = printable("; ".join(map(str, others)), 300)
        return [
            f"It also holds {names}: --topic and --body pick a track, and privkf init fits them "
            "together."
        ]

    def _up_axis(self, track: Track) -> str | None:
        figures = self.surveys[track]
        if figures.is_z_down:
            return "-z"
        return None if figures.is_geodetic else self.recording.part_of(track).up

    def _recorded_body(self, body: str | None) -> str | None:
        """A body that is fixed to another frame moves only with that frame's track."""
        if body is None or any(track.body == body.lstrip("/") for track in self.surveys):
            return body
        return self.frames.tree.carrier(body.lstrip("/"))[0]

    def _warn(self, texts: list[str]) -> None:
        self.warnings += [text for text in texts if text not in self.warnings]
