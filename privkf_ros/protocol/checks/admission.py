"""Whose reports are fused: not those that a verdict leaves out, nor those in doubt."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Generic, NamedTuple

from privkf_ros.protocol.checks.shared_rows import shared_rows
from privkf_ros.protocol.links.messages import Ruling, Standing, Value
from privkf_ros.protocol.steps.clock_vote import Arrival
from privkf_ros.stamps import NANOSECONDS
from privkf_ros.status import Status

# A source is away after this many seconds without a report, or a few of its own gaps.
_AWAY_AFTER, _AWAY_GAPS = 0.3, 2.5
_LONGEST_GAP = 10.0  # seconds, whatever the source says
# Doubt that no check has borne out ends after this many seconds.
_DOUBT_FOR, _DOUBT_A_RETURN_FOR = 5.0, 2.0
# After a silence of this many seconds, a source's own watch no longer notices a jump of metres.
_SILENCE = 0.45
# In a longer one, a lone witness may have drifted, so it cannot speak against the source.
_LONG_SILENCE = 10.0


class _Doubt(NamedTuple):
    until: float
    after_round: int
    has_jumped: bool  # else it has only been silent


class Admission(Generic[Value]):
    """It sees no value. `on_lone_jump` is told of a jump that no other source can vouch for."""

    def __init__(self, status: Status, on_lone_jump: Callable[[str], None]) -> None:
        self.left_out: set[str] = set()
        self.interruptions: Counter[str] = Counter()  # silences after which it was doubted
        self._status, self._on_lone_jump = status, on_lone_jump
        self._latest: dict[str, Arrival[Value]] = {}
        self._reports_since: dict[str, int] = {}  # the stamp after each source's last silence
        self._doubted: dict[str, _Doubt] = {}
        self._rounds = self._ruled = 0
        self._breaks: list[Arrival[Value]] = []

    @property
    def unfused(self) -> set[str]:
        return self.left_out | self._doubted.keys()

    def note(self, arrivals: list[Arrival[Value]], now: float, *, can_check: bool) -> None:
        for arrival in arrivals:
            last, self._latest[arrival.source] = self._latest.get(arrival.source), arrival
            since = self._reports_since.setdefault(arrival.source, arrival.stamp)
            if arrival.stamp < since:  # time has started again
                self._reports_since[arrival.source] = arrival.stamp
            elif last and _was_silent(last, arrival):
                self._reports_since[arrival.source] = arrival.stamp
                if can_check:
                    self._doubt_a_return(last, arrival, now)
            if last and arrival.part.jumps not in (last.part.jumps, 0):
                self._doubted[arrival.source] = _Doubt(
                    now + _DOUBT_FOR, self._rounds, has_jumped=True
                )
        if self._doubted:
            self._follow_unvouched(now, can_check=can_check)

    def fused(self, arrivals: list[Arrival[Value]]) -> list[Arrival[Value]]:
        """Give those to fuse, and count the rest."""
        if not (unfused := self.unfused):
            return arrivals
        for source in (arrival.source for arrival in arrivals if arrival.source in unfused):
            self._status.drop("left_out" if source in self.left_out else "doubtful")
        return [arrival for arrival in arrivals if arrival.source not in unfused]

    def start_round(self, sources: Iterable[str], now: float) -> tuple[int, dict[str, Standing]]:
        """Give the round's number, and where each source stands."""
        self._rounds += 1
        return self._rounds, {source: self._standing(source, now) for source in sources}

    def obey(self, number: int, rulings: Mapping[str, Ruling]) -> int:
        """Take a round's verdict, unless a later one has come. Gives the number of changes."""
        if not self._ruled < number <= self._rounds:
            return 0
        self._ruled, before = number, self.left_out
        self.left_out = {source for source, ruling in rulings.items() if ruling == Ruling.LEAVE_OUT}
        fused_so_far = self.left_out - before - self._doubted.keys()
        self._breaks += [self._latest[source] for source in fused_so_far if source in self._latest]
        cleared = [
            source
            for source, doubt in self._doubted.items()
            if rulings.get(source) == Ruling.CLEARED and number > doubt.after_round
        ]
        for source in [*cleared, *self.left_out]:
            self._doubted.pop(source, None)
        return len(self.left_out ^ before) + len(cleared)

    @property
    def has_only_left_out(self) -> bool:
        """Whether sources still report, but only ones that are left out."""
        newest = max((arrival.at for arrival in self._latest.values()), default=0)
        present = {source for source in self._latest if self._is_present(source, newest)}
        return bool(present) and present <= self.left_out

    def take_breaks(self) -> list[Arrival[Value]]:
        """Give a report of each source for whose sake the past is no guide to the present."""
        breaks, self._breaks = self._breaks, []
        return breaks

    def _doubt_a_return(self, last: Arrival[Value], arrival: Arrival[Value], now: float) -> None:
        """It may have found another body meanwhile. Only those that went on reporting can tell."""
        source, unfused = arrival.source, self.unfused
        if source in unfused:
            return
        witnesses = (
            other
            for name, other in self._latest.items()
            if name not in unfused
            and self._reports_since[name] <= last.stamp < other.stamp
            and is_present(other, now)
            and _can_compare(arrival, other)
        )
        needed = 1 if arrival.stamp - last.stamp <= _LONG_SILENCE * NANOSECONDS else 2
        if len(list(itertools.islice(witnesses, needed))) == needed:
            self.interruptions[source] += 1
            self._doubted[source] = _Doubt(
                now + _DOUBT_A_RETURN_FOR, self._rounds, has_jumped=False
            )

    def _follow_unvouched(self, now: float, *, can_check: bool) -> None:
        present = [a for source, a in self._latest.items() if self._is_present(source, now)]
        unfused = self.unfused
        witnesses = [arrival for arrival in present if arrival.source not in unfused]
        for source, doubt in list(self._doubted.items()):
            own = self._latest[source]
            has_witness = any(_can_compare(own, witness) for witness in witnesses)
            if source in self.left_out or (can_check and has_witness and now < doubt.until):
                continue
            del self._doubted[source]
            if not doubt.has_jumped:
                continue
            self._breaks.append(own)
            if not can_check or not any(a is not own and _can_compare(own, a) for a in present):
                self._on_lone_jump(source)

    def _standing(self, source: str, now: float) -> Standing:
        if source in self.left_out:
            return Standing.LEFT_OUT
        if source in self._doubted:
            return Standing.DOUBTFUL
        return Standing.FUSED if self._is_present(source, now) else Standing.AWAY

    def _is_present(self, source: str, now: float) -> bool:
        return source in self._latest and is_present(self._latest[source], now)


def is_present(last: Arrival[Value], now: float) -> bool:
    """Tell from a source's last report whether it still reports."""
    return now - last.at < max(_AWAY_AFTER, _AWAY_GAPS * _expected_gap(last))


def _was_silent(last: Arrival[Value], arrival: Arrival[Value]) -> bool:
    seconds = (arrival.stamp - last.stamp) / NANOSECONDS
    if seconds < _SILENCE:
        return False
    # A source's first report cannot say when the next is due.
    return seconds > _AWAY_GAPS * max(_expected_gap(last), _expected_gap(arrival))


def _expected_gap(last: Arrival[Value]) -> float:
    return min((last.part.next_due - last.stamp) / NANOSECONDS, _LONGEST_GAP)


def _can_compare(one: Arrival[object], other: Arrival[object]) -> bool:
    pairs = itertools.product(one.part.measurements, other.part.measurements)
    return any(len(shared_rows(a.observation.matrix, b.observation.matrix)) for a, b in pairs)
