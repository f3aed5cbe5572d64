"""Tell a range or a velocity that is steady from a driver that repeats its last one."""

import itertools
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from privkf_ros.errors import RejectedError

_REMEMBERED, _ENOUGH = 64, 12  # samples
_BY_CHANCE = 1e-8  # a run of repeats that is likelier than this is passed on
# Noise turns a second difference's sign in three cases of four; smooth motion hardly ever.
_NOISY_ABOVE = 0.4
# Values lie on a coarse grid if their least second difference is above this share of the median.
_COARSE = 0.3
# Values are clipped to this, and their second differences rounded to so many decimals.
_MAX_VALUE, _DECIMALS = 1e9, 9
_MIN_BEND = 1e-5  # a smaller second difference does not count towards a grid


class StuckValue:
    """Only a noisy source is taken to be stuck. A run that chance explains is passed on."""

    def __init__(self, warn: Callable[[str], None], *, is_noiseless: bool) -> None:
        self._warn, self._is_noiseless = warn, is_noiseless
        self._before: deque[Sequence[float]] = deque(maxlen=_REMEMBERED)
        self._repeats = 0

    def check(self, values: Sequence[float]) -> None:
        """Take the source's own numbers. Zeros are how odometry says that it stands."""
        before = self._before
        if not before or values != before[-1]:
            if before:
                before.extend([before[-1]] * min(self._repeats, _REMEMBERED // 2))
            before.append(values)
            self._repeats = 0
            return
        self._repeats += 1
        if any(values) and not self._is_noiseless and self._is_unlikely():
            self._warn(
                "its value froze, so it is left out until it changes; for a source that holds a "
                "steady value, set `noiseless: true`"
            )
            raise RejectedError("frozen")

    def _is_unlikely(self) -> bool:
        before = self._before
        if len(before) < _ENOUGH:
            return False
        repeated = len([a for a, b in itertools.pairwise(before) if a == b])
        chance_of_repeat = (repeated + 1) / len(before)
        if chance_of_repeat**self._repeats > _BY_CHANCE:
            return False
        values = np.nan_to_num(before).clip(-_MAX_VALUE, _MAX_VALUE)
        bends = np.diff(values, 2, axis=0).round(_DECIMALS)
        sizes = np.abs(bends[np.abs(bends) > _MIN_BEND])
        if not len(sizes) or sizes.min() > _COARSE * np.median(sizes):
            return False  # its noise is the rounding to a grid, on which it may well rest
        sign_changes = np.count_nonzero(bends[1:] * bends[:-1] < 0, axis=0)
        return bool(np.max(sign_changes) / (len(bends) - 1) > _NOISY_ABOVE)
