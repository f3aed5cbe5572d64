"""The aggregator's part in overload: it tells the sources how slowly to report."""

import math

from privkf_ros.crypto.keyring import QUERY
from privkf_ros.protocol.links.greeting import Pacing
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.steps.offer import Offer
from privkf_ros.protocol.steps.pace import Pace
from privkf_ros.status import Reporter

# While slowed, the share of a longer period to leave between steps. Sensors that take turns would
# else go on making a step each.
_LEAST_GAP = 0.5


class Pacer(Reporter):
    """Goes by the slower of the aggregator and the query."""

    def __init__(self, context: Context) -> None:
        self.rests_until = -math.inf
        self._context, self._counts = context, context.status.counts
        self._own, self._offer = Pace(context.deployment.rate), Offer()
        self._pace = self._query_pace = 1.0  # what the sources are told; what the query asks for

    @property
    def is_slowed(self) -> bool:
        return self._context.backlog.may_skip and self._pace > 1

    def note_step(self, now: float) -> None:
        if self.is_slowed:
            self.rests_until = now + _LEAST_GAP / self._rate_asked

    def hear(self, peer: str, pacing: Pacing, now: float) -> None:
        if peer == QUERY:
            self._query_pace = pacing.pace
        else:
            self._offer.hear(peer, pacing.offered, now)

    def pacing_for(self, peer: str, now: float) -> Pacing:
        offered = self._offer.rate(self._counts["steps"], now) if peer == QUERY else 0.0
        return Pacing(offered, self._pace)

    def adjust(self, now: float) -> None:
        context, peers = self._context, self._context.peers
        merged = self._counts["merged"]
        answered = self._counts["steps"] - merged
        self._own.adjust(context.backlog.load.seconds, answered, merged, now)
        if not peers[QUERY].is_present(now):
            self._query_pace = 1.0
        before, self._pace = self._pace, max(self._own.factor, self._query_pace)
        if self._pace != before:
            # All at once, so that they go on reporting the same instants.
            peers.greet(peers.present(context.deployment.sources, now), now)

    def problems(self, now: float) -> list[str]:
        if self._pace > 1:
            return [f"overloaded: the sensors are slowed to {self._rate_asked:.0f} Hz"]
        return []

    def figures(self, now: float) -> dict[str, str]:
        return {"rate_asked_hz": f"{self._rate_asked:.1f}"}

    @property
    def _rate_asked(self) -> float:
        return self._context.deployment.rate / self._pace
