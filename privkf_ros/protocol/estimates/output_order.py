"""Which of the aggregator's outputs are new. It looks at no value."""

import math
from collections import deque

from privkf_ros.errors import RejectedError
from privkf_ros.protocol.links.messages import Output

# Outputs that are refused for longer than this many seconds were not just overtaken.
_STUCK_AFTER = 1.0
_REMEMBERED_RUNS = 16


class OutputOrder:
    """Only a new run of the filter may go back in time."""

    def __init__(self, max_delay: int) -> None:
        self.abandoned_run = 0  # for the aggregator to give up
        self.last: Output | None = None
        self._max_delay = max_delay
        self._past_runs: deque[int] = deque(maxlen=_REMEMBERED_RUNS)
        self._refusing_since = math.inf

    def accept(self, output: Output, now: float) -> None:
        """Refuse an output that was overtaken."""
        if self._is_overtaken(output):
            self._refusing_since = min(self._refusing_since, now)
            # One wild stamp must not block all others.
            if now - self._refusing_since > _STUCK_AFTER:
                self._abandon(output.run)
            raise RejectedError("out_of_order")
        if self.last and self.last.run != output.run:
            self._abandon(self.last.run)
        self.last, self._refusing_since = output, math.inf

    def abandon_run(self) -> None:
        if self.last:
            self._abandon(self.last.run)

    def _is_overtaken(self, output: Output) -> bool:
        if output.run in self._past_runs:
            return True
        if self.last is None or (behind := self.last.stamp - output.stamp) < 0:
            return False
        return output.run == self.last.run or behind <= self._max_delay

    def _abandon(self, run: int) -> None:
        self.abandoned_run, self._refusing_since = run, math.inf
        if run not in self._past_runs:
            self._past_runs.append(run)
