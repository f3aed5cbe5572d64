"""frame -> odom, as REP-105 asks of a localiser. It is worked out from measured poses alone.

A prediction, or an attitude that is held, would undo the motion that the odometry has seen since.
"""

import bisect
import statistics
from collections import deque
from dataclasses import dataclass

from privkf_ros import rotations
from privkf_ros.deployment.settings import Deployment
from privkf_ros.estimation.models import Matrix
from privkf_ros.protocol.estimates.estimate import Estimate
from privkf_ros.rotations import Quaternion
from privkf_ros.stamps import NANOSECONDS

KEPT_POSES = 512
_HORIZONTAL = {0, 1}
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


class OdomCorrection:
    """frame -> odom = (frame -> child_frame) (odom -> child_frame)^-1, both at one instant.

    Each method that takes a pose gives the transforms to send, with rising stamps.
    """

    def __init__(self, deployment: Deployment, hold: float) -> None:
        self.unmatched = 0  # estimates since the last one that had odometry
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
        self._measured_axes: set[int] = set()  # by any estimate so far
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
        pose, turn = self._odometry_at(estimate.stamp), self._turn(estimate)
        if pose is None or turn is None:
            return
        self.unmatched = 0
        predicted_axes = self._measured_axes - set(estimate.measured_axes)
        self._measured_axes.update(estimate.measured_axes)
        is_located = not predicted_axes >= _HORIZONTAL
        if not is_located:  # though a height may have been measured
            return
        position = estimate.position
        if self._last is not None:
            by_odometry = self._last.position + rotations.to_matrix(self._last.turn) @ pose.position
            position[list(predicted_axes)] = by_odometry[list(predicted_axes)]
            self._gaps.append(self._odometry[-1].stamp - self._corrected_at)
        translation = position - rotations.to_matrix(turn) @ pose.position
        self._last = StampedPose(estimate.stamp, translation, turn)
        self._corrected_at = self._odometry[-1].stamp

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
