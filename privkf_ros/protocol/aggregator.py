"""The aggregator of Protocol 1, and of Protocol 2 with `fusion: exact`.

In Protocol 2 each report is a group's measurement update with the shared prior left out. The
filter's own prior then counts once, and its measurement update is the diffusion update.
"""

import math
from dataclasses import replace

from privkf_ros.crypto.channel import Envelope
from privkf_ros.crypto.keyring import QUERY
from privkf_ros.crypto.linear_form import LinearForm
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.kalman import Covariance
from privkf_ros.protocol.aggregator_base import AggregatorBase
from privkf_ros.protocol.encrypted_filter import EncryptedFilter
from privkf_ros.protocol.links.messages import Greeting, Initial, Message, Refresh, Report, require
from privkf_ros.protocol.steps.clock_vote import Arrival


class Aggregator(AggregatorBase):
    """Runs the filter on ciphertexts, and sends each step's result to the query."""

    _filter: EncryptedFilter | None
    _refreshed_at: float | None = None

    @property
    def terms(self) -> int:
        """How many ciphertexts the state is made of. The cost of an output grows with it."""
        return len(self._filter.state) if self._filter else 0

    @property
    def wake_at(self) -> float:
        return super().wake_at if self._filter else math.inf

    def is_connected(self, now: float) -> bool:
        return self._filter is not None and super().is_connected(now)

    def figures(self, now: float) -> dict[str, str]:
        age = "never" if self._refreshed_at is None else f"{now - self._refreshed_at:.3f}"
        return super().figures(now) | {"refresh_age_s": age, "terms": str(self.terms)}

    def _step(self, arrivals: list[Arrival], now: float) -> list[Envelope]:
        kalman = self._filter
        if kalman is None:
            return []
        before, until = kalman.time, max(arrival.stamp for arrival in arrivals)
        if self._guard:
            arrivals = self._guard.screen(arrivals, now)
        # Steps 1 and 2: the time update and the measurement update.
        kalman.step((m for each in arrivals for m in each.part.measurements), until, self.dropped)
        if kalman.time is None or kalman.time == before:
            return []
        # Step 3: [[x]] and P go to the query.
        covariance = kalman.covariance.matrix
        return self._send_output(kalman.state, covariance, kalman.time, kalman.measured, now)

    def _wants_refresh(self) -> bool:
        # A few more terms cost less than encrypting the whole state again does.
        return self.terms > 2 * self._layout.rows

    def _handle(self, peer: str, message: Message, now: float) -> list[Envelope]:
        match message:
            case Report() if peer != QUERY:
                if self._filter is None and not self.is_present(QUERY, now):
                    raise RejectedError("no_initial_state")
                return self._on_contribution(peer, message, now)
            case Refresh(number, rows) if peer == QUERY:
                require(len(rows) == self._layout.rows)
                if self._filter and self._filter.state.refresh(number, rows):
                    self.counts["refreshes"] += 1
                    self._refreshed_at = now
                return []
            case Greeting():
                return self._on_greeting(peer, message, now)
            case Initial() if peer == QUERY:
                return self._on_initial(message)
        raise RejectedError("unexpected")

    def _on_initial(self, initial: Initial) -> list[Envelope]:
        rows = self._layout.rows
        require(len(initial.rows) == rows and initial.covariance.shape == (rows, rows))
        if self._filter is None:
            self._filter = EncryptedFilter(
                self._model,
                self._deployment.period,
                LinearForm(self._key, self._layout, initial.rows),
                Covariance(initial.covariance),
                blends=self._guard is not None,
            )
        return []

    def _greeting(self, peer: str, now: float) -> Greeting:
        return replace(super()._greeting(peer, now), wants_initial=self._filter is None)

    def _forget(self) -> None:
        super()._forget()
        self._filter = None
