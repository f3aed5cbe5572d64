"""Find the tracks that follow the best one's vehicle, fit each to it, and put them in force."""

import math
from typing import Any

import numpy as np

from privkf_ros.deployment.settings import AXES, MEASURES, POSITION, RANGE, VELOCITY
from privkf_ros.recordings.survey import Surveys
from privkf_ros.recordings.tracks import Recording, Track, is_setpoint
from privkf_ros.replay.drafting.anchor_fit import AnchorFit, fit_anchor
from privkf_ros.replay.drafting.paths import Path, PathReader
from privkf_ros.replay.drafting.pose_fit import PoseFit, rpy
from privkf_ros.replay.drafting.reference import is_tie
from privkf_ros.replay.drafting.sensors import DraftSensor, rounded
from privkf_ros.replay.drafting.turning import best_way, set_way
from privkf_ros.replay.drafting.useful_axes import fit_useful_axes
from privkf_ros.sensing.messages import px4
from privkf_ros.stamps import EPOCH_GAP, NANOSECONDS

MAX_FITTED = 16  # of each kind
_ROOM_QUANTILE = 0.99  # of the flight's distances from the anchors' centre
_MAX_LATENCY = 60  # seconds
# Metres. A fit that gives more has failed.
_WILD_MOUNT, _WILD_TRANSLATION, _WILD_ANCHOR = 20.0, 1e8, 1e4

# In one frame, a track that is shifted but not turned may be a vehicle in formation.
_FORMATION_DISTANCE = 0.3  # metres
_FORMATION_ANGLE = 0.02  # radians

# A track in the reference's frame is on board if it keeps to these.
_SAME_PLACE = 0.05  # metres of error, without a mount
_LONGEST_MOUNT = 1.0  # metres
_RIGID_STD = 0.02  # metres of error, with a mount
_MIN_TURNING = 0.05  # the std of an entry of the reference's quaternion

# A copy is this near to its original, for most of its samples.
_COPY_WITHIN = 0.002  # metres, on TF
_COPY_BELOW_NOISE = 10  # elsewhere, this many times nearer than its noise
_COPY_QUANTILE = 0.75
_MAX_GAP_FOR_NOISE = 0.2  # seconds: a slower track's jitter is mostly motion
_MIN_NOISE = 2e-4  # metres


