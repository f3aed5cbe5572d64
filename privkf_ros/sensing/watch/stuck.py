"""Tell a range or a velocity that is steady from a driver that repeats its last one."""

import itertools
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from privkf_ros.errors import RejectedError

_REMEMBERED, _ENOUGH = 64, 12
_BY_CHANCE = 1e-8
# Noise turns a second difference's sign in three cases of four; smooth motion hardly ever.
_NOISY_ABOVE = 0.4
_COARSE = 0.3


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
            before.extend([before[-1]] * min(self._repeats, _REMEMBERED // 2) if before else [])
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
        repeated = sum(a == b for a, b in itertools.pairwise(before))
        if len(before) < _ENOUGH or ((repeated + 1) / len(before)) ** self._repeats > _BY_CHANCE:
            return False
        bends = np.diff(np.nan_to_num(before).clip(-1e9, 1e9), 2, axis=0).round(9)
        sizes = np.abs(bends[np.abs(bends) > 1e-5])
        if not len(sizes) or sizes.min() > _COARSE * np.median(sizes):
            return False  # its noise is the rounding to a grid, on which it may well rest
        return bool((bends[1:] * bends[:-1] < 0).mean(axis=0).max() > _NOISY_ABOVE)
