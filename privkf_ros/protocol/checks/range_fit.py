"""No two anchors observe the same, so they cannot be compared. But the state has a number to spare.

The filter treats the squared distance from the room's centre as free. Sound ranges make it agree
with the position all the same. The query looks at that by itself, and tells nobody.
"""

import math

import numpy as np

from privkf_ros.deployment.settings import Deployment
from privkf_ros.estimation.models import Matrix
from privkf_ros.stamps import NANOSECONDS

MISFIT = (
    "the ranges do not fit the position, so an anchor or a sensor is at fault; check `anchor` and "
    "`offset`"
)
BEYOND_ROOM = "the vehicle is far from the anchors, so the covariance is widened; raise `room`"
# In standard deviations, of a mean over about this many seconds.
_ALARM, _ALL_CLEAR, _SECONDS = 4.0, 2.0, 1.0
# So that one estimate alone raises no alarm.
_MOST_WEIGHT, _LARGEST_MISFIT = 0.2, 4 * _ALARM
# The position is off by about this many standard deviations for each one of the misfit.
_TAKEN_UP = 2.5
_FADES_IN = 10.0  # seconds: a fault hides for a while wherever the geometry lets it
_BIAS_METRES = 0.1  # that sound ranges share


class RangeFit:
    """It sees gross faults only: the position takes up most of an anchor's error."""

    def __init__(self, deployment: Deployment, *, is_on: bool) -> None:
        model = self._model = deployment.model
        self._room = model.room if is_on else None
        self._anchors = [
            each.input.anchor for each in deployment.sensors.values() if each.input.anchor
        ]
        self.forget()

    def forget(self) -> None:
        self.is_alarmed = False
        self._mean, self._peak, self._stamp = 0.0, 0.0, 0

    def noise_factor(self, state: Matrix, covariance: Matrix) -> float:
        """Give how much noisier the ranges are than R says, which is for the edge of the room."""
        if (room := self._room) is None:
            return 1.0
        position = list(self._model.position)
        squares = np.square(state[position, 0] - self._anchors).sum(axis=1).mean()
        from_errors = covariance.diagonal()[position].sum()
        usual = np.mean([room.usual_range(anchor) ** 2 for anchor in self._anchors])
        return max(float((squares - from_errors) / usual), 1.0)

    def factor(self, stamp: int, state: Matrix, covariance: Matrix) -> float:
        """Take the next estimate, and give what to multiply its covariance by."""
        if (room := self._room) is None:
            return 1.0
        states = [*self._model.position, self._model.size]
        *position, squared = state[states, 0]
        covariance = covariance[np.ix_(states, states)]
        arm = np.subtract(position, room.centre) / room.radius
        own = covariance[:3, :3] / room.radius
        misfit = squared - (arm @ arm * room.radius - own.trace()) / 2
        slope = np.append(-arm, 1)
        variance = abs(slope @ covariance @ slope) + np.square(own).sum() / 2 + _BIAS_METRES**2
        elapsed, self._stamp = abs(stamp - self._stamp) / NANOSECONDS, stamp
        latest = abs(float(misfit)) / math.sqrt(variance)
        weight = min(elapsed / _SECONDS, _MOST_WEIGHT)
        self._mean += weight * (min(latest, _LARGEST_MISFIT) - self._mean)
        faded = self._peak * math.exp(-min(elapsed, _SECONDS) / _FADES_IN)
        self._peak = max(self._mean, faded)
        self.is_alarmed = self._peak > (_ALL_CLEAR if self.is_alarmed else _ALARM)
        return (_TAKEN_UP * max(self._peak, latest)) ** 2 if self.is_alarmed else 1.0
