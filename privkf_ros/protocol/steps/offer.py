"""The rate that the sensors offer, as it is handed on to the query, which compares its own."""

import math
from collections import deque

from privkf_ros.protocol.links.load import RateMeter

# Seconds over which a party counts, and for which a peer's figure holds.
_OFFER_SPAN = 1.0
_ESTIMATE_SPAN = 3.0
# The estimates fall short below this share of the offer, and with this many missing in the span.
_WELL_BELOW, _LEAST_MISSING = 0.75, 3
# The offer of a sensor that has died takes about this many seconds to leave the figure.
_LASTING = 0.75


class Offer:
    """The steps each second that there would be if every party kept up, and nothing was lost."""

    def __init__(self) -> None:
        self._own = RateMeter(_OFFER_SPAN)
        self._heard: dict[str, tuple[float, float]] = {}  # each source's rate, and when it said so

    def hear(self, source: str, rate: float, now: float) -> None:
        self._heard[source] = rate, now

    def rate(self, steps: int, now: float) -> float:
        """Take the party's own total. Sources that take turns make more steps than any one does."""
        self._own.note(steps, now)
        heard = [rate for rate, at in self._heard.values() if now - at < _OFFER_SPAN]
        return round(max([self._own.rate, *heard]), 1)


class RateWatch:
    """The query's comparison of its estimates with the offer."""

    def __init__(self) -> None:
        self._estimates = RateMeter(_ESTIMATE_SPAN)
        self._offers: deque[tuple[float, float]] = deque()  # each with its time
        self._short_since = math.inf

    def note(self, offered: float, estimates: int, now: float) -> None:
        self._estimates.note(estimates, now)
        offers = self._offers
        offers.append((now, offered))
        while len(offers) > 1 and offers[1][0] <= now - _ESTIMATE_SPAN:
            offers.popleft()
        self._short_since = min(self._short_since, now) if self._falls_short(now) else math.inf

    def problems(self, now: float) -> list[str]:
        if now - self._short_since < _LASTING:
            return []
        held, (_, offered) = self._estimates.rate, self._offers[-1]
        return [f"estimates come at {held:.1f} Hz, but the sensors offer {offered:.1f} Hz"]

    def _falls_short(self, now: float) -> bool:
        if self._offers[0][0] > now - _ESTIMATE_SPAN:
            return False
        # The lowest, so that sensors which start or stop are no shortfall.
        offered = min(rate for _, rate in self._offers)
        held = self._estimates.rate
        missing = (offered - held) * _ESTIMATE_SPAN
        return held < _WELL_BELOW * offered and missing >= _LEAST_MISSING
