"""How far back the filter has to be able to go."""

from collections import deque

from privkf_ros.stamps import NANOSECONDS

_REMEMBERED = 10 * NANOSECONDS


class Lateness:
    """Going back costs time in every step, so it takes two late steps, not one hiccup."""

    def __init__(self, period: int) -> None:
        self._period = period
        self._late: deque[tuple[int, int]] = deque(maxlen=256)  # when, and by how much

    def depth(self, time: int, lateness: int) -> int:
        """Note how late a step's latest measurement was, and give the stretch to keep open."""
        late = self._late
        if lateness > 0:
            late.append((time, lateness))
        while late and late[0][0] < time - _REMEMBERED:
            late.popleft()
        return sorted(amount for _, amount in late)[-2] + self._period if len(late) > 1 else 0
