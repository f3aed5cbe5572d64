"""When each sensor's samples were used, skipped or left out."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from privkf_ros.deployment.settings import Deployment

STATES = USED, PARTLY_SKIPPED, SKIPPED, LEFT_OUT = "used", "partly_skipped", "skipped", "left_out"
_SLOTS = 400
_SHORTEST_SLOT = 0.1  # seconds
# A slow sensor's state holds until its next sample, if that comes within this many seconds.
_HOLDS_FOR = 1.0


class SensorTimeline:
    """Time is cut into slots, so that a long flight takes no more room than a short one."""

    def __init__(self, deployment: Deployment, duration: float) -> None:
        self._groups = deployment.groups
        self._width = max(duration / _SLOTS, _SHORTEST_SLOT)
        self._slots: dict[str, dict[int, set[str]]] = {
            name: defaultdict(set) for name in deployment.sensors
        }
        self._left_out: set[str] = set()

    def leave_out(self, sources: Iterable[str]) -> None:
        """Say which sensors or groups are left out from now on."""
        self._left_out = {name for source in sources for name in self._groups.get(source, [source])}

    def add(self, sensor: str, seconds: float, *, is_skipped: bool) -> None:
        if sensor in self._left_out:
            state = LEFT_OUT
        elif is_skipped:
            state = SKIPPED
        else:
            state = USED
        self._slots[sensor][int(seconds / self._width)].add(state)

    def spans(self, sensor: str) -> list[dict[str, Any]]:
        """Give seconds since the first sample. A stretch without samples has no span."""
        spans: list[dict[str, Any]] = []
        slots = sorted(self._slots[sensor].items())
        for index, (slot, states) in enumerate(slots, 1):
            following = slots[index][0] if index < len(slots) else slot + 1
            bridged = (following - slot) * self._width <= _HOLDS_FOR
            end_slot = following if bridged else slot + 1
            start = round(slot * self._width, 3)
            end = round(end_slot * self._width, 3)
            state = _slot_state(states)
            if spans and (spans[-1]["state"], spans[-1]["to"]) == (state, start):
                spans[-1]["to"] = end
            else:
                spans.append({"from": start, "to": end, "state": state})
        return spans


def _slot_state(states: set[str]) -> str:
    if LEFT_OUT in states:
        return LEFT_OUT
    return PARTLY_SKIPPED if len(states) > 1 else min(states)
