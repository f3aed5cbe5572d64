"""A receiver that holds its last fix may have stopped, or frozen. It is the last resort."""

import functools
from typing import Generic

from privkf_ros.deployment.settings import ModelSettings
from privkf_ros.estimation.kalman import Observation
from privkf_ros.protocol.checks.admission import is_present
from privkf_ros.protocol.links.messages import Value
from privkf_ros.protocol.steps.clock_vote import Arrival
from privkf_ros.status import Status

_HORIZONTAL = frozenset([0, 1])


class Holds(Generic[Value]):
    """A held report is fused only while no fresh one tells how the vehicle moves on its axes."""

    def __init__(self, model: ModelSettings, status: Status) -> None:
        self.fused: Arrival[Value] | None = None  # the held report that the state rests on
        self._status = status
        self._axes_of = functools.lru_cache(maxsize=256)(functools.partial(_axes, model))
        self._fresh: dict[tuple[str, frozenset[int]], Arrival[Value]] = {}

    def screen(self, arrivals: list[Arrival[Value]], now: float) -> list[Arrival[Value]]:
        """Give the reports to fuse."""
        fresh = [arrival for arrival in arrivals if not arrival.part.is_held]
        for arrival in fresh:
            for measurement in arrival.part.measurements:
                self._fresh[arrival.source, self._axes_of(measurement.observation)] = arrival
        if self.fused and self._has_stand_in(self.fused, now):
            self.fused = None
        if len(fresh) == len(arrivals):
            return arrivals
        held = [arrival for arrival in arrivals if arrival.part.is_held]
        needed = [arrival for arrival in held if not self._has_stand_in(arrival, now)]
        self._status.drop("frozen", len(held) - len(needed))
        if needed:
            self.fused = needed[-1]
        return fresh + needed

    def _has_stand_in(self, held: Arrival[Value], now: float) -> bool:
        own = {axis for each in held.part.measurements for axis in self._axes_of(each.observation)}
        wanted = own & _HORIZONTAL or own
        for (source, axes), arrival in self._fresh.items():
            is_own_past = source == held.source and arrival.stamp < held.stamp
            if is_present(arrival, now) and not is_own_past:
                wanted -= axes
        return not wanted


def _axes(model: ModelSettings, observation: Observation) -> frozenset[int]:
    """Give the axes whose position or velocity it observes. Its H may be of one lane."""
    matrix = observation.matrix
    lanes = model.filter_size // matrix.shape[1]
    states = [*enumerate(model.position), *enumerate(model.velocity)]
    return frozenset(axis for axis, state in states if matrix[:, state // lanes].any())
