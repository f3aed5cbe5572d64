"""Decide whose stamps to go by, as a source's clock can be off or start again."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Generic

from privkf_ros.protocol.links.messages import Contribution, Value
from privkf_ros.stamps import EPOCH_GAP, NANOSECONDS
from privkf_ros.status import Status

# A source has a vote for this many seconds after its last report.
_ACTIVE_FOR = 1.0
# Reports that are behind for longer than this many seconds are no backlog that is catching up.
_BACKLOG_FOR = 1.0
# Sources that disagree for longer than this many seconds are not just crossing a leap together.
_LASTING = 0.3
_MAX_HELD = 64


@dataclass(repr=False, eq=False, slots=True)
class Arrival(Generic[Value]):
    """A contribution, who sent it, and when it came."""

    source: str
    part: Contribution[Value]
    stamp: int
    at: float


@dataclass
class _Stray(Generic[Value]):
    since: float
    votes_from: float
    offset: int  # from the timeline; negative is behind
    held: deque[Arrival[Value]] = field(default_factory=lambda: deque(maxlen=_MAX_HELD))


class ClockVote(Generic[Value]):
    """Admits reports near the filter's time. It moves when the strays outvote the rest."""

    def __init__(self, max_delay: int, status: Status) -> None:
        self.closed_until: int | None = None  # the stamp of the last step
        self._max_delay, self._status = max_delay, status
        self._newest: Arrival[Value] | None = None
        self._latest: dict[str, Arrival[Value]] = {}
        self._strays: dict[str, _Stray[Value]] = {}

    def admit(self, arrival: Arrival[Value]) -> tuple[bool, list[Arrival[Value]]]:
        """Tell whether time has started again, and give the reports that may now be used."""
        previous = self._latest.get(arrival.source)
        self._latest[arrival.source] = arrival
        offset = self._offset(arrival)
        if not offset:
            return False, self._join(arrival)

        stray = self._strays.get(arrival.source)
        if stray is None or (stray.offset > 0) != (offset > 0):
            rewound = previous is not None and arrival.stamp < previous.stamp - self._max_delay
            may_be_backlog = -EPOCH_GAP < offset < 0 and not rewound
            votes_from = arrival.at + _BACKLOG_FOR if may_be_backlog else arrival.at
            stray = _Stray(arrival.at, votes_from, offset)
            self._strays[arrival.source] = stray
        stray.offset = offset
        if camp := self._winning_camp(arrival):
            return self._move(arrival, camp, start_again=not 0 < offset < EPOCH_GAP)
        if offset < 0:
            self._status.drop("too_late")
        else:  # the others may be about to make the same leap
            if len(stray.held) == _MAX_HELD:
                self._status.drop("clock_ahead")
            stray.held.append(arrival)
        return False, []

    def reporting(self, now: float) -> list[str]:
        """List the sources whose reports are being used."""
        return [a.source for a in self._active(now) if a.source not in self._strays]

    def offsets(self, now: float) -> dict[str, float]:
        """Give the seconds by which each source is lastingly ahead of the others."""
        going_until = self._newest.at if self._newest else -math.inf
        return {
            source: stray.offset / NANOSECONDS
            for source, stray in self._strays.items()
            if now - (at := self._latest[source].at) < _ACTIVE_FOR
            and min(at, going_until) - stray.since > _LASTING
        }

    def epochs_differ(self, now: float) -> bool:
        return any(abs(offset) * NANOSECONDS > EPOCH_GAP for offset in self.offsets(now).values())

    def _offset(self, arrival: Arrival[Value]) -> int:
        """Give 0 for a report that is on the timeline."""
        if self._newest is None:
            return 0
        present = self._newest.stamp if self.closed_until is None else self.closed_until
        if arrival.stamp < present - self._max_delay:
            return arrival.stamp - present
        ahead = arrival.stamp - self._newest.stamp
        elapsed = (arrival.at - self._newest.at) * NANOSECONDS
        return ahead if ahead > elapsed + self._max_delay else 0

    def _join(self, arrival: Arrival[Value]) -> list[Arrival[Value]]:
        if self._newest is None or arrival.stamp >= self._newest.stamp:
            self._newest = arrival
        stray = self._strays.pop(arrival.source, None)
        if stray is None:
            return [arrival]
        held = [each for each in stray.held if each is not arrival]
        kept = [each for each in held if 0 < arrival.stamp - each.stamp <= self._max_delay]
        self._status.drop("clock_ahead", len(held) - len(kept))
        return [*kept, arrival]

    def _winning_camp(self, arrival: Arrival[Value]) -> list[Arrival[Value]]:
        active = self._active(arrival.at)
        camp = [
            other
            for other in active
            if other.source in self._strays
            and self._strays[other.source].votes_from <= arrival.at
            and abs(other.stamp - arrival.stamp) <= self._max_delay + _ACTIVE_FOR * NANOSECONDS
        ]
        members = [other for other in active if other.source not in self._strays]
        return camp if arrival in camp and _votes(camp) > _votes(members) else []

    def _move(
        self, arrival: Arrival[Value], camp: list[Arrival[Value]], *, start_again: bool
    ) -> tuple[bool, list[Arrival[Value]]]:
        self._newest = arrival
        if start_again:
            self.closed_until = None
        return start_again, [each for latest in camp for each in self._join(latest)]

    def _active(self, now: float) -> list[Arrival[Value]]:
        return [arrival for arrival in self._latest.values() if now - arrival.at < _ACTIVE_FOR]


def _votes(arrivals: Sequence[Arrival[object]]) -> tuple[int, int]:
    """Stamps that agree with their host's clock outrank any number that do not."""
    on_clock = [arrival for arrival in arrivals if arrival.part.on_clock]
    return len(on_clock), len(arrivals)
