"""Tell from noisy positions whether the vehicle was on its way. One step is too short for that."""

from collections import deque

import numpy as np

from privkf_ros.sensing.watch.own_track import Point

_SPANS = (1, 2, 4, 8, 16)  # seconds
_MAX_POINTS = 1024
_AT_REST = 0.3  # m/s
# Standard deviations of a fitted speed, by which it has to be below that, or above it.
_SURELY_BELOW, _SURELY_ABOVE = 2.0, 3.5


class SpeedHistory:
    """The last distinct positions of one sensor."""

    def __init__(self) -> None:
        self._points: deque[Point] = deque(maxlen=_MAX_POINTS)
        self._was_moving: bool | None = None

    def add(self, point: Point) -> None:
        if self._points and point.seconds < self._points[-1].seconds:  # time has started again
            self._points.clear()
        self._points.append(point)
        self._was_moving = None

    def was_moving(self) -> bool:
        """Tell whether some span shows motion, and no later one shows rest."""
        if self._was_moving is None:
            self._was_moving = self._judge()
        return self._was_moving

    def _judge(self) -> bool:
        end = self._points[-1].seconds
        for span in _SPANS:
            points = [point for point in self._points if end - point.seconds <= span]
            if len(points) < 2:
                continue
            speed, error = _fitted_speed(points)
            if speed + _SURELY_BELOW * error < _AT_REST:
                return False
            if speed - _SURELY_ABOVE * error > _AT_REST:
                return True
        return False


def _fitted_speed(points: list[Point]) -> tuple[float, float]:
    """Give that of the best straight line, and its standard deviation."""
    times = np.array([point.seconds for point in points])
    times -= times.mean()
    variances = np.array([point.variances for point in points])
    is_observed = variances.all(axis=0)
    positions = np.array([point.position for point in points])[:, is_observed]
    velocity = times @ (positions - positions[-1]) / (times @ times)
    # A receiver's height is its worst axis, and its least telling.
    variance = np.median(variances.mean(axis=0)[is_observed]) if is_observed.any() else np.inf
    return float(np.linalg.norm(velocity)), float(np.sqrt(variance / (times @ times)))
