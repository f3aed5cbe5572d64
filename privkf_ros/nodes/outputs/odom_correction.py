"""frame -> odom, as REP-105 asks of a localiser. It is worked out from measured poses alone.

A prediction, or an attitude that is held, would undo the motion that the odometry has seen since.
"""

import bisect
import statistics
from collections import deque
from dataclasses import dataclass, replace

from privkf_ros import rotations
from privkf_ros.deployment.settings import Deployment
from privkf_ros.estimation.models import Matrix, move_by
from privkf_ros.protocol.estimates.estimate import Estimate
from privkf_ros.protocol.lanes import vehicle_model
from privkf_ros.rotations import Quaternion
from privkf_ros.stamps import NANOSECONDS

KEPT_POSES = 512
# While no newer transform is worked out, the last is sent again this often.
_REPEAT_AFTER = NANOSECONDS // 20
# Holding it is worth a warning after this long, and after this many of the usual gaps.
_WARN_AFTER, _WARN_AFTER_GAPS = NANOSECONDS * 3 // 10, 2.5
_KEPT_GAPS = 5


@dataclass(frozen=True, repr=False)
class StampedPose:
    """A frame's place in its parent."""

    stamp: int
    position: Matrix
    turn: Quaternion

    def apply(self, point: Matrix) -> Matrix:
        """Give a point of this frame in the parent."""
        return self.position + rotations.to_matrix(self.turn) @ point


