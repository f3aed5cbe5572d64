"""Notice readings that lie on a grid, such as the whole centimetres of a UWB kit."""

import array
import itertools
from collections import deque
from collections.abc import Sequence

from privkf_ros.estimation.models import MAX_MAGNITUDE

FINEST_NOTICED = 5e-5  # metres
# Most grids are multiples of one of these, which shows from the first sample on.
_ROUND_STEPS = (1e-4, 2.0**-13)
_COARSEST_FROM_FEW = 0.1
_KEPT, _ENOUGH = 16, 6  # values of each axis
# Shares of a step: how far a value may be off a known grid, and off one that is yet to be found.
_OFF_GRID = 0.01
_OFF_NEW_GRID = _OFF_GRID / 10
_STEPS_IN_LEAST_GAP = (1, 2, 3)
_FLOAT32_ROUNDING, _FLOAT64_ROUNDING = 1.2e-7, 1e-15  # relative


class GridWatch:
    """Sees a source's own coordinates, before any rotation."""

    def __init__(self) -> None:
        self._values = [deque[float](maxlen=_KEPT) for _ in range(3)]
        self._steps = [0.0] * 3
        self._changes = [0] * 3
        self._is_float32 = False

    @property
    def is_rounded(self) -> bool:
        """A float32 counts even near the origin, or R would show how far out the vehicle is."""
        return self._is_float32 or self.step > 0

    @property
    def step(self) -> float:
        """The coarsest axis's step in metres, as far as it is known; 0 if there is no grid."""
        return max(self._steps)

    def add(self, position: Sequence[float], scale: float) -> None:
        finite = [value for value in position if abs(value) < MAX_MAGNITUDE]
        if any(finite):
            self._is_float32 = all(map(_fits_float32, finite))
        for axis, (values, value) in enumerate(zip(self._values, position, strict=True)):
            if not abs(value) < MAX_MAGNITUDE or (values and value == values[-1]):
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
    distinct = sorted(set(values))
    gaps = [high - low for low, high in itertools.pairwise(distinct)]
    if len(distinct) >= _ENOUGH:
        for parts in _STEPS_IN_LEAST_GAP:
            step = min(gaps) / parts
            is_coarse = step * scale > FINEST_NOTICED
            if is_coarse and all(_is_whole(gap / step, _OFF_NEW_GRID) for gap in gaps):
                return step * scale
    # A vehicle that hovers shows only two or three lines of a coarse grid.
    lines = [value for value in distinct if value]
    if len(lines) > 1 and FINEST_NOTICED < (step := min(gaps)) * scale <= _COARSEST_FROM_FEW:
        is_few = len(distinct) < _ENOUGH and _rounding(lines[0]) < _OFF_NEW_GRID * step
        if is_few and all(_is_whole(value / step, _OFF_NEW_GRID) for value in lines):
            return step * scale
    if any(distinct):
        for step in _ROUND_STEPS:
            if all(_is_whole(v * scale / step, _rounding(v) * scale / step) for v in distinct):
                return step
    return 0.0


def _rounding(value: float) -> float:
    """Many drivers keep their numbers in 32 bits."""
    return abs(value) * (_FLOAT32_ROUNDING if _fits_float32(value) else _FLOAT64_ROUNDING)


def _fits_float32(value: float) -> bool:
    return array.array("f", [value])[0] == value


def _is_whole(number: float, tolerance: float) -> bool:
    return abs(number - round(number)) <= tolerance
