"""Keep a run's estimates, and score them and each sensor against the truth as it streams by."""

import bisect
import functools
import math
from array import array
from collections import Counter, deque
from collections.abc import Callable, Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from privkf_ros import rotations
from privkf_ros.deployment.settings import RANGE, Deployment
from privkf_ros.deployment.settings import VELOCITY as MEASURES_VELOCITY
from privkf_ros.estimation.models import Matrix
from privkf_ros.protocol.estimates.estimate import Estimate
from privkf_ros.sensing.cleaning import Reading
from privkf_ros.sensing.conversion.positions import Converted
from privkf_ros.stamps import NANOSECONDS

# The columns of `Scorer.rows`.
POSITION, VELOCITY = slice(0, 3), slice(3, 6)
POSITION_STD, VELOCITY_STD, QUATERNION = slice(6, 9), slice(9, 12), slice(12, 16)
_COVARIANCES = slice(16, 19)  # of x and y, x and z, and y and z
TRUE_POSITION, TRUE_VELOCITY, NEES = slice(19, 22), slice(22, 25), 25
_WIDTH = 26
_UPPER = np.triu_indices(3, 1)
_NOT_SCORED = (math.nan,) * (_WIDTH - TRUE_POSITION.start)

# The truth is not interpolated across a longer gap.
_MAX_TRUTH_GAP = NANOSECONDS // 4
_KEPT_TRUTH = 4096
_MAX_PENDING = 20_000
_KEPT_READINGS = 4000  # of all sensors, evenly over the flight, in case the truth is moved