class OdomCorrection:
    """frame -> odom = (frame -> child_frame) (odom -> child_frame)^-1, both at one instant.

    Each method that takes a pose gives the transforms to send, with rising stamps.
    """

    def __init__(self, deployment: Deployment, hold: float) -> None:
        self.unmatched = 0  # estimates since the last one that had odometry
        self.lacks_position = False  # whether x or y is still to be measured for the first time
        self._model, self._locating_axes = vehicle_model(deployment), _locating_axes(deployment)
        self._needs_attitude = deployment.orientation is not None
        self._longest_gap = deployment.timeout * NANOSECONDS
        self._hold = round(hold * NANOSECONDS)
        self._odometry: deque[StampedPose] = deque(maxlen=KEPT_POSES)
        self._waiting: deque[Estimate] = deque(maxlen=KEPT_POSES)
        self._gaps: deque[int] = deque(maxlen=_KEPT_GAPS)  # between corrections
        self._newest_estimate = 0
        self._forget()

    def add_estimate(self, estimate: Estimate) -> list[StampedPose]:
        if estimate.stamp <= self._newest_estimate:  # time has started again
            self._waiting.clear()
        self._newest_estimate = estimate.stamp
        if self._needs_attitude and estimate.orientation is None:
            return []
        self._waiting.append(estimate)
        self.unmatched += 1
        return self._match()

    def add_odometry(self, pose: StampedPose) -> list[StampedPose]:
        if self._odometry and pose.stamp == self._odometry[-1].stamp:
            return []
        if self._odometry and pose.stamp < self._odometry[-1].stamp:
            self._go_back_to(pose.stamp)
        self._odometry.append(pose)
        return self._match() or self._repeat(pose.stamp)

    @property
    def held_for(self) -> float:
        """The seconds of odometry since the last correction, or 0 if that is nothing unusual."""
        if self._last is None:
            return 0.0
        held = self._odometry[-1].stamp - self._corrected_at
        usual_gap = statistics.median(self._gaps) if self._gaps else 0
        is_unusual = held > max(_WARN_AFTER, min(_WARN_AFTER_GAPS * usual_gap, self._hold))
        return held / NANOSECONDS if is_unusual else 0.0

    def _forget(self) -> None:
        self._last: StampedPose | None = None
        self._used: dict[int, int] = {}  # for each axis, the stamp of its last correction
        self._corrected_at = self._sent_at = 0  # the odometry's stamp then; the last one sent

    def _go_back_to(self, stamp: int) -> None:
        """One message out of order must not end a hold, but a new start of time must."""
        if self._odometry[-1].stamp - stamp > self._longest_gap:
            self._forget()
        while self._odometry and self._odometry[-1].stamp >= stamp:
            self._odometry.pop()

    def _match(self) -> list[StampedPose]:
        """Use each estimate that the odometry has caught up with."""
        before = self._last
        while self._odometry and self._waiting:
            if self._waiting[0].stamp > self._odometry[-1].stamp:
                break
            self._correct(self._waiting.popleft())
        if self._last is None or self._last is before or self._last.stamp <= self._sent_at:
            return []
        self._sent_at = self._last.stamp
        return [self._last]

    def _correct(self, estimate: Estimate) -> None:
        present, turn = self._odometry_at(estimate.stamp), self._turn(estimate)
        if present is None or turn is None:
            return
        self.unmatched = 0
        stamps = {axis: stamp for axis, stamp in enumerate(estimate.axes_measured) if stamp}
        self.lacks_position = not self._locating_axes <= stamps.keys()
        fresh = {axis: stamp for axis, stamp in stamps.items() if stamp != self._used.get(axis)}
        has_new_position = not self._locating_axes or not self._locating_axes.isdisjoint(fresh)
        if self.lacks_position or not has_new_position:  # though a height may have been measured
            return
        rotation = rotations.to_matrix(turn)
        translation = estimate.position - rotation @ present.position
        used = self._used | stamps  # a filter that has started again may lack an axis for a while
        for axis, stamp in used.items():
            then = self._odometry_at(stamp) if axis in fresh else None
            if then:
                measured = self._position_at(stamp, estimate)
                translation[axis] = (measured - rotation @ then.position)[axis]
            elif self._last:  # along this axis, the vehicle stays where the odometry has it
                by_odometry = self._last.apply(present.position)
                translation[axis] = (by_odometry - rotation @ present.position)[axis]
        if self._last:
            self._gaps.append(self._odometry[-1].stamp - self._corrected_at)
        self._last, self._used = StampedPose(estimate.stamp, translation, turn), used
        self._corrected_at = self._odometry[-1].stamp

    def _position_at(self, stamp: int, estimate: Estimate) -> Matrix:
        """Take back the prediction that has followed a late measurement."""
        if stamp == estimate.stamp:
            return estimate.position
        back = move_by(self._model, self._model.snap(stamp - estimate.stamp))
        return replace(estimate, state=back @ estimate.state).position

    def _turn(self, estimate: Estimate) -> Quaternion | None:
        """The attitude may be older than the estimate, so it has an instant of its own."""
        if estimate.orientation is None:  # the two frames are taken to have the same axes
            return rotations.IDENTITY
        pose = self._odometry_at(estimate.orientation_stamp)
        if pose is None:
            return self._last.turn if self._last else None
        return rotations.compose(estimate.orientation, rotations.inverse(pose.turn))

    def _repeat(self, stamp: int) -> list[StampedPose]:
        if self._last is None or stamp - self._sent_at < _REPEAT_AFTER:
            return []
        if stamp - self._corrected_at >= self._hold:
            return []
        self._sent_at = stamp
        return [StampedPose(stamp, self._last.position, self._last.turn)]

    def _odometry_at(self, stamp: int) -> StampedPose | None:
        index = bisect.bisect_left(self._odometry, stamp, key=lambda pose: pose.stamp)
        before, after = self._odometry[max(index - 1, 0)], self._odometry[index]
        if after.stamp == stamp:
            return after
        if not 0 < after.stamp - before.stamp <= self._longest_gap:
            return None
        share = (stamp - before.stamp) / (after.stamp - before.stamp)
        position = before.position + share * (after.position - before.position)
        return StampedPose(stamp, position, rotations.between(before.turn, after.turn, share))


def _locating_axes(deployment: Deployment) -> set[int]:
    """Give those of x and y that some sensor observes. With velocities alone, there are none."""
    rows = [row for sensor in deployment.sensors.values() for row in sensor.observation]
    horizontal = enumerate(deployment.model.position[:2])
    return {axis for axis, state in horizontal if any(row[state] for row in rows)}
