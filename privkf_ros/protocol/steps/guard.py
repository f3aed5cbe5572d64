"""The run-time guard: no update may let the query and its colluders solve for a source."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from privkf_ros.estimation.models import Matrix
from privkf_ros.privacy.guard_rule import View, exposed_sources
from privkf_ros.protocol.links.messages import LocalEstimate
from privkf_ros.protocol.steps.clock_vote import Arrival
from privkf_ros.text import printable

_RECENT = 1.0  # seconds
_MAX_HELD = 16  # of one source


class Guard:
    """Passes the largest part of a step in which every source is covered by enough others."""

    def __init__(self, colluding: int, hold_for: int, dropped: Counter[str]) -> None:
        self._colluding, self._hold_for, self._dropped = colluding, hold_for, dropped
        self._held: dict[str, list[Arrival]] = {}
        self._exposed: list[str] = []
        self._exposed_at = -np.inf

    def screen(self, arrivals: list[Arrival], now: float) -> list[Arrival]:
        """Give what may be fused. The last withheld report of each H waits a while for cover."""
        newest = max(arrival.stamp for arrival in arrivals)
        by_source: dict[str, list[Arrival]] = {}
        for arrival in arrivals:
            by_source.setdefault(arrival.source, []).append(arrival)
        for source, held in self._held.items():
            renewed = {_view([arrival]) for arrival in by_source.get(source, ())}
            waiting = [
                each
                for each in held
                if _view([each]) not in renewed and 0 <= newest - each.stamp < self._hold_for
            ]
            self._dropped.update(["would_expose"] * (len(held) - len(waiting)))
            if waiting:
                by_source[source] = waiting + by_source.get(source, [])
        views = tuple(sorted((source, _view(parts)) for source, parts in by_source.items()))
        exposed = exposed_sources(views, self._colluding)
        self._held = {source: _last_of_each_view(by_source[source]) for source in exposed}
        surplus = sum(len(by_source[source]) - len(held) for source, held in self._held.items())
        self._dropped.update(["would_expose"] * surplus)
        if exposed:
            self._exposed, self._exposed_at = sorted(exposed), now
        return [a for source, parts in by_source.items() if source not in exposed for a in parts]

    def release(self, sources: Iterable[str]) -> None:
        """Give up what these sources have waiting."""
        for source in sources:
            self._dropped.update(["would_expose"] * len(self._held.pop(source, ())))

    def is_withholding(self, now: float) -> bool:
        return bool(now - self._exposed_at < _RECENT)

    def state(self, now: float) -> str:
        if not self.is_withholding(now):
            return "passing"
        return (
            f"withholding {printable(', '.join(self._exposed), 200)}: too few others report, so "
            f"an update would expose it with {self._colluding} colluding; predicting instead"
        )


def _last_of_each_view(arrivals: list[Arrival]) -> list[Arrival]:
    """A group's members may take turns."""
    last = {_view([arrival]): arrival for arrival in arrivals}
    return sorted(last.values(), key=lambda arrival: arrival.stamp)[-_MAX_HELD:]


def _view(arrivals: list[Arrival]) -> View:
    matrices: list[Matrix] = []
    for arrival in arrivals:
        if isinstance(arrival.part, LocalEstimate):
            matrices.append(arrival.part.seen)
        else:
            matrices += [each.observation.matrix for each in arrival.part.measurements]
    return matrices[0].shape[1], b"".join(sorted({m.tobytes() for m in matrices}))
