"""The aggregator of Protocol 1, and of Protocol 2 with `fusion: exact`.

In Protocol 2 each report is a group's measurement update with the shared prior left out. The
filter's own prior then counts once, and its measurement update is the diffusion update.
"""

import functools
import math
from dataclasses import replace

import numpy as np

from privkf_ros.crypto.channel import Envelope
from privkf_ros.crypto.keyring import QUERY, Keyring
from privkf_ros.crypto.linear_form import LinearForm
from privkf_ros.deployment.settings import Deployment
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.kalman import Covariance
from privkf_ros.protocol.aggregator_base import AggregatorBase
from privkf_ros.protocol.checks.admission import Admission
from privkf_ros.protocol.checks.at_aggregator import BlindChecks, taint
from privkf_ros.protocol.checks.wording import lone_jump
from privkf_ros.protocol.encrypted_filter import EncryptedFilter
from privkf_ros.protocol.links.messages import (
    Greeting,
    Initial,
    Message,
    Refresh,
    Report,
    Verdict,
    require,
)
from privkf_ros.protocol.steps.clock_vote import Arrival
from privkf_ros.protocol.steps.updates import UpdateMaker
from privkf_ros.text import listed

# A state that runs away will soon not fit an input. Without refreshes, the bit budget catches it.
_RUNAWAY_STD = 1e3


class Aggregator(AggregatorBase):
    """Runs the filter on ciphertexts, and sends each step's result to the query."""

    _filter: EncryptedFilter | None
    _refreshed_at: float | None = None

    def __init__(self, deployment: Deployment, keys: Keyring) -> None:
        super().__init__(deployment, keys)
        self._updates = UpdateMaker(deployment, self._key, self._layout, self._model, self.counts)

    @property
    def terms(self) -> int:
        """How many ciphertexts the state is made of. The cost of an output grows with it."""
        return len(self._filter.state) if self._filter else 0

    @property
    def wake_at(self) -> float:
        if self._filter is None:
            return math.inf
        return -math.inf if self._checks.pairing.is_due else super().wake_at

    def poll(self, now: float) -> list[Envelope]:
        """A round of checks has a turn of its own, so that no output waits for it."""
        if self._filter is None:
            return []
        if not self._checks.pairing.is_due:
            return super().poll(now)
        try:
            with np.errstate(all="ignore"):
                checks = self._checks.make_round(self._encryptor, now)
        except (RejectedError, np.linalg.LinAlgError):
            self.dropped["cannot_check"] += 1
            return []
        self.counts["checks"] += len(checks.comparisons)
        return self._send(QUERY, checks)

    def is_connected(self, now: float) -> bool:
        return self._filter is not None and super().is_connected(now)

    def figures(self, now: float) -> dict[str, str]:
        age = "never" if self._refreshed_at is None else f"{now - self._refreshed_at:.3f}"
        own = {"refresh_age_s": age, "terms": str(self.terms)}
        return super().figures(now) | own | {"left_out": listed(self._admission.left_out)}

    def _step(self, arrivals: list[Arrival], now: float) -> list[Envelope]:
        kalman = self._filter
        if kalman is None or not (arrivals := self._admit(kalman, arrivals, now)):
            return []
        before, until = kalman.time, max(arrival.stamp for arrival in arrivals)
        if self._guard:
            arrivals = self._guard.screen(arrivals, now)
        # Steps 1 and 2: the time update and the measurement update.
        kalman.step(self._updates.measurements(arrivals), until, self.dropped)
        if kalman.time is None or kalman.time == before:
            return []
        # Step 3: [[x]] and P go to the query.
        covariance = kalman.covariance.matrix
        return self._send_output(
            kalman.state, covariance, kalman.time, kalman.measured, now, kalman.ahead
        )

    def _admit(self, kalman: EncryptedFilter, arrivals: list[Arrival], now: float) -> list[Arrival]:
        """Keep what the cross-checks have nothing against."""
        can_check = (
            self._deployment.checks_sources
            and self.is_present(QUERY, now)
            and not self._is_outdated(QUERY)
        )
        self._admission.note(arrivals, now, can_check=can_check)
        if can_check:
            self._checks.pairing.add(arrivals)
        for arrival in self._admission.take_breaks():
            kalman.widen(taint(arrival.part.measurements, kalman.covariance.matrix))
        if self._guard:
            self._guard.release(self._admission.unfused)
        return self._admission.fused(arrivals)

    def _note_lone_jump(self, source: str) -> None:
        if self._deployment.checks_sources or not self._deployment.groups:  # else its manager does
            self._warn(lone_jump(source))

    def _wants_refresh(self) -> bool:
        kalman = self._filter
        if kalman is None or (
            self._deployment.model.is_unstable and kalman.covariance.matrix.max() > _RUNAWAY_STD**2
        ):
            return False
        # A few more terms cost less than encrypting the whole state again does.
        return kalman.state.replaceable(kalman.ahead) > 2 * self._layout.rows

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
            case Verdict() if peer == QUERY:
                self.counts["verdicts"] += self._checks.obey(message)
                return []
            case Greeting():
                if peer == QUERY:
                    self._require_checks_of(QUERY)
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
            )
        return []

    def _greeting(self, peer: str, now: float) -> Greeting:
        return replace(super()._greeting(peer, now), wants_initial=self._filter is None)

    @functools.cached_property
    def _admission(self) -> Admission:
        """Verdicts outlast a new start of the filter."""
        return Admission(self.dropped, self._note_lone_jump)

    def _forget(self) -> None:
        super()._forget()
        self._filter = None
        self._checks = BlindChecks(self._deployment, self._key, self._layout, self._admission)