class Calibration:
    """It changes the sensors that it is given. The first is the reference."""

    def __init__(
        self,
        recording: Recording,
        surveys: Surveys,
        sensors: list[DraftSensor],
        top: dict[str, Any],
    ) -> None:
        self.doubts: list[str] = []
        self.rivals: list[DraftSensor] = []  # that may as well be the reference
        self.lateness = 0.0  # seconds, of the latest sensor in force
        self.room: int | None = None  # metres that the flight reaches from the anchors' centre
        self._reference = sensors[0]
        self._reader = PathReader(recording, surveys, self._reference, top)
        self._sensors = [self._reference]
        for measures in MEASURES:
            moving = [s for s in sensors[1:] if s.track.measures == measures and s.figures.moves]
            self._sensors += moving[:MAX_FITTED]
            for sensor in moving[MAX_FITTED:]:
                sensor.comments.append(f"Not fitted: only {MAX_FITTED} tracks of a kind are.")
        self._by_track = {sensor.track: sensor for sensor in self._sensors}
        own_twin = self._reference.track._replace(measures=VELOCITY)
        self._sensors = [sensor for sensor in self._sensors if sensor.track != own_twin]
        self._paths = self._read() if len(self._sensors) > 1 else {}

    def run(self) -> None:
        if self._reference.track not in self._paths:
            return
        for sensor in self._sensors[1:]:
            if is_setpoint(str(sensor.track)):
                sensor.comments.append(
                    "Left out: by its name, it says where the vehicle should be."
                )
            elif sensor.track.measures == VELOCITY:
                if sensor.track._replace(measures=POSITION) not in self._by_track:
                    self._turn(sensor)
            elif sensor.track not in self._paths:
                sensor.comments.append("Not fitted: too few of its samples are usable.")
            elif original := self._original_of(sensor):
                sensor.comments.append(f"Left out: it is a copy of {original.name}.")
            elif sensor.track.measures == POSITION:
                self._place(sensor)
            else:
                self._locate(sensor)
        anchors = [s for s in self._sensors if s.track.measures == RANGE and s.is_in_force]
        if len(anchors) == 1:
            anchors[0].is_in_force = False
            anchors[0].comments.append("A lone anchor adds nothing.")
        elif anchors:
            centre = np.mean([sensor.keys["anchor"] for sensor in anchors], axis=0)
            reach = np.linalg.norm(self._paths[self._reference.track].points - centre, axis=1)
            self.room = math.ceil(np.quantile(reach, _ROOM_QUANTILE))

    def _read(self) -> dict[Track, Path]:
        """Velocities are read later, in each of the ways that they may be meant."""
        for sensor in self._sensors:
            if abs(self._clock_gap(sensor)) >= EPOCH_GAP / NANOSECONDS:
                remark = f"its own are on another epoch than {self._reference.name}'s"
                sensor.set("stamps", "receive", remark)
        entries = [(s.track, s.keys) for s in self._sensors if s.track.measures != VELOCITY]
        paths = zip(entries, self._reader.read(entries), strict=True)
        return {track: path for (track, _), path in paths if path}

    def _clock_gap(self, sensor: DraftSensor) -> float:
        """Give the seconds by which its stamps are ahead of the reference's, as they arrive."""
        if sensor.figures.offset is None or sensor.keys.get("stamps") == "receive":
            return 0.0
        return ((self._reference.figures.offset or 0) - sensor.figures.offset) / NANOSECONDS

    def _guess(self, sensor: DraftSensor) -> float:
        gap = self._clock_gap(sensor)
        return gap if abs(gap) > 1 else 0.0

    def _place(self, sensor: DraftSensor) -> None:
        reference = self._reference
        if sensor.type_name in (px4.ODOMETRY, px4.LOCAL_POSITION):
            sensor.comments.append(
                "Left out: it is what the autopilot has made of other sensors, or was fed."
            )
            return
        shares_frame = sensor.shares_frame_with(reference)
        paths = self._paths[reference.track], self._paths[sensor.track]
        fit = fit_useful_axes(*paths, self._guess(sensor), shares_frame=shares_frame)
        twin = self._by_track.get(sensor.track._replace(measures=VELOCITY))
        if fit and not shares_frame and is_tie(reference, sensor, one_drifts=fit.drifts):
            self.rivals.append(sensor)
        is_adrift = fit and (fit.drifts or not fit.follows or fit.axes[:2] != [0, 1])
        if fit and twin and is_adrift and not shares_frame and self._turn(twin):
            sensor.comments.append(
                f"Left out: it drifts, by {_length(fit)}. {twin.name} takes its velocity."
            )
            return
        if fit is None or not fit.follows or (shares_frame and not _is_on_board(fit, paths[0])):
            left = f": {_length(fit)} is left over" if fit and not fit.follows else ""
            if fit and fit.drifts:
                left += ", though it follows for stretches"
            if shares_frame:
                left += ", if the two are in one frame as their names suggest"
            sensor.comments.append(
                f"Left out: it does not seem to follow {reference.name}'s vehicle{left}."
            )
            return
        if (
            np.linalg.norm(fit.arm) > _WILD_MOUNT
            or np.abs(fit.translation).max() > _WILD_TRANSLATION
        ):
            sensor.comments.append("Left out: the motion was too poor for a sensible fit.")
            return
        self._set_pose(sensor, fit, are_planar=all(path.is_planar for path in paths))
        is_alike = (
            sensor.type_name == reference.type_name
            and sensor.figures.frames == reference.figures.frames
        )
        is_shifted = (
            np.linalg.norm(fit.translation) > _FORMATION_DISTANCE
            and fit.rotation.magnitude() < _FORMATION_ANGLE
        )
        if is_alike and is_shifted and None not in sensor.figures.frames:
            self.doubts.append(
                f"{sensor.name} keeps a fixed distance from {reference.name} in the same frame; "
                "remove it if it is another vehicle in formation"
            )

    def _set_pose(self, sensor: DraftSensor, fit: PoseFit, *, are_planar: bool) -> None:
        stds = fit.stds.tolist()
        if are_planar:  # its z of 0 is then right
            stds = [max(stds)]
        elif len(fit.axes) < len(AXES):
            axes = "".join(AXES[axis] for axis in fit.axes)
            sensor.set("axes", axes, f"only there does it follow {self._reference.name}")
        sensor.set_errors(stds, fit.correlation_time)
        angles = rpy(fit.rotation)
        transform = {"translation": rounded(fit.translation), "rpy": rounded(angles, 5)}
        sensor.set("transform", transform, f"a yaw of {math.degrees(angles[2]):.1f} degrees")
        if fit.arm.any() or fit.mount_rotation.magnitude():
            mount = rounded(fit.mount_rotation.apply(fit.arm))
            if fit.mount_rotation.magnitude():
                mount += rounded(fit.mount_rotation.as_quat(), 5)
            sensor.set("mount", mount, f"from {self._reference.name}'s origin")
        left = f"{_length(fit)} RMS is left over."
        if fit.drifts:
            left += " It drifts, so its error will grow on a longer flight."
        self._accept(sensor, fit.latency, left, fit.undetermined)

    def _turn(self, sensor: DraftSensor) -> bool:
        reference = self._paths[self._reference.track]
        way = best_way(self._reader, sensor, reference, self._guess(sensor))
        if way is None:
            sensor.comments.append(
                f"Left out: it does not add up to {self._reference.name}'s path, along any axes."
            )
            return False
        fit = way.fit
        if way.path.is_planar or not sensor.figures.path[:, 3].any():
            sensor.set("axes", "xy", "its z never changes")
        std = math.hypot(fit.lasting_std, sensor.jitter) if fit.correlation_time else fit.std
        sensor.set_errors([std], fit.correlation_time)
        set_way(sensor, way)
        self._accept(sensor, fit.latency, f"{std:.2g} m/s is left over.", fit.undetermined)
        return True

    def _locate(self, sensor: DraftSensor) -> None:
        name, surveyed = self._reference.name, sensor.keys.get("anchor")
        fit = fit_anchor(self._paths[self._reference.track], self._paths[sensor.track], surveyed)
        if not (fit and fit.follows and (surveyed or _is_near(fit))):
            misfit = f"no fixed anchor fits it and {name}'s path."
            if surveyed:
                misfit = f"it does not fit {name}'s path; is the anchor given in the same frame?"
            sensor.comments.append(f"Left out: {misfit}")
            return
        sensor.set_errors([fit.std], fit.correlation_time)
        if not surveyed:
            remark = f"fitted, to about {fit.uncertainty:.2g} m"
            sensor.set("anchor", rounded(fit.anchor, 3), remark)
        sensor.set("offset", round(fit.offset, 3), "metres")
        if fit.is_determined:
            self._accept(sensor, 0.0, f"{fit.std:.2g} m RMS is left over.", [])
        else:
            sensor.comments.append(
                "Left out: the flight does not show well enough where the anchor is. Measure that, "
                f"and give it as --anchor {sensor.name}=X,Y,Z."
            )

    def _accept(
        self, sensor: DraftSensor, latency: float, left: str, undetermined: list[str]
    ) -> None:
        sensor.is_in_force = True
        if round(latency, 3):
            sensor.set(
                "latency",
                round(min(max(latency, -_MAX_LATENCY), _MAX_LATENCY), 3),
                f"seconds behind {self._reference.name}",
            )
        self.lateness = max(self.lateness, abs(latency - self._clock_gap(sensor)))
        sensor.comments.append(f"Fitted to {self._reference.name}: {left}")
        if undetermined:
            sensor.comments.append(
                f"The motion was too poor to determine: {'; '.join(undetermined)}."
            )

    def _original_of(self, sensor: DraftSensor) -> DraftSensor | None:
        """Fusing a copy would count its original twice. Two sensors never share their noise."""
        path = self._paths[sensor.track]
        limit = _copy_limit(sensor, path)
        for earlier in self._sensors[: self._sensors.index(sensor)]:
            other = self._paths.get(earlier.track)
            if other and (both := other.covers(path.times)).any():
                apart = np.linalg.norm(other.at(path.times[both]) - path.points[both], axis=1)
                if np.quantile(apart, _COPY_QUANTILE) < limit:
                    return earlier
        return None


def _copy_limit(sensor: DraftSensor, path: Path) -> float:
    """Give the metres within which a track is a copy of another; zero if that cannot be told."""
    if sensor.is_on_tf:
        return _COPY_WITHIN
    noise = max(sensor.figures.std(least=0)) if path.gap < _MAX_GAP_FOR_NOISE else 0.0
    return noise / _COPY_BELOW_NOISE if noise > _MIN_NOISE else 0.0


def _is_on_board(fit: PoseFit, reference: Path) -> bool:
    """A vehicle in formation keeps a distance too, but not to a centimetre or two through turns."""
    turns = (
        reference.has_attitude
        and np.nanstd(np.abs(reference.attitudes), axis=0).max() > _MIN_TURNING
    )
    if not fit.arm.any():  # no two vehicles are in one place
        return fit.left < _SAME_PLACE
    return bool(turns and np.linalg.norm(fit.arm) < _LONGEST_MOUNT and fit.stds.max() < _RIGID_STD)


def _length(fit: PoseFit) -> str:
    return f"{fit.left:.2g} m"


def _is_near(fit: AnchorFit) -> bool:
    return bool(np.abs([*fit.anchor, fit.offset]).max() < _WILD_ANCHOR)
