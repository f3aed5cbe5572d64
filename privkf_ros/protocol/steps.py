"""Gather reports into steps by their stamps, however they arrive."""

import math
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass

from privkf_ros.deployment.settings import Deployment
from privkf_ros.estimation.models import NANOSECONDS
from privkf_ros.protocol.messages import Report
from privkf_ros.protocol.timing import period_end

MAX_QUEUED = 256  # reports of one source
_REMEMBERED_STEPS = 64


@dataclass(frozen=True)
class Arrival:
    """A report, who sent it, and when it came."""

    source: str
    report: Report
    stamp: int
    at: float


@dataclass
class _OpenStep:
    first_stamp: int
    end: int
    horizon: int  # a source is due if it expects to report before this stamp
    deadline: float
    awaited: set[str]


class StepCutter:
    """A step closes as soon as every source that is due has reported, or else at a deadline.

    A source that misses a deadline is not waited for again until it is on time again. Its late
    reports join the next step.
    """

    def __init__(self, deployment: Deployment, sources: Iterable[str], dropped: Counter[str]) -> None:
        self._period = deployment.period
        self._max_wait = deployment.max_wait
        self._max_delay = round(deployment.max_delay * NANOSECONDS)
        self._dropped = dropped
        self._due = dict.fromkeys(sources, 0)  # of the sources that are worth waiting for
        self._queues: dict[str, deque[Arrival]] = {}  # none is empty
        self._late: dict[str, deque[Arrival]] = {}
        self._open: _OpenStep | None = None
        self._closed_until: int | None = None
        self._deadlines: dict[int, float] = {}  # of the last steps, by their period's end

    @property
    def wake_at(self) -> float:
        """When `close` will next give a step, if nothing more arrives."""
        if self._open is None:
            return math.inf
        return self._open.deadline if self._open.awaited else -math.inf

    def is_too_late(self, stamp: int) -> bool:
        return self._closed_until is not None and stamp < self._closed_until - self._max_delay

    def add(self, source: str, report: Report, now: float) -> None:
        arrival = Arrival(source, report, report.stamp, now)
        late = self._closed_until is not None and arrival.stamp <= self._closed_until
        queue = (self._late if late else self._queues).setdefault(source, deque(maxlen=MAX_QUEUED))
        if len(queue) == MAX_QUEUED:
            self._dropped["overload"] += 1
        queue.append(arrival)

        deadline = self._deadlines.get(period_end(arrival.stamp, self._period), -math.inf)
        if late and now > deadline:
            self._due.pop(source, None)
        else:
            self._due[source] = report.next_due

        if not late and (self._open is None or arrival.stamp < self._open.first_stamp):
            self._open_step()
        elif self._open and self._is_awaited(source, self._open.horizon):
            self._open.awaited.add(source)
        elif self._open:
            self._open.awaited.discard(source)

    def close(self, now: float) -> list[Arrival]:
        """Give the next step's reports if it is complete or out of time, else none."""
        step = self._open
        if step is None or now < self.wake_at:
            return []
        for source in step.awaited:
            del self._due[source]
        heads = [queue[0].stamp for queue in self._queues.values()]
        self._closed_until = max((h for h in heads if h < step.end), default=min(heads))
        arrivals = [arrival for queue in self._late.values() for arrival in queue]
        for queue in self._queues.values():
            while queue and queue[0].stamp <= self._closed_until:
                arrivals.append(queue.popleft())
        self._late = {}
        self._queues = {source: queue for source, queue in self._queues.items() if queue}
        self._deadlines[step.end] = step.deadline
        if len(self._deadlines) > _REMEMBERED_STEPS:
            del self._deadlines[next(iter(self._deadlines))]
        self._open_step()
        return arrivals

    def _open_step(self) -> None:
        self._open = None
        if self._queues:
            first = min((queue[0] for queue in self._queues.values()), key=lambda a: a.stamp)
            end = period_end(first.stamp, self._period)
            # Sources that report together stay together, even when jitter splits their periods.
            horizon = max(end, first.stamp + self._period // 4)
            deadline = first.at + (end - first.stamp) / NANOSECONDS + self._max_wait
            awaited = {source for source in self._due if self._is_awaited(source, horizon)}
            self._open = _OpenStep(first.stamp, end, horizon, deadline, awaited)

    def _is_awaited(self, source: str, horizon: int) -> bool:
        return source not in self._queues and self._due.get(source, horizon) < horizon
