"""What both aggregators do around their filter: gather steps, guard them, and send outputs."""

import math
import secrets
from dataclasses import replace

import numpy as np

from privkf_ros.crypto.channel import Envelope
from privkf_ros.crypto.keyring import QUERY, Keyring
from privkf_ros.crypto.linear_form import Ahead, LinearForm
from privkf_ros.deployment.settings import Deployment
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.models import Matrix
from privkf_ros.protocol.lanes import choose_lanes, make_layout, make_model
from privkf_ros.protocol.links.messages import (
    MAX_PROBLEM_LENGTH,
    MAX_PROBLEMS,
    Contribution,
    Greeting,
    Output,
    require,
)
from privkf_ros.protocol.links.party import Party
from privkf_ros.protocol.steps.clock_vote import Arrival
from privkf_ros.protocol.steps.cutter import StepCutter
from privkf_ros.protocol.steps.guard import Guard
from privkf_ros.protocol.steps.offer import Offer
from privkf_ros.protocol.steps.pace import Pace
from privkf_ros.sensing.frames.placing import differing_frames
from privkf_ros.stamps import MAX_STAMP, NANOSECONDS

# While slowed, the share of a longer period to leave between steps. Sensors that take turns would
# else go on making a step each.
_LEAST_GAP = 0.5


