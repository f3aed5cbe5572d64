"""When each row of the state was last observed. Since then, it has only been predicted."""

from privkf_ros.estimation.models import Matrix


class LastMeasured:
    """A velocity narrows the position's variance too, but does not observe it."""

    def __init__(self, rows: int) -> None:
        self._stamps = [0] * rows

    @property
    def stamps(self) -> tuple[int, ...]:
        return tuple(self._stamps)

    def note(self, observed: Matrix, stamp: int) -> None:
        """Take a fused measurement's H."""
        for row, column in enumerate(observed.T.tolist()):
            if any(column):
                self._stamps[row] = max(self._stamps[row], stamp)
