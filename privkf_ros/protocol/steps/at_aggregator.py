"""What happens around an aggregator's steps: it gathers reports, paces them, and starts again."""

import math
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from privkf_ros.crypto.keyring import QUERY
from privkf_ros.crypto.paillier import Ciphertext
from privkf_ros.errors import RejectedError
from privkf_ros.protocol.checks.at_aggregator import BlindChecks
from privkf_ros.protocol.lanes import Packing
from privkf_ros.protocol.links.greeting import (
    MAX_PROBLEM_LENGTH,
    MAX_PROBLEMS,
    Alignment,
    Diagnosis,
    Greeting,
    Setup,
)
from privkf_ros.protocol.links.messages import (
    Contribution,
    LocalEstimate,
    Message,
    Receipt,
    Relayed,
    Report,
    require,
)
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.proofs.relay import Relay
from privkf_ros.protocol.steps.clock_vote import Arrival
from privkf_ros.protocol.steps.cutter import StepCutter
from privkf_ros.protocol.steps.guard import Guard
from privkf_ros.protocol.steps.last_step import LastStep
from privkf_ros.protocol.steps.outlet import Outlet
from privkf_ros.protocol.steps.pacer import Pacer
from privkf_ros.sensing.frames.differing import differing_frames
from privkf_ros.status import Reporter


class AggregatorSteps(Protocol):
    """An aggregator of either `fusion`."""

    guard: Guard[Any]

    @property
    def checks(self) -> BlindChecks | None: ...

    @property
    def is_ready(self) -> bool: ...

    def step(self, arrivals: list[Arrival[Ciphertext]], now: float) -> None: ...

    def accepted(self, part: Contribution[Ciphertext], now: float) -> Contribution[Ciphertext]: ...

    def hear_query(self, message: Message, now: float) -> None: ...

    def start_again(self, epoch: int) -> None: ...


class _Frames(Reporter):
    """The frames that each source's sensors name."""

    def __init__(self, context: Context) -> None:
        self._deployment, self._sensors = context.deployment, context.deployment.sensors
        self._by_source: dict[str, dict[str, str]] = {}

    def hear(self, source: str, frames: Mapping[str, str]) -> None:
        self._by_source[source] = {name: frames[name] for name in frames if name in self._sensors}

    def problems(self, now: float) -> list[str]:
        by_sensor: dict[str, str] = {}
        for frames in self._by_source.values():
            by_sensor |= frames
        return differing_frames(by_sensor, self._deployment)


