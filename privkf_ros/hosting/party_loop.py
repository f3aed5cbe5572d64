"""The loop that every party runs: take messages, call the party, send what it gives."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Protocol

from privkf_ros.crypto.channel import Envelope
from privkf_ros.deployment.settings import Deployment
from privkf_ros.hosting.idle_work import IdleWork
from privkf_ros.hosting.problem_log import ProblemLog
from privkf_ros.protocol.links.party import Party, Role
from privkf_ros.status import PartyTotals

_REPORT_INTERVAL = 0.5  # seconds, as are all times here
# The longest sleep: it bounds how late a signal, a reset or a new publisher is noticed.
_TICK = 0.2
_UNANSWERED_AFTER = 3.0


class Link(Protocol):
    """What carries a party's envelopes."""

    is_remote: bool  # as in `Peers`

    @property
    def dropped(self) -> Counter[str]: ...

    @property
    def problem(self) -> str | None: ...

    def receive(self) -> list[Envelope]: ...

    def send(self, envelopes: Iterable[Envelope]) -> None: ...

    def why_unanswered(self, peer: str) -> str | None:
        """Say what it may mean that nothing comes from a peer, if the link knows more."""

    def close(self) -> None: ...


class PartyLoop:
    """A subclass says how to sleep, and where the status goes."""

    counted = "sent"  # the count whose rate the status gives

    def __init__(
        self,
        deployment: Deployment,
        party: Party[Role],
        link: Link,
        log: ProblemLog,
        *,
        every_step: bool,
    ) -> None:
        self.deployment, self.party, self.link = deployment, party, link
        self._log = log
        party.peers.is_remote = link.is_remote
        party.peers.send_at_once = link.send
        party.backlog.may_skip = not every_step
        self._ahead = 0.0  # time spent on work while idle
        self._reported = (-math.inf, 0, 0.0)  # when, and the count and busy time by then
        self._connected_at = time.monotonic()
        self._was_ready = False
        self._reported_state: object = None  # a change of it is reported at once

    @property
    def wake_at(self) -> float:
        return self.party.wake_at

    @property
    def dropped(self) -> Counter[str]:
        return self.party.status.dropped + self.link.dropped

    def sleep(self, seconds: float) -> None:
        """Return early if a message comes."""
        raise NotImplementedError

    def show(
        self,
        doubts: list[str],
        problems: list[str],
        details: Mapping[str, str],
        totals: PartyTotals,
    ) -> None:
        """Hand the status on. Problems are logged already."""
        raise NotImplementedError

    def work(self, now: float) -> None:
        """Serve the plain side."""

    def tick(self, now: float) -> None:
        """Do what may wait for a fifth of a second."""

    def is_ready(self, now: float) -> bool:
        return self.party.is_connected(now)

    def problems(self, now: float) -> list[str]:
        if cause := self.link.problem:
            return [cause]
        problems = self.party.status.problems(now)
        if now - self._connected_at > _UNANSWERED_AFTER:
            called = self.deployment.calls(self.party.name)
            silent = (peer for peer in called if self.party.peers[peer].is_silent(now))
            problems += filter(None, map(self.link.why_unanswered, silent))
        return problems

    def details(self, now: float) -> dict[str, str]:
        return self.party.status.figures(now)

    def run(self, should_stop: Callable[[], bool]) -> None:
        party, link = self.party, self.link
        idle = IdleWork(party, self.deployment.rate)
        tick_at = -math.inf
        count = 0
        while not should_stop():
            now = time.monotonic()
            self.work(now)
            if envelopes := link.receive():
                link.send(party.receive_all(envelopes, now))
            link.send(party.poll(now))
            done = time.monotonic()
            party.backlog.load.note_work(done - now, done)
            if party.status.counts[self.counted] != count:
                count = party.status.counts[self.counted]
                idle.note_step(done)
            elif idle.wake_at <= done < self.wake_at:
                idle.work(done, is_starting=not self._was_ready)
                self._ahead += time.monotonic() - done
            if done >= tick_at - _TICK / 2:  # early, where that saves a wake-up of its own
                tick_at = done + _TICK
                self.tick(done)
                self._report(done)
            self.sleep(min(self.wake_at, idle.wake_at, tick_at) - time.monotonic())

    def _report(self, now: float) -> None:
        ready = self.is_ready(now)
        then, count_then, busy_then = self._reported
        doubts = self.party.status.doubts()
        state = ready, bool(doubts), self.party.status.left_out
        if state == self._reported_state and now - then < _REPORT_INTERVAL:
            return
        count = self.party.status.counts[self.counted]
        busy = self.party.backlog.load.seconds
        self._reported = (now, count, busy)
        self._was_ready = ready
        self._reported_state = state
        if self.party.is_connected(now):
            self._connected_at = now
        latency = (busy - busy_then) / (count - count_then) if count > count_then else math.nan
        details = {
            "role": self.deployment.role(self.party.name),
            "ready": str(ready).lower(),
            "rate_hz": f"{(count - count_then) / (now - then):.1f}",
            "latency_ms": f"{latency * 1000:.2f}",
            **self.details(now),
        }
        problems, warnings = self.problems(now), self.party.status.warnings
        self._log.update(doubts + problems, warnings, now)
        totals = PartyTotals(self.party.status.counts, self.dropped, warnings, busy, self._ahead)
        self.show(doubts, problems, details, totals)