class Scorer:
    """Its memory grows with the estimates only."""

    def __init__(self, deployment: Deployment, true_axes: Collection[int]) -> None:
        self._sensors = deployment.sensors
        self.stamps = array("q")
        modelled = range(len(deployment.model.position))
        seen = {axis for sensor in deployment.sensors.values() for axis in sensor.axes}
        if deployment.model.room:
            seen.update(modelled)
        scorable = [axis for axis in modelled if axis in seen and axis in true_axes]
        self.axes = scorable or list(modelled)
        self._rows = array("d")
        self._squared_errors: dict[str, float] = dict.fromkeys(deployment.sensors, 0.0)
        self._scored: Counter[str] = Counter()
        self._kept: dict[str, list[tuple[Converted, Matrix]]] = {name: [] for name in self._sensors}
        self._strides = dict.fromkeys(self._sensors, 1)
        self._truth_stamps: list[int] = []
        self._truth: list[Sequence[float]] = []  # position, then velocity
        # What lies after the last true sample, and waits for the next.
        self._pending: deque[tuple[int, Callable[[Matrix], None]]] = deque(maxlen=_MAX_PENDING)

    @property
    def rows(self) -> NDArray[np.float64]:
        """One for each estimate. The truth is NaN where there is none."""
        return np.array(self._rows).reshape(-1, _WIDTH)

    def sensor_rmse(self, sensor: str) -> float | None:
        """Give a sensor's own error, over the axes that it observes."""
        count = self._scored[sensor]
        return math.sqrt(self._squared_errors[sensor] / count) if count else None

    def recent_rmse(self, count: int) -> float | None:
        rows = np.array(self._rows[-count * _WIDTH :]).reshape(-1, _WIDTH)
        return rms((rows[:, POSITION] - rows[:, TRUE_POSITION])[:, self.axes])

    def add_truth(
        self, stamp: int, position: Sequence[float], velocity: Sequence[float] | None
    ) -> None:
        if self._truth_stamps and stamp <= self._truth_stamps[-1]:  # time has started again
            self._truth_stamps, self._truth = [], []
        self._truth_stamps.append(stamp)
        self._truth.append([*position, *(velocity or [math.nan] * 3)])
        if len(self._truth) > 2 * _KEPT_TRUTH:
            del self._truth_stamps[:_KEPT_TRUTH], self._truth[:_KEPT_TRUTH]
        while self._pending and self._pending[0][0] <= stamp:
            self._when_known(*self._pending.popleft())

    def add_reading(self, sensor: str, reading: Reading) -> None:
        def score(truth: Matrix) -> None:
            self._score_reading(sensor, reading.converted, truth)
            kept = self._kept[sensor]
            if self._scored[sensor] % self._strides[sensor] == 0:
                kept.append((reading.converted, truth))
            if len(kept) * len(self._kept) > _KEPT_READINGS:
                del kept[::2]
                self._strides[sensor] *= 2

        self._when_known(reading.stamp, score)

    def add_estimate(self, estimate: Estimate) -> None:
        start = len(self._rows)
        position, covariance = estimate.position, estimate.position_covariance
        variances = [*np.diag(covariance), *np.diag(estimate.velocity_covariance)]
        self.stamps.append(estimate.stamp)
        self._rows.extend([*position, *estimate.velocity, *np.sqrt(np.abs(variances))])
        self._rows.extend([*(estimate.orientation or rotations.IDENTITY), *covariance[_UPPER]])
        self._rows.extend(_NOT_SCORED)
        self._when_known(estimate.stamp, functools.partial(self._score_estimate, start))

    def move_truth(self, turn: Matrix, shift: Matrix) -> None:
        """After the run, score all again against turn @ truth + shift."""

        def moved(truth: Matrix) -> Matrix:
            return np.concatenate([turn @ truth[:3] + shift, turn @ truth[3:]])

        for number, row in enumerate(self.rows):
            self._score_estimate(number * _WIDTH, moved(row[TRUE_POSITION.start : NEES]))
        self._squared_errors, self._scored = dict.fromkeys(self._sensors, 0.0), Counter()
        for sensor, kept in self._kept.items():
            for converted, truth in kept:
                self._score_reading(sensor, converted, moved(truth))

    def _score_reading(self, sensor: str, converted: Converted, truth: Matrix) -> None:
        source = self._sensors[sensor].input
        true = truth[3:] if source.measures == MEASURES_VELOCITY else truth[:3]
        error = converted.values - converted.directions @ true
        if source.measures == RANGE:
            error = np.array([converted.point[0] - math.dist(true, source.anchor)])
        if np.isfinite(error).all():
            self._squared_errors[sensor] += float(error @ error)
            self._scored[sensor] += 1

    def _score_estimate(self, start: int, truth: Matrix) -> None:
        row = np.array(self._rows[start : start + _WIDTH])
        covariance = np.diag(row[POSITION_STD] ** 2)
        covariance[_UPPER] = covariance.T[_UPPER] = row[_COVARIANCES]
        error = (row[POSITION] - truth[:3])[self.axes]
        try:
            nees = float(error @ np.linalg.solve(covariance[self.axes][:, self.axes], error))
        except np.linalg.LinAlgError:  # a state that is known exactly
            nees = math.nan
        self._rows[start + TRUE_POSITION.start : start + _WIDTH] = array("d", [*truth, nees])

    def _when_known(self, stamp: int, score: Callable[[Matrix], None]) -> None:
        stamps = self._truth_stamps
        after = bisect.bisect_left(stamps, stamp)
        if after == len(stamps):
            self._pending.append((stamp, score))
        elif stamps[after] == stamp:
            score(np.array(self._truth[after]))
        elif after and (gap := stamps[after] - stamps[after - 1]) <= _MAX_TRUTH_GAP:
            share = (stamps[after] - stamp) / gap
            score(np.array([share, 1 - share]) @ self._truth[after - 1 : after + 1])


def rms(errors: Matrix) -> float | None:
    """Give the root of the mean squared length of the rows that hold no NaN."""
    squares = np.square(errors).sum(axis=1)
    squares = squares[np.isfinite(squares)]
    return math.sqrt(squares.mean()) if len(squares) else None
