"""The vehicle's attitude from a sensor's `attitude_topic`, at the time of each velocity."""

import bisect
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from privkf_ros import rotations
from privkf_ros.deployment.settings import Deployment, InputSettings
from privkf_ros.rotations import Quaternion
from privkf_ros.sensing.frames.transform import Transform
from privkf_ros.sensing.frames.tree import TransformTree
from privkf_ros.sensing.sample import Sample
from privkf_ros.stamps import EPOCH_GAP, NANOSECONDS

_KEPT = 1024
# An attitude serves for this long, or for this many of its usual gaps.
_SERVES_FOR, _SERVES_FOR_GAPS = NANOSECONDS // 10, 2.5
_TF_SERVES_FOR = NANOSECONDS
_UNKNOWN_YAW_VARIANCE = 10.0  # rad^2; a pose that states more has no attitude
_Z_DOWN: Quaternion = (1.0, 0.0, 0.0, 0.0)


class _Timed(NamedTuple):
    stamp: int
    received: int
    attitude: Quaternion


class VehicleAttitude:
    """TF says how an IMU or a velocity sensor is mounted, and links a pose's frame to `frame`."""

    def __init__(
        self, tree: TransformTree, deployment: Deployment, settings: InputSettings
    ) -> None:
        self._tree, self._settings = tree, settings
        self._frame, self._vehicle = deployment.frame, deployment.child_frame
        self._recent: deque[_Timed] = deque(maxlen=_KEPT)
        self._given_in: str | None = None  # a frame that TF does not link to the deployment's

    def add(self, sample: Sample) -> None:
        """Take a sample of the attitude's topic. One without a usable attitude is left out."""
        attitude = rotations.normalised(sample.quaternion)
        if attitude is None or _states_no_yaw(sample):
            return
        received = sample.received or 0
        stamp = sample.stamp or received
        if sample.is_z_down:
            attitude = rotations.compose(_Z_DOWN, attitude, _Z_DOWN)
        if len(sample.values):
            placement = self._placement(sample.frame, stamp)
            if not placement.is_known:
                return
            attitude = rotations.compose(placement.rotation, attitude)
        elif mount := self._mount(sample.frame):  # an IMU names its own frame
            attitude = rotations.compose(attitude, rotations.inverse(mount.rotation))
        if self._recent and stamp < self._recent[-1].stamp - NANOSECONDS:  # time has started again
            self._recent.clear()
        if not self._recent or stamp > self._recent[-1].stamp:
            self._recent.append(_Timed(stamp, received, attitude))

    def attach(self, sample: Sample) -> Sample:
        """Give a velocity the vehicle's attitude, if known, and its frame's pose on the vehicle."""
        is_bare_twist = sample.quaternion is None
        mount = self._mount(sample.frame) if is_bare_twist else None
        return replace(sample, quaternion=self._at(sample), frame=self._given_in, placement=mount)

    def _placement(self, frame: str | None, stamp: int) -> Transform:
        placement = None
        if frame:
            avoided = [self._vehicle]
            placement = self._tree.look_up(self._frame, frame, stamp, _TF_SERVES_FOR, avoided)
        self._given_in = None if placement else frame
        return placement or Transform()

    def _mount(self, frame: str | None) -> Transform | None:
        if frame is None or frame == self._vehicle:
            return None
        carrier, pose = self._tree.carrier(frame)
        vehicles_carrier, vehicle = self._tree.carrier(self._vehicle)
        return vehicle.inverse().then(pose) if carrier == vehicles_carrier else None

    def _at(self, sample: Sample) -> Quaternion | None:
        if not self._recent:
            return None
        by_stamp = (
            sample.stamp is not None
            and not self._settings.receive_stamps
            and abs(sample.stamp - self._recent[-1].stamp) < EPOCH_GAP
        )
        taken = (sample.stamp if by_stamp else sample.received) or 0
        time = taken - round(self._settings.latency * NANOSECONDS)

        def time_of(each: _Timed) -> int:
            return each.stamp if by_stamp else each.received

        recent = self._recent
        after = min(max(bisect.bisect_left(recent, time, key=time_of), 1), len(recent) - 1)
        first, second = recent[max(after - 1, 0)], recent[after]
        usual_gap = (time_of(recent[-1]) - time_of(recent[0])) / max(len(recent) - 1, 1)
        serves_for = max(_SERVES_FOR, _SERVES_FOR_GAPS * usual_gap)
        nearest = min(first, second, key=lambda each: abs(time - time_of(each)))
        if abs(time - time_of(nearest)) > serves_for:
            return None
        gap = time_of(second) - time_of(first)
        if not 0 < gap <= serves_for:
            return nearest.attitude
        # The next attitude is often still on its way, so a turn is carried on for up to one gap.
        share = min(max((time - time_of(first)) / gap, 0), 2)
        return rotations.between(first.attitude, second.attitude, share)


def body_of_attitude(deployment: Deployment, settings: InputSettings) -> str | None:
    """Name the body to take from an `attitude_topic` that has several."""
    is_tf = (settings.attitude_topic or "").rpartition("/")[2] == "tf"
    return deployment.child_frame if is_tf else settings.body


def _states_no_yaw(sample: Sample) -> bool:
    covariance = sample.covariance
    if covariance is None or covariance.shape != (6, 6):
        return False
    return bool(covariance[5, 5] > _UNKNOWN_YAW_VARIANCE)
