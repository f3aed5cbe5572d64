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


class Guard:
    """Passes the largest part of a step in which every source is covered by enough others."""

    def __init__(self, colluding: int, hold_for: int, dropped: Counter[str]) -> None:
        self._colluding, self._hold_for, self._dropped = colluding, hold_for, dropped
        self._held: dict[str, Arrival] = {}
        self._exposed: list[str] = []
        self._exposed_at = -np.inf

    def screen(self, arrivals: list[Arrival], now: float) -> list[Arrival]:
        """Give what may be fused. A source's last withheld report waits a while for cover."""
        newest = max(arrival.stamp for arrival in arrivals)
        by_source: dict[str, list[Arrival]] = {}
        for arrival in arrivals:
            by_source.setdefault(arrival.source, []).append(arrival)
        for source, held in self._held.items():
            if source not in by_source and 0 <= newest - held.stamp < self._hold_for:
                by_source[source] = [held]
            else:
                self._dropped["would_expose"] += 1
        views = tuple(sorted((source, _view(parts)) for source, parts in by_source.items()))
        exposed = exposed_sources(views, self._colluding)
        self._held = {source: by_source[source][-1] for source in exposed}
        self._dropped.update(["would_expose"] * sum(len(by_source[s]) - 1 for s in exposed))
        if exposed:
            self._exposed, self._exposed_at = sorted(exposed), now
        return [a for source, parts in by_source.items() if source not in exposed for a in parts]

    def release(self, sources: Iterable[str]) -> None:
        """Give up what these sources have waiting."""
        for source in sources:
            if self._held.pop(source, None):
                self._dropped["would_expose"] += 1

    def is_withholding(self, now: float) -> bool:
        return bool(now - self._exposed_at < _RECENT)

    def state(self, now: float) -> str:
        if not self.is_withholding(now):
            return "passing"
        return (
            f"withholding {printable(', '.join(self._exposed), 200)}: too few others report, so "
            f"an update would expose it with {self._colluding} colluding; predicting instead"
        )


def _view(arrivals: list[Arrival]) -> View:
    matrices: list[Matrix] = []
    for arrival in arrivals:
        if isinstance(arrival.part, LocalEstimate):
            matrices.append(arrival.part.seen)
        else:
            matrices += [each.observation.matrix for each in arrival.part.measurements]
    return matrices[0].shape[1], b"".join(dict.fromkeys(m.tobytes() for m in matrices))
