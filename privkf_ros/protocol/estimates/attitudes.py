"""Match the `orientation` sensor's attitudes to estimates."""

from collections import deque
from dataclasses import replace

import numpy as np

from privkf_ros.protocol.estimates.estimate import Estimate
from privkf_ros.protocol.links.messages import Attitude
from privkf_ros.stamps import NANOSECONDS

# An attitude that is used for another time than its own is less sure by this many rad/s.
_TURN_RATE_STD = 1.0


class Attitudes:
    """The last attitudes that reached the query."""

    def __init__(self, timeout: int) -> None:
        self._timeout = timeout
        self._recent: deque[Attitude] = deque(maxlen=256)

    def add(self, attitude: Attitude) -> None:
        if self._recent and attitude.stamp <= self._recent[-1].stamp:  # time has started again
            self._recent.clear()
        self._recent.append(attitude)

    def attach(self, estimate: Estimate) -> Estimate:
        """Add the last attitude up to the estimate's time, unless that is too old."""
        earlier = (each for each in reversed(self._recent) if each.stamp <= estimate.stamp)
        attitude = next(earlier, None)
        if attitude is None or estimate.stamp - attitude.stamp > self._timeout:
            return replace(estimate, orientation=None, orientation_covariance=None)
        drift = _TURN_RATE_STD * (estimate.stamp - attitude.stamp) / NANOSECONDS
        covariance = attitude.covariance + np.eye(3) * drift**2
        return replace(estimate, orientation=attitude.quaternion, orientation_covariance=covariance)
