"""What a replay measures besides the estimates."""

from array import array
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class PartyFigures:
    """One party's totals. Times are seconds."""

    counts: Mapping[str, int]
    dropped: Mapping[str, int]
    warnings: Sequence[str]
    busy: float  # on samples and messages
    ahead: float  # on randomisers, while idle


@dataclass
class Outcome:
    """Filled in while a replay runs."""

    is_live: bool
    interrupted: bool = False
    latencies: "array[float]" = field(default_factory=lambda: array("d"))  # seconds
    parties: Mapping[str, PartyFigures] = field(default_factory=dict)


# Is told the seconds of flight so far, and answers True to stop the replay.
Progress = Callable[[float, Outcome], bool]
