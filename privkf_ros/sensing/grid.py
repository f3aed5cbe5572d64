"""Notice readings that lie on a grid, such as the whole centimetres of a UWB kit."""

import itertools
from collections import deque
from collections.abc import Sequence

import numpy as np

# Metres. Readings on a finer grid are hidden by the output's mask.
_FINEST = 5e-5
# Most grids are multiples of one of these, which shows from the first sample on.
_ROUND_STEPS = (1e-4, 2.0**-13)
_KEPT, _ENOUGH = 16, 6
_OFF_GRID = 0.01  # of a step


class GridWatch:
    """Sees a source's own coordinates, before any rotation."""

    def __init__(self) -> None:
        self._values = [deque[float](maxlen=_KEPT) for _ in range(3)]
        self._steps = [0.0] * 3
        self._changes = [0] * 3

    @property
    def step(self) -> float:
        """The coarsest axis's step in metres, as far as it is known; 0 if there is no grid."""
        return max(self._steps)

    def add(self, position: Sequence[float], scale: float) -> None:
        for axis, (values, value) in enumerate(zip(self._values, position, strict=True)):
            if not abs(value) < 1e30 or (values and value == values[-1]):
                continue
            step = self._steps[axis] / scale
            still_fits = bool(step) and _is_whole((value - values[-1]) / step, _OFF_GRID)
            values.append(value)
            self._changes[axis] += 1
            is_due = len(values) < _KEPT or self._changes[axis] % _KEPT == 0
            if step and not still_fits:
                self._steps[axis] = _step_of(values, scale)
            elif is_due and (found := _step_of(values, scale)):
                self._steps[axis] = found


def _step_of(values: Sequence[float], scale: float) -> float:
    levels = sorted(set(values))
    gaps = [high - low for low, high in itertools.pairwise(levels)]
    if len(levels) >= _ENOUGH:
        for step in (min(gaps) / parts for parts in (1, 2, 3)):
            if step * scale > _FINEST and all(
                _is_whole(gap / step, _OFF_GRID / 10) for gap in gaps
            ):
                return step * scale
    for step in _ROUND_STEPS:
        if any(levels) and all(
            _is_whole(v * scale / step, _rounding(v) * scale / step) for v in levels
        ):
            return step
    return 0.0


def _rounding(value: float) -> float:
    """Many drivers keep their numbers in 32 bits."""
    return abs(value) * (1.2e-7 if float(np.float32(value)) == value else 1e-15)


def _is_whole(number: float, tolerance: float) -> bool:
    return abs(number - round(number)) <= tolerance
