"""A party's status: what it has counted, and what its parts have to say. It holds no private value.

`now` is always the caller's monotonic time, in seconds.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

_MAX_WARNINGS = 100


@dataclass(frozen=True)
class PartyTotals:
    """One party's totals. Times are seconds."""

    counts: Mapping[str, int]
    dropped: Mapping[str, int]
    warnings: Sequence[str]
    busy: float  # on samples and messages
    ahead: float  # on randomisers, while idle


class Reporter:
    """A part of a party that has something to say in its status. It overrides what it needs."""

    def problems(self, now: float) -> list[str]:
        """Say what keeps the party from working."""
        return []

    def waiting_for(self, now: float) -> list[str]:
        """Say what has not come. It is shown only if no earlier part's problem explains that."""
        return []

    def doubts(self) -> list[str]:
        """Say why the estimate is in doubt, if it is."""
        return []

    @property
    def left_out(self) -> list[str]:
        """The sensors or groups that it has found at fault, for now."""
        return []

    def figures(self, now: float) -> dict[str, str]:
        """Give named values for the diagnostics."""
        return {}


class Status:
    """Events are written to it as they happen. The present state is asked of its reporters."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.dropped: Counter[str] = Counter()  # by cause
        self.warnings: list[str] = []
        self._lasting_doubts: list[str] = []
        self._reporters: list[Reporter] = []

    def drop(self, cause: str, count: int = 1) -> None:
        if count:
            self.dropped[cause] += count

    def warn(self, text: str) -> None:
        """Give the party's owner lasting advice, once."""
        if text not in self.warnings and len(self.warnings) < _MAX_WARNINGS:
            self.warnings.append(text)

    def doubt(self, text: str) -> None:
        """Put the estimate in doubt until `forget_doubts`."""
        if text not in self._lasting_doubts:
            self._lasting_doubts.append(text)

    def forget_doubts(self) -> None:
        self._lasting_doubts.clear()

    def watch(self, *reporters: Reporter) -> None:
        """Add parts to ask, in this order."""
        self._reporters += reporters

    def problems(self, now: float) -> list[str]:
        problems: list[str] = []
        for reporter in self._reporters:
            awaited = [] if problems else reporter.waiting_for(now)
            problems += awaited or reporter.problems(now)
        return problems

    def doubts(self) -> list[str]:
        present = [doubt for reporter in self._reporters for doubt in reporter.doubts()]
        return self._lasting_doubts + present

    @property
    def left_out(self) -> list[str]:
        return [source for reporter in self._reporters for source in reporter.left_out]

    def figures(self, now: float) -> dict[str, str]:
        figures: dict[str, str] = {}
        for reporter in self._reporters:
            figures |= reporter.figures(now)
        return figures
