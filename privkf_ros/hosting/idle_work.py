"""When a node works ahead: between two steps, when no party needs a core for one."""

import math

from privkf_ros.protocol.links.party import Party, Role

# Shares of a period after this node's own part in a step: when the quiet part begins and ends,
_FROM, _UNTIL = 0.35, 0.7
# and when the steps count as paused.
_PAUSED_AFTER = 2.0
_LONGEST_PERIOD = 0.2  # seconds
# Until every peer is there, they need the cores more, to start.
_PAUSE_WHILE_STARTING = 0.005


class IdleWork:
    """The next step's randomisers are made in any case. The table grows in the quiet part."""

    def __init__(self, party: Party[Role], rate: float) -> None:
        self.wake_at = -math.inf
        self._party = party
        self._period = min(1 / rate, _LONGEST_PERIOD)
        self._stepped_at, self._has_grown = -math.inf, False

    def note_step(self, now: float) -> None:
        if now < self._stepped_at + _FROM * self._period:  # steps that run into each other
            return
        self._stepped_at, self._has_grown = now, False
        self.wake_at = now + _FROM * self._period if self._party.needs_preparing else math.inf

    def work(self, now: float, *, is_starting: bool) -> None:
        periods_since_step = (now - self._stepped_at) / self._period
        is_quiet = not _UNTIL < periods_since_step < _PAUSED_AFTER
        did_work = self._party.prepare(only_for_next_step=True)
        # One stretch for each step in any case: a busy host gains most from the table.
        if not did_work and (is_quiet or not self._has_grown):
            did_work = self._has_grown = self._party.prepare()
        if did_work:
            self.wake_at = now + _PAUSE_WHILE_STARTING if is_starting else now
        elif self._party.prepared:
            self.wake_at = math.inf
        else:
            self.wake_at = self._stepped_at + _PAUSED_AFTER * self._period
