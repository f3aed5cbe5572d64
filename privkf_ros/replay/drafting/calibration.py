"""Find the tracks that follow the best one's vehicle, fit each to it, and put them in force."""

import contextlib
import math
from dataclasses import replace
from typing import Any

import numpy as np

from privkf_ros.deployment.settings import POSITION, RANGE, VELOCITY
from privkf_ros.errors import PrivkfError
from privkf_ros.recordings.tracks import Recording, Track, is_setpoint
from privkf_ros.replay.drafting.other_fits import fit_anchor, fit_velocity
from privkf_ros.replay.drafting.paths import Path, PathMaker
from privkf_ros.replay.drafting.pose_fit import MIN_PAIRS, PoseFit, fit_pose, rpy
from privkf_ros.replay.drafting.sensors import DraftSensor
from privkf_ros.replay.feed import time_shift
from privkf_ros.sensing.messages import px4
from privkf_ros.stamps import EPOCH_GAP, NANOSECONDS

MAX_FITTED = 16  # of each kind
_LONGEST_MOUNT, _WILD_MOUNT = 1.0, 20.0
_COPY_WITHIN = 0.002


class Calibration:
    """It changes the sensors that it is given. The first is the reference."""

    def __init__(
        self, recording: Recording, sensors: list[DraftSensor], top: dict[str, Any]
    ) -> None:
        self.doubts: list[str] = []
        self.lateness = 0.0  # seconds, of the latest sensor in force
        self.room: int | None = None  # metres that the flight reaches from the anchors' centre
        self._reference, self._top = sensors[0], top
        self._sensors = [self._reference]
        for measures in (POSITION, VELOCITY, RANGE):
            moving = [s for s in sensors[1:] if s.track.measures == measures and s.figures.moves]
            self._sensors += moving[:MAX_FITTED]
            for sensor in moving[MAX_FITTED:]:
                sensor.comments.append(f"Not fitted: only {MAX_FITTED} tracks of a kind are.")
        self._by_track = {sensor.track: sensor for sensor in self._sensors}
        own_twin = self._reference.track._replace(measures=VELOCITY)
        self._sensors = [sensor for sensor in self._sensors if sensor.track != own_twin]
        self._paths = self._read(recording) if len(self._sensors) > 1 else {}

    def run(self) -> None:
        if self._reference.track not in self._paths:
            return
        for sensor in self._sensors[1:]:
            if sensor.track not in self._paths:
                sensor.comments.append("Not fitted: too few of its samples are usable.")
            elif is_setpoint(str(sensor.track)):
                sensor.comments.append(
                    "Left out: by its name, it says where the vehicle should be."
                )
            elif sensor.track.measures != VELOCITY and (original := self._original_of(sensor)):
                sensor.comments.append(f"Left out: it is a copy of {original.name}.")
            elif sensor.track.measures == POSITION:
                self._place(sensor)
            elif sensor.track.measures == RANGE:
                self._locate(sensor)
            elif sensor.track._replace(measures=POSITION) not in self._by_track:
                self._turn(sensor)
        anchors = [s for s in self._sensors if s.track.measures == RANGE and s.is_in_force]
        if len(anchors) == 1:
            anchors[0].is_in_force = False
            anchors[0].comments.append("A lone anchor adds nothing.")
        elif anchors:
            centre = np.mean([sensor.keys["anchor"] for sensor in anchors], axis=0)
            reach = np.linalg.norm(self._paths[self._reference.track].points - centre, axis=1)
            self.room = math.ceil(np.quantile(reach, 0.9))

    def _read(self, recording: Recording) -> dict[Track, Path]:
        """Put every track on the clock of the reference's stamps, as a replay does."""
        offset = self._reference.figures.offset or 0
        offset *= abs(offset) > NANOSECONDS
        start = self._reference.figures.first - offset
        shift, makers = time_shift(start), {}
        for sensor in self._sensors:
            if abs(self._clock_gap(sensor)) >= EPOCH_GAP / NANOSECONDS:
                sensor.set(
                    "stamps",
                    "receive",
                    f"its own are on another epoch than {self._reference.name}'s",
                )
            entry = sensor.keys | ({"anchor": [0, 0, 0]} if sensor.track.measures == RANGE else {})
            top = self._top | ({"room": 20} if sensor.track.measures == RANGE else {})
            with contextlib.suppress(PrivkfError):  # a name that no deployment can hold
                makers[sensor.track] = PathMaker(entry, top, sensor.figures.count, start + shift)
        for record in recording.records(list(makers)):
            stamp = None if record.sample.stamp is None else record.sample.stamp + shift
            received = record.received - offset + shift
            makers[record.track].add(replace(record.sample, stamp=stamp, received=received))
        paths = {track: maker.path() for track, maker in makers.items()}
        return {track: path for track, path in paths.items() if len(path) >= MIN_PAIRS}

    def _clock_gap(self, sensor: DraftSensor) -> float:
        """Give the seconds by which its stamps are ahead of the reference's, as they arrive."""
        if sensor.figures.offset is None or sensor.keys.get("stamps") == "receive":
            return 0.0
        return ((self._reference.figures.offset or 0) - sensor.figures.offset) / NANOSECONDS

    def _guess(self, sensor: DraftSensor) -> float:
        return gap if abs(gap := self._clock_gap(sensor)) > 1 else 0.0

    def _place(self, sensor: DraftSensor) -> None:
        reference = self._reference
        if sensor.type_name in (px4.ODOMETRY, px4.LOCAL_POSITION):
            sensor.comments.append(
                "Left out: it is what the autopilot has made of other sensors, or was fed."
            )
            return
        shares_frame = sensor.shares_frame_with(reference)
        paths = self._paths[reference.track], self._paths[sensor.track]
        fit = fit_pose(*paths, self._guess(sensor), shares_frame=shares_frame)
        twin = self._by_track.get(sensor.track._replace(measures=VELOCITY))
        has_velocity = twin is not None and twin.track in self._paths and not shares_frame
        if fit and twin and has_velocity and (fit.drifts or not fit.follows) and self._turn(twin):
            sensor.comments.append(
                f"Left out: it drifts, by {_length(fit)}. {twin.name} takes its velocity."
            )
            return
        if fit is None or not fit.follows or (shares_frame and not _is_on_board(fit, paths[0])):
            left = f": {_length(fit)} is left over" if fit and not fit.follows else ""
            left += ", if the two are in one frame as their names suggest" * shares_frame
            sensor.comments.append(
                f"Left out: it does not seem to follow {reference.name}'s vehicle{left}."
            )
            return
        if np.linalg.norm(fit.arm) > _WILD_MOUNT or np.abs(fit.translation).max() > 1e8:
            sensor.comments.append("Left out: the motion was too poor for a sensible fit.")
            return
        self._set_pose(
            sensor, fit, is_level=paths[1].is_level != paths[0].is_level or fit.is_mirrored
        )
        is_alike = (sensor.type_name, sensor.figures.frames) == (
            reference.type_name,
            reference.figures.frames,
        )
        is_shifted = np.linalg.norm(fit.translation) > 0.3 and fit.rotation.magnitude() < 0.02
        if is_alike and is_shifted and None not in sensor.figures.frames:
            self.doubts.append(
                f"{sensor.name} keeps a fixed distance from {reference.name} in the same frame; "
                "remove it if it is another vehicle in formation"
            )

    def _set_pose(self, sensor: DraftSensor, fit: PoseFit, *, is_level: bool) -> None:
        stds = fit.stds.tolist()
        if is_level:
            sensor.set(
                "axes",
                "xy",
                "its z runs the other way"
                if fit.is_mirrored
                else "one of the two tracks has no height",
            )
        if is_level or self._paths[sensor.track].is_level:
            stds = [max(stds[:2])]
        sensor.set_std(stds, "metres: what the fit leaves over")
        angles = rpy(fit.rotation)
        transform = {"translation": _rounded(fit.translation), "rpy": _rounded(angles, 5)}
        sensor.set("transform", transform, f"a yaw of {math.degrees(angles[2]):.1f} degrees")
        if fit.arm.any() or fit.mount_rotation.magnitude():
            turn = (
                _rounded(fit.mount_rotation.as_quat(), 5) if fit.mount_rotation.magnitude() else []
            )
            sensor.set(
                "mount",
                _rounded(fit.mount_rotation.apply(fit.arm)) + turn,
                f"from {self._reference.name}'s origin",
            )
        drift = " It drifts, so its error will grow on a longer flight." * fit.drifts
        self._accept(sensor, fit.latency, f"{_length(fit)} RMS is left over.{drift}", fit.unsettled)

    def _turn(self, sensor: DraftSensor) -> bool:
        path = self._paths[sensor.track]
        fit = fit_velocity(self._paths[self._reference.track], path, self._guess(sensor))
        if fit is None or not fit.follows:
            sensor.comments.append(
                f"Left out: it does not add up to {self._reference.name}'s path."
            )
            return False
        if path.is_level:
            sensor.set("axes", "xy", "its z never changes")
        sensor.set_std([fit.std], "m/s: what the fit leaves over")
        sensor.set(
            "transform",
            {"rpy": _rounded([0, 0, fit.yaw], 5)},
            f"a yaw of {math.degrees(fit.yaw):.1f} degrees",
        )
        self._accept(sensor, fit.latency, f"{fit.std:.2g} m/s is left over.", fit.unsettled)
        return True

    def _locate(self, sensor: DraftSensor) -> None:
        fit = fit_anchor(self._paths[self._reference.track], self._paths[sensor.track])
        if fit is None or not fit.follows or not np.abs([*fit.anchor, fit.offset]).max() < 1e4:
            sensor.comments.append(
                f"Left out: no fixed anchor fits it and {self._reference.name}'s path."
            )
            return
        sensor.set_std([fit.std], "metres: what the fit leaves over")
        sensor.set("anchor", _rounded(fit.anchor, 3), f"fitted, to about {fit.uncertainty:.1g} m")
        sensor.set("offset", round(fit.offset, 3), "metres")
        if fit.is_settled:
            self._accept(sensor, 0.0, f"{fit.std:.2g} m RMS is left over.", [])
        else:
            sensor.comments.append(
                "Left out: the motion was too poor to settle the anchor. Measure where it is."
            )

    def _accept(self, sensor: DraftSensor, latency: float, left: str, unsettled: list[str]) -> None:
        sensor.is_in_force = True
        if round(latency, 3):
            sensor.set(
                "latency",
                round(min(max(latency, -60), 60), 3),
                f"seconds behind {self._reference.name}",
            )
        self.lateness = max(self.lateness, abs(latency - self._clock_gap(sensor)))
        sensor.comments.append(f"Fitted to {self._reference.name}: {left}")
        if unsettled:
            sensor.comments.append(f"The motion was too poor to settle: {'; '.join(unsettled)}.")

    def _original_of(self, sensor: DraftSensor) -> DraftSensor | None:
        """Fusing a copy would count its original twice. Two sensors never share their noise."""
        path = self._paths[sensor.track]
        noise = max(sensor.figures.std(least=0)) if path.gap < 0.2 else 0
        limit = _COPY_WITHIN if sensor.is_on_tf else noise / 10 * (noise > 2e-4)
        for earlier in self._sensors[: self._sensors.index(sensor)]:
            other = self._paths.get(earlier.track)
            if other and (both := other.covers(path.times)).any():
                apart = np.linalg.norm(other.at(path.times[both]) - path.points[both], axis=1)
                if np.quantile(apart, 0.75) < limit:
                    return earlier
        return None


def _is_on_board(fit: PoseFit, reference: Path) -> bool:
    """A vehicle in formation keeps a distance too, but not to a centimetre or two through turns."""
    turns = reference.has_attitude and np.nanstd(np.abs(reference.attitudes), axis=0).max() > 0.05
    if not fit.arm.any():  # no two vehicles are in one place
        return fit.left < 0.05
    return bool(turns and np.linalg.norm(fit.arm) < _LONGEST_MOUNT and fit.stds.max() < 0.02)


def _length(fit: PoseFit) -> str:
    return f"{fit.left:.2g} m"


def _rounded(values: Any, digits: int = 4) -> list[float]:
    return [round(float(value), digits) + 0.0 for value in values]
