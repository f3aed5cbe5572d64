"""Gather reports into steps by their stamps, however they arrive."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic

from privkf_ros.protocol.links.messages import Contribution, Value
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.steps.clock_vote import Arrival, ClockVote
from privkf_ros.stamps import MAX_STAMP, NANOSECONDS, period_end
from privkf_ros.status import Reporter
from privkf_ros.text import printable

# Steps that may queue up beyond those that waiting explains. It bounds the latency in overload.
MAX_BACKLOG = 16
_REMEMBERED_STEPS = 64
_MAX_NAMED = 8
# Sources that report within this share of a period stay together, even across its end.
_TOGETHER = 0.25


@dataclass
class _OpenStep:
    first_stamp: int
    end: int
    horizon: int  # a source is due if it expects to report before this stamp
    deadline: float
    awaited: set[str]


class StepCutter(Reporter, Generic[Value]):
    """A step closes as soon as every source that is due has reported, or else at a deadline.

    A source that misses a deadline is not waited for again until it is on time again. Its late
    reports join the next step.
    """

    _due: dict[str, int]  # of the sources that are worth waiting for
    _queues: dict[str, deque[Arrival[Value]]]  # none is empty
    _late: dict[str, deque[Arrival[Value]]]
    _open: _OpenStep | None
    _deadlines: dict[int, float]  # of the last steps, by their period's end

    def __init__(self, context: Context, sources: Iterable[str], max_wait: float) -> None:
        deployment, self._status = context.deployment, context.status
        max_delay = round(deployment.max_delay * NANOSECONDS)
        self.clock_vote: ClockVote[Value] = ClockVote(max_delay, context.status)
        self._sources = list(sources)
        self._period = deployment.period
        self._max_wait = max_wait
        self._max_queued = MAX_BACKLOG + math.ceil(max_wait * deployment.rate)
        self._clear()

    @property
    def wake_at(self) -> float:
        """When `close` will next give a step, if nothing more arrives."""
        if self._open is None:
            return math.inf
        return self._open.deadline if self._open.awaited else -math.inf

    @property
    def waiting(self) -> int:
        """The most reports that any one source has in the queue."""
        return max(map(len, self._queues.values()), default=0)

    @property
    def next_due(self) -> int:
        """Guess the first stamp of the next step."""
        closed = self.clock_vote.closed_until or 0
        stamps = [*self._due.values(), *(queue[0].stamp for queue in self._queues.values())]
        return min(max(min(stamps, default=closed + self._period), closed + 1), MAX_STAMP)

    def add(self, source: str, part: Contribution[Value], now: float) -> bool:
        """Queue a report. Returns True if time has started again, and all before it is void."""
        started_again, admitted = self.clock_vote.admit(Arrival(source, part, part.stamp, now))
        if started_again:
            self._clear()
        for arrival in admitted:
            self._queue(arrival, now)
        return started_again

    def close(self, now: float) -> list[Arrival[Value]]:
        """Give the next step's reports if it is complete or out of time, else none."""
        step = self._open
        if step is None or now < self.wake_at:
            return []
        for source in step.awaited:
            del self._due[source]
        heads = [queue[0].stamp for queue in self._queues.values()]
        until = max((head for head in heads if head < step.end), default=min(heads))
        self.clock_vote.closed_until = until
        arrivals = [arrival for queue in self._late.values() for arrival in queue]
        for queue in self._queues.values():
            while queue and queue[0].stamp <= until:
                arrivals.append(queue.popleft())
        self._late = {}
        self._queues = {source: queue for source, queue in self._queues.items() if queue}
        self._deadlines[step.end] = step.deadline
        if len(self._deadlines) > _REMEMBERED_STEPS:
            del self._deadlines[next(iter(self._deadlines))]
        self._open_step(now)
        return arrivals

    def close_ready(self, now: float, *, whole_backlog: bool) -> list[list[Arrival[Value]]]:
        """Give the next step if it is ready, or every step that is."""
        steps: list[list[Arrival[Value]]] = []
        while (whole_backlog or not steps) and (arrivals := self.close(now)):
            steps.append(arrivals)
        return steps

    def problems(self, now: float) -> list[str]:
        """Name the sources that are off the timeline."""
        return [
            f"the clock of {source} is {abs(offset):.1f} s {'ahead of' if offset > 0 else 'behind'}"
            " the others', so it is left out; synchronise the clocks, or raise `max_delay`"
            for source, offset in list(self.clock_vote.offsets(now).items())[:_MAX_NAMED]
        ]

    def figures(self, now: float) -> dict[str, str]:
        """Say who is reporting."""
        used = set(self.clock_vote.reporting(now))
        reporting = ", ".join(source for source in self._sources if source in used)
        silent = ", ".join(source for source in self._sources if source not in used)
        return {"reporting": printable(reporting, 500), "not_reporting": printable(silent, 500)}

    def _clear(self) -> None:
        self._due = dict.fromkeys(self._sources, 0)
        self._queues, self._late, self._open, self._deadlines = {}, {}, None, {}

    def _queue(self, arrival: Arrival[Value], now: float) -> None:
        source, closed_until = arrival.source, self.clock_vote.closed_until
        late = closed_until is not None and arrival.stamp <= closed_until
        queues = self._late if late else self._queues
        queue = queues.get(source) or queues.setdefault(source, deque(maxlen=self._max_queued))
        overflows = len(queue) == self._max_queued
        if overflows:
            self._status.drop("overload")
        queue.append(arrival)

        if late and now > self._past_deadline(arrival.stamp):
            self._due.pop(source, None)
        else:
            self._due[source] = arrival.part.next_due

        if not late and (self._open is None or overflows or arrival.stamp < self._open.first_stamp):
            self._open_step(now)
        elif self._open and self._is_awaited(source, self._open.horizon):
            self._open.awaited.add(source)
        elif self._open:
            self._open.awaited.discard(source)

    def _past_deadline(self, stamp: int) -> float:
        """Give the deadline that a closed period had, or would have had with a step of its own.

        Beside a slower source, most periods have none while this one is not waited for.
        """
        own_end = period_end(stamp, self._period)
        for end, deadline in self._deadlines.items():
            if end >= own_end:
                return deadline - (end - own_end) / NANOSECONDS
        return -math.inf

    def _open_step(self, now: float) -> None:
        self._open = None
        if self._queues:
            first = min((queue[0] for queue in self._queues.values()), key=lambda a: a.stamp)
            end = period_end(first.stamp, self._period)
            horizon = max(end, first.stamp + int(_TOGETHER * self._period))
            deadline = first.at + (end - first.stamp) / NANOSECONDS + self._max_wait
            if any(len(queue) == self._max_queued for queue in self._queues.values()):
                deadline = now  # else a source that is faster than real time would never be served
            awaited = {source for source in self._due if self._is_awaited(source, horizon)}
            self._open = _OpenStep(first.stamp, end, horizon, deadline, awaited)

    def _is_awaited(self, source: str, horizon: int) -> bool:
        return source not in self._queues and self._due.get(source, horizon) < horizon