class AggregatorBase(Party):
    """Holds no Paillier secret, and sees no plaintext value."""

    def __init__(self, deployment: Deployment, keys: Keyring) -> None:
        super().__init__(deployment, keys)
        self._layout = make_layout(deployment, self._key, choose_lanes(deployment))
        self._model = make_model(deployment, self._layout.lanes)
        # A manager may itself have waited for a sensor.
        max_wait = deployment.max_wait * (2 if deployment.groups else 1)
        self._steps = StepCutter(deployment, deployment.sources, max_wait, self.dropped)
        self._own_pace, self._offer = Pace(deployment.rate), Offer()
        self._pace = self._query_pace = 1.0  # what the sources are told; what the query asks for
        self._rests_until = -math.inf
        self._tells_problems = False
        self._frames: dict[str, dict[str, str]] = {}  # that each source's sensors name
        self._forget()

    @property
    def wake_at(self) -> float:
        return max(self._steps.wake_at, self._rests_until)

    def poll(self, now: float) -> list[Envelope]:
        """Run one step, so that a refresh can come before the next; or a whole backlog, as one."""
        if now < max(self._steps.wake_at, self._rests_until):
            return []
        is_slowed = self.skips_backlog and self._pace > 1
        whole_backlog = is_slowed or self._is_behind(self._steps.waiting)
        steps = self._steps.close_ready(now, whole_backlog=whole_backlog)
        self.counts["steps"] += len(steps)
        if merged := len(steps[1:]):
            self.counts["merged"] += merged
        if is_slowed:
            self._rests_until = now + _LEAST_GAP / self._rate_asked
        try:
            # An unstable model overflows; the bit budget then catches it.
            with np.errstate(all="ignore"):
                envelopes = self._step([arrival for step in steps for arrival in step], now)
        except RejectedError as error:
            return self._restart(error.cause, now)
        except np.linalg.LinAlgError:
            return self._restart("over_bit_budget", now)
        return envelopes + self._set_pace(now)

    def problems(self, now: float) -> list[str]:
        problems = super().problems(now) + self._steps.problems(now)
        if self._guard and self._guard.is_withholding(now):
            problems.append(f"the guard is {self._guard.state(now)}")
        problems += differing_frames(
            {s: f for named in self._frames.values() for s, f in named.items()}
        )
        if self._pace > 1:
            problems.append(f"overloaded: the sensors are slowed to {self._rate_asked:.0f} Hz")
        if not problems and not self._steps.clock_vote.reporting(now):
            problems.append("waiting for measurements: no source reports any")
        return problems

    def figures(self, now: float) -> dict[str, str]:
        guard = self._guard.state(now) if self._guard else "off"
        return self._steps.figures(now) | {
            "guard": guard,
            "rate_asked_hz": f"{self._rate_asked:.1f}",
        }

    @property
    def _rate_asked(self) -> float:
        return self._deployment.rate / self._pace

    def _set_pace(self, now: float) -> list[Envelope]:
        """Go by the slower of the aggregator and the query."""
        merged = self.counts["merged"]
        self._own_pace.adjust(self.load.seconds, self.counts["steps"] - merged, merged, now)
        if not self.is_present(QUERY, now):
            self._query_pace = 1.0
        before, self._pace = self._pace, max(self._own_pace.factor, self._query_pace)
        if self._pace == before:
            return []
        # All at once, so that they go on reporting the same instants.
        told = (source for source in self._deployment.sources if self.is_present(source, now))
        return [envelope for source in told for envelope in self._greet(source, now)]

    def _step(self, arrivals: list[Arrival], now: float) -> list[Envelope]:
        raise NotImplementedError

    def _on_contribution(self, source: str, part: Contribution, now: float) -> list[Envelope]:
        for measurement in part.measurements:
            require(measurement.observation.matrix.shape[1] == self._layout.rows)
        self.counts["reports"] += 1
        return self._restart("time_went_back", now) if self._steps.add(source, part, now) else []

    def _on_greeting(self, peer: str, greeting: Greeting, now: float) -> list[Envelope]:
        self._frames[peer] = {
            name: frame
            for name, frame in greeting.frames.items()
            if name in self._deployment.sensors
        }
        if peer != QUERY:
            self._offer.hear(peer, greeting.offered, now)
            return []
        self._query_pace = greeting.pace
        self._tells_problems = greeting.wants_problems
        if greeting.abandoned_run == self._run:
            return self._restart("reset", now)
        return self._set_pace(now)

    def _send_output(
        self,
        state: LinearForm,
        covariance: Matrix,
        stamp: int,
        measured: float,
        now: float,
        ahead: Ahead | None = None,
    ) -> list[Envelope]:
        """Send [[x]] and P, unless nobody listens or they are no more than an old guess."""
        limit = self._deployment.timeout * NANOSECONDS + self._deployment.period
        if (
            stamp - measured > limit
            or not 0 < stamp <= MAX_STAMP
            or not self.is_present(QUERY, now)
        ):
            return []
        number = self.counts["steps"]
        blocks = state.output(number, self._encryptor, ahead)
        self.counts["sent"] += 1
        output = Output(
            self._run, number, stamp, int(measured), self._wants_refresh(), covariance, blocks
        )
        return self._send(QUERY, output)

    def _wants_refresh(self) -> bool:
        return False

    def _greeting(self, peer: str, now: float) -> Greeting:
        # Not its warnings, which say whose track has jumped, also without cross-checks.
        told = self.problems(now) if peer == QUERY and self._tells_problems else []
        return replace(
            super()._greeting(peer, now),
            problems=[problem[:MAX_PROBLEM_LENGTH] for problem in told[:MAX_PROBLEMS]],
            lanes=self._layout.lanes,
            offered=self._offer.rate(self.counts["steps"], now) if peer == QUERY else 0.0,
            pace=self._pace,
            epochs_differ=self._steps.clock_vote.epochs_differ(now),
        )

    def _restart(self, cause: str, now: float) -> list[Envelope]:
        """Give up the state rather than send a wrong one, and ask the query for a new start."""
        self.counts[f"restarts.{cause}"] += 1
        self._forget()
        return self._greet(QUERY, now)

    def _forget(self) -> None:
        deployment = self._deployment
        self._run = 1 + secrets.randbelow(2**63 - 1)
        self._guard: Guard | None = None
        if deployment.colluding is not None:
            # The printed protocol knows no late estimates.
            hold_for = 0 if deployment.fusion == "paper" else deployment.max_delay * NANOSECONDS
            self._guard = Guard(deployment.colluding, round(hold_for), self.dropped)
