"""What a replay measures besides the estimates."""

from array import array
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from privkf_ros.status import PartyTotals


@dataclass
class RunLog:
    """Filled in while a replay runs."""

    is_live: bool
    interrupted: bool = False
    latencies: "array[float]" = field(default_factory=lambda: array("d"))  # seconds
    parties: Mapping[str, PartyTotals] = field(default_factory=dict)
    last_step: str = ""  # as the aggregator's diagnostics give it


# Is told the seconds of flight so far, and answers True to stop the replay.
Progress = Callable[[float, RunLog], bool]
