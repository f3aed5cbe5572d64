"""How far back the filter has to be able to go."""

from collections import deque

from privkf_ros.stamps import NANOSECONDS

_REMEMBERED = 10 * NANOSECONDS
_KEPT = 256


class Lateness:
    """Going back costs time in every step, so it takes two late steps, not one hiccup."""

    def __init__(self, period: int) -> None:
        self._period = period
        self._late: deque[tuple[int, int]] = deque(maxlen=_KEPT)  # when, and by how much

    def depth(self, time: int, lateness: int) -> int:
        """Note how late a step's latest measurement was, and give the stretch to keep open."""
        late = self._late
        if lateness > 0:
            late.append((time, lateness))
        while late and late[0][0] < time - _REMEMBERED:
            late.popleft()
        if len(late) < 2:
            return 0
        second_latest = sorted(amount for _, amount in late)[-2]
        return second_latest + self._period
