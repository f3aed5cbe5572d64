"""Slow the sensors down to what the aggregator and the query take up, and speed them up again."""

import math

from privkf_ros.protocol.links.messages import MAX_PACE

_INTERVAL = 0.25
# Shares of the steps that got no estimate of their own.
_TOO_MANY, _FEW = 0.15, 0.06
_FASTER, _MOST_SLOWER = 0.95, 2.0


class Pace:
    """The sensors are asked to keep `factor` periods between their reports."""

    def __init__(self) -> None:
        self.factor = 1.0
        self.steps = self.skipped = 0  # since the last look
        self._looked_at = -math.inf
        self._was_behind = False

    def adjust(self, now: float) -> bool:
        """Tell whether the factor has changed. A single hiccup does not change it."""
        if now - self._looked_at < _INTERVAL or not self.steps:
            return False
        share, before = min(self.skipped / self.steps, 0.9), self.factor
        if share > _TOO_MANY and self._was_behind:
            self.factor = min(before * min(1 / (1 - 0.75 * share), _MOST_SLOWER), MAX_PACE)
        elif share < _FEW:
            self.factor = max(before * (_FASTER if share else _FASTER**2), 1.0)
        # The look after a change still sees what was under way before it.
        self._looked_at, self._was_behind = now, share > _TOO_MANY and self.factor == before
        self.steps = self.skipped = 0
        return self.factor != before
