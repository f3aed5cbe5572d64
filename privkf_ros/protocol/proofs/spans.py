"""A check that interpolates across a gap in a source's reports sees how the vehicle moved there.

Many checks of one gap would average its variance away, and verdicts would then show that motion.
"""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

_REMEMBERED = 256


class Span(NamedTuple):
    """From one report to another, by their serial numbers. Spans of two kinds may overlap."""

    first: int
    last: int
    kind: object

    def overlaps(self, other: "Span") -> bool:
        return self.kind == other.kind and self.first < other.last and other.first < self.last


class Spans:
    """The gaps of one source that checks have crossed."""

    def __init__(self) -> None:
        self._crossed: deque[Span] = deque()
        self._forgotten_until = 0

    def cross(self, spans: Iterable[Span]) -> bool:
        """Note these, and tell whether all were new."""
        are_new = True
        for span in spans:
            if span.last - span.first <= 1:  # neighbours can be used only twice anyway
                continue
            if span.first < self._forgotten_until or any(map(span.overlaps, self._crossed)):
                are_new = False
                continue
            self._crossed.append(span)
            if len(self._crossed) > _REMEMBERED:
                self._forgotten_until = max(self._forgotten_until, self._crossed.popleft().last)
        return are_new