class AggregatorScheduler(Reporter):
    """Calls the aggregator's `step` whenever a step's reports are complete."""

    def __init__(
        self, context: Context, packing: Packing, outlet: Outlet, aggregator: AggregatorSteps
    ) -> None:
        deployment = context.deployment
        self._context, self._status, self._layout = context, context.status, packing.layout
        self._aggregator, self._outlet = aggregator, outlet
        max_wait = deployment.max_wait
        if deployment.groups:  # a manager may itself have waited for a sensor
            max_wait += deployment.max_wait
        self._cutter: StepCutter[Ciphertext] = StepCutter(context, deployment.sources, max_wait)
        self._pacer, self._frames = Pacer(context), _Frames(context)
        self._relay, self._last_step = Relay(context), LastStep(context.key)
        self._tells_problems = False
        self._status.watch(
            self._cutter, aggregator.guard, self._frames, self._pacer, self._relay, self
        )
        self._status.watch(self._last_step)

    @property
    def is_ready(self) -> bool:
        return self._aggregator.is_ready and not self._relay.lacking_keys

    @property
    def wake_at(self) -> float:
        if not self._aggregator.is_ready:
            return math.inf
        checks = self._aggregator.checks
        if checks and checks.are_due:
            return -math.inf
        return max(self._cutter.wake_at, self._pacer.rests_until)

    def poll(self, now: float) -> None:
        """A round of checks has a turn of its own, so that no output waits for it."""
        if now < self.wake_at:
            return
        checks = self._aggregator.checks
        if checks and checks.are_due:
            checks.send_round(now)
        else:
            self._take_step(now)

    def handle(self, peer: str, message: Message, now: float) -> None:
        if isinstance(message, Relayed):
            self._relay.pass_on(peer, message)
        elif peer == QUERY and isinstance(message, Receipt) and message.has_given_up:
            if message.run == self._outlet.run:
                self._start_again("given_up", now)
        elif peer == QUERY:
            self._aggregator.hear_query(message, now)
        elif isinstance(message, Report | LocalEstimate):
            self._queue(peer, self._aggregator.accepted(message, now), now)
        else:
            raise RejectedError("unexpected")

    def greeting(self, peer: str, now: float) -> Greeting:
        # Not its warnings, which say whose track has jumped, also without cross-checks.
        problems = self._status.problems(now) if peer == QUERY and self._tells_problems else []
        told = [problem[:MAX_PROBLEM_LENGTH] for problem in problems[:MAX_PROBLEMS]]
        return Greeting(
            setup=Setup(self._layout.lanes, wants_initial=not self._aggregator.is_ready),
            alignment=Alignment(epochs_differ=self._cutter.clock_vote.epochs_differ(now)),
            pacing=self._pacer.pacing_for(peer, now),
            diagnosis=Diagnosis(problems=told),
            proofs=self._relay.proofs_for(peer, now),
        )

    def hear_greeting(self, peer: str, greeting: Greeting, now: float) -> None:
        self._frames.hear(peer, greeting.alignment.frames)
        self._pacer.hear(peer, greeting.pacing, now)
        if peer != QUERY:
            self._relay.hear_source(peer, greeting.proofs, now)
            return
        self._tells_problems = greeting.diagnosis.wants_problems
        has_new_keys = self._relay.hear_query(greeting.proofs, now)
        if greeting.reset.abandoned_run == self._outlet.run:
            self._start_again("reset", now)
        elif has_new_keys and self._aggregator.is_ready:
            self._start_again("new_keys", now)
        elif has_new_keys:
            self._begin_run()
        else:
            self._pacer.adjust(now)

    def waiting_for(self, now: float) -> list[str]:
        if self._cutter.clock_vote.reporting(now):
            return []
        return ["waiting for measurements: no source reports any"]

    def _queue(self, source: str, part: Contribution[Ciphertext], now: float) -> None:
        for measurement in part.measurements:
            require(measurement.observation.matrix.shape[1] == self._layout.rows)
        self._status.counts["reports"] += 1
        time_went_back = self._cutter.add(source, part, now)
        if time_went_back:
            self._start_again("time_went_back", now)

    def _take_step(self, now: float) -> None:
        """Take one step, so that a refresh can come before the next; or a whole backlog, as one."""
        is_behind = self._context.backlog.is_behind(self._cutter.waiting)
        steps = self._cutter.close_ready(now, whole_backlog=is_behind or self._pacer.is_slowed)
        self._status.counts["steps"] += len(steps)
        self._status.counts["merged"] += max(len(steps) - 1, 0)
        self._pacer.note_step(now)
        arrivals, sent_before = [arrival for step in steps for arrival in step], self._outlet.last
        try:
            # An unstable model overflows; the bit budget then catches it.
            with np.errstate(all="ignore"):
                self._aggregator.step(arrivals, now)
        except RejectedError as error:
            self._start_again(error.cause, now)
        except np.linalg.LinAlgError:
            self._start_again("over_bit_budget", now)
        else:
            self._pacer.adjust(now)
            if self._outlet.last and self._outlet.last is not sent_before:
                self._last_step.note(arrivals, self._outlet.last)

    def _start_again(self, cause: str, now: float) -> None:
        """Give up the state rather than send a wrong one, and ask the query for a new start."""
        self._status.counts[f"restarts.{cause}"] += 1
        self._begin_run()
        self._context.peers.greet([QUERY], now)

    def _begin_run(self) -> None:
        self._outlet.start_again(has_proofs=bool(self._relay.epoch))
        self._aggregator.guard.start_again()
        self._aggregator.start_again(self._relay.epoch)
