"""The run-time guard: no update may let the query and its colluders solve for a source."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Generic

from privkf_ros.privacy.guard_rule import View, exposed_sources
from privkf_ros.protocol.links.messages import Value
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.steps.clock_vote import Arrival
from privkf_ros.status import Reporter
from privkf_ros.text import printable

_RECENT = 1.0  # seconds
_MAX_HELD = 16  # of one source


class Guard(Reporter, Generic[Value]):
    """Passes the largest part of a step in which every source is covered by enough others.

    The last withheld report of each H waits for such others, for `hold_for` nanoseconds.
    """

    def __init__(self, context: Context, hold_for: int) -> None:
        self._colluding, self._status = context.deployment.colluding, context.status
        self.is_on = self._colluding is not None
        self._hold_for = hold_for
        self.start_again()

    def start_again(self) -> None:
        self._held: dict[str, list[Arrival[Value]]] = {}
        self._exposed: list[str] = []
        self._exposed_at = -math.inf

    def screen(self, arrivals: list[Arrival[Value]], now: float) -> list[Arrival[Value]]:
        """Give what may be fused."""
        if self._colluding is None:
            return arrivals
        by_source = self._with_those_held(arrivals)
        views = tuple(sorted((source, _view(own)) for source, own in by_source.items()))
        exposed = exposed_sources(views, self._colluding)
        self._held = {source: _last_of_each_view(by_source[source]) for source in exposed}
        for source, held in self._held.items():
            self._status.drop("would_expose", len(by_source[source]) - len(held))
        if exposed:
            self._exposed, self._exposed_at = sorted(exposed), now
        return [each for source, own in by_source.items() if source not in exposed for each in own]

    def release(self, sources: Iterable[str]) -> None:
        """Give up what these sources have waiting."""
        for source in sources:
            self._status.drop("would_expose", len(self._held.pop(source, ())))

    def problems(self, now: float) -> list[str]:
        return [f"the guard is {self._state(now)}"] if self._is_withholding(now) else []

    def figures(self, now: float) -> dict[str, str]:
        return {"guard": self._state(now)}

    def _with_those_held(self, arrivals: list[Arrival[Value]]) -> dict[str, list[Arrival[Value]]]:
        newest = max(arrival.stamp for arrival in arrivals)
        by_source: dict[str, list[Arrival[Value]]] = defaultdict(list)
        for arrival in arrivals:
            by_source[arrival.source].append(arrival)
        for source, held in self._held.items():
            renewed = {_view([arrival]) for arrival in by_source.get(source, ())}
            waiting = [
                each
                for each in held
                if _view([each]) not in renewed and 0 <= newest - each.stamp < self._hold_for
            ]
            self._status.drop("would_expose", len(held) - len(waiting))
            if waiting:
                by_source[source] = waiting + by_source[source]
        return by_source

    def _is_withholding(self, now: float) -> bool:
        return now - self._exposed_at < _RECENT

    def _state(self, now: float) -> str:
        if not self.is_on:
            return "off"
        if not self._is_withholding(now):
            return "passing"
        return (
            f"withholding {printable(', '.join(self._exposed), 200)}: too few others report, so "
            f"an update would expose it with {self._colluding} colluding; predicting instead"
        )


def _last_of_each_view(arrivals: list[Arrival[Value]]) -> list[Arrival[Value]]:
    """A group's members may take turns."""
    last = {_view([arrival]): arrival for arrival in arrivals}
    return sorted(last.values(), key=lambda arrival: arrival.stamp)[-_MAX_HELD:]


def _view(arrivals: list[Arrival[Value]]) -> View:
    matrices = [matrix for arrival in arrivals for matrix in arrival.part.observed]
    return matrices[0].shape[1], b"".join(sorted({matrix.tobytes() for matrix in matrices}))
