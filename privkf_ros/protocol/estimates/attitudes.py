"""Match the `orientation` sensor's attitudes to estimates."""

from collections import deque
from dataclasses import replace

import numpy as np

from privkf_ros import rotations
from privkf_ros.estimation.models import Matrix
from privkf_ros.protocol.estimates.estimate import Estimate
from privkf_ros.protocol.links.messages import Attitude
from privkf_ros.stamps import NANOSECONDS

# An attitude that is used for another time than its own is less sure by this many rad/s.
_TURN_RATE_STD = 1.0
_TURN_CHANGE_STD = 5.0  # rad/s^2: the same for a turn rate
# Between the two attitudes of a turn rate. Over less, noise prevails; over more, whole turns hide.
_SHORTEST, _LONGEST = NANOSECONDS // 20, NANOSECONDS * 55 // 100
_KEPT = 256


class Attitudes:
    """The last attitudes that reached the query."""

    def __init__(self, timeout: int) -> None:
        self._timeout = timeout
        self._recent: deque[Attitude] = deque(maxlen=_KEPT)

    def add(self, attitude: Attitude) -> None:
        if self._recent and attitude.stamp <= self._recent[-1].stamp:  # time has started again
            self._recent.clear()
        self._recent.append(attitude)

    def attach(self, estimate: Estimate) -> Estimate:
        """Add the last attitude up to the estimate's time, unless that is too old."""
        earlier = (each for each in reversed(self._recent) if each.stamp <= estimate.stamp)
        attitude = next(earlier, None)
        if attitude is None or estimate.stamp - attitude.stamp > self._timeout:
            return replace(
                estimate,
                orientation=None,
                orientation_covariance=None,
                turn_rate=None,
                turn_rate_covariance=None,
            )
        drift = _TURN_RATE_STD * (estimate.stamp - attitude.stamp) / NANOSECONDS
        before = next((each for each in earlier if attitude.stamp - each.stamp >= _SHORTEST), None)
        turn_rate, turn_rate_covariance = _turn_rate(before, attitude, estimate.stamp)
        return replace(
            estimate,
            orientation=attitude.quaternion,
            orientation_stamp=attitude.stamp,
            orientation_covariance=attitude.covariance + np.eye(3) * drift**2,
            turn_rate=turn_rate,
            turn_rate_covariance=turn_rate_covariance,
        )


def _turn_rate(
    first: Attitude | None, last: Attitude, stamp: int
) -> tuple[Matrix | None, Matrix | None]:
    """Give the mean between two attitudes, and its covariance at `stamp`, along the body's axes."""
    if first is None or last.stamp - first.stamp > _LONGEST:
        return None, None
    seconds = (last.stamp - first.stamp) / NANOSECONDS
    turn = rotations.compose(rotations.inverse(first.quaternion), last.quaternion)
    to_frame = rotations.to_matrix(last.quaternion)
    noise = to_frame.T @ (first.covariance + last.covariance) @ to_frame / seconds**2
    lag = (stamp - last.stamp) / NANOSECONDS + seconds / 2
    return (
        np.array(rotations.to_rotation_vector(turn)) / seconds,
        noise + np.eye(3) * (_TURN_CHANGE_STD * lag) ** 2,
    )
