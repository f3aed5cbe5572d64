"""The aggregator of Protocol 1. It holds no Paillier secret, and sees no plaintext value."""

import math
from dataclasses import replace

import numpy as np

from privkf_ros.crypto.channel import Envelope
from privkf_ros.crypto.keyring import QUERY, Keyring
from privkf_ros.crypto.linear_form import LinearForm
from privkf_ros.deployment.settings import Deployment
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.kalman import Covariance, is_usable_noise
from privkf_ros.protocol.encrypted_filter import EncryptedFilter
from privkf_ros.protocol.messages import (
    MAX_STAMP,
    Greeting,
    Initial,
    Message,
    Output,
    Refresh,
    Report,
    require,
)
from privkf_ros.protocol.party import Party
from privkf_ros.protocol.plan import choose_lanes, make_layout, make_model
from privkf_ros.protocol.steps import Arrival, StepCutter

# If every report has been too late for this many seconds, time has started again.
_REWOUND_AFTER = 1.0


class Aggregator(Party):
    """Runs the filter on ciphertexts, and sends each step's result to the query."""

    def __init__(self, deployment: Deployment, keys: Keyring) -> None:
        super().__init__(deployment, keys)
        self._layout = make_layout(deployment, self._key, choose_lanes(deployment))
        self._model = make_model(deployment, self._layout.lanes)
        self._forget()

    @property
    def terms(self) -> int:
        """How many ciphertexts the state is made of. The cost of an output grows with it."""
        return len(self._filter.state) if self._filter else 0

    @property
    def wake_at(self) -> float:
        return self._steps.wake_at

    def poll(self, now: float) -> list[Envelope]:
        """Run one step, if one is ready. Only one, so that a refresh can come before the next."""
        arrivals = self._steps.close(now)
        if not arrivals or self._filter is None:
            return []
        try:
            # An unstable model overflows; the bit budget then catches it.
            with np.errstate(all="ignore"):
                return self._step(self._filter, arrivals, now)
        except RejectedError as error:
            return self._restart(error.cause)
        except np.linalg.LinAlgError:
            return self._restart("over_bit_budget")

    def problems(self, now: float) -> list[str]:
        return super().problems(now) + ([] if self._filter else ["waiting for the initial state"])

    def _step(self, kalman: EncryptedFilter, arrivals: list[Arrival], now: float) -> list[Envelope]:
        before = kalman.time
        # Steps 1 and 2: the time update and the measurement update.
        kalman.step((m for arrival in arrivals for m in arrival.report.measurements), self.dropped)
        self.counts["steps"] += 1
        if kalman.time is None or kalman.time == before or not self.is_present(QUERY, now):
            return []
        # Step 3: [[x]] and P go to the query.
        number = self.counts["steps"]
        blocks = kalman.state.output(number, self._encryptor)
        stamp = min(kalman.time, MAX_STAMP)
        return self._send(QUERY, Output(number, stamp, kalman.covariance.matrix, blocks))

    def _handle(self, peer: str, message: Message, now: float) -> list[Envelope]:
        match message:
            case Greeting():
                return []
            case Report() if peer != QUERY:
                return self._take_report(peer, message, now)
            case Initial() if peer == QUERY:
                return self._take_initial(message)
            case Refresh(number, rows) if peer == QUERY:
                require(len(rows) == self._layout.rows)
                if self._filter and self._filter.state.refresh(number, rows):
                    self.counts["refreshes"] += 1
                return []
        raise RejectedError("unexpected")

    def _take_report(self, sensor: str, report: Report, now: float) -> list[Envelope]:
        for measurement in report.measurements:
            require(measurement.observation.matrix.shape[1] == self._layout.rows)
            require(is_usable_noise(measurement.observation.noise))
        if self._filter is None:
            raise RejectedError("no_initial_state")
        if self._steps.is_too_late(report.stamp):
            self.dropped["too_late"] += 1
            self._too_late_since = min(self._too_late_since, now)
            rewound = now - self._too_late_since > _REWOUND_AFTER
            return self._restart("time_went_back") if rewound else []
        self._too_late_since = math.inf
        self.counts["reports"] += 1
        self._steps.add(sensor, report, now)
        return []

    def _take_initial(self, initial: Initial) -> list[Envelope]:
        rows = self._layout.rows
        require(len(initial.rows) == rows and initial.covariance.shape == (rows, rows))
        require(np.abs(initial.covariance).max() < 1e100)
        if self._filter is None:
            state = LinearForm(self._key, self._layout, initial.rows)
            covariance = Covariance(initial.covariance)
            self._filter = EncryptedFilter(self._model, self._deployment.period, state, covariance)
        return []

    def _greeting(self, peer: str) -> Greeting:
        greeting = super()._greeting(peer)
        return replace(greeting, lanes=self._layout.lanes, wants_initial=self._filter is None)

    def _restart(self, cause: str) -> list[Envelope]:
        """Give up the state rather than send a wrong one, and ask the query for a new start."""
        self.counts[f"restarts.{cause}"] += 1
        self._forget()
        return self._greet(QUERY)

    def _forget(self) -> None:
        self._filter: EncryptedFilter | None = None
        self._steps = StepCutter(self._deployment, self._deployment.sensors, self.dropped)
        self._too_late_since = math.inf
