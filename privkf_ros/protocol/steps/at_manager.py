"""What happens around a manager's steps: it gathers its members' reports, and passes news on."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from privkf_ros.crypto.keyring import QUERY
from privkf_ros.deployment.settings import AGGREGATOR
from privkf_ros.errors import RejectedError
from privkf_ros.protocol.checks.at_manager import MemberChecks
from privkf_ros.protocol.estimates.estimate import Estimate, unpack_estimate
from privkf_ros.protocol.lanes import Packing, choose_lanes, make_packing, one_lane
from privkf_ros.protocol.links.greeting import Alignment, Greeting, Pacing, Proofs, Reset, Setup
from privkf_ros.protocol.links.messages import (
    GlobalEstimate,
    Message,
    PlainMeasurement,
    PlainReport,
    Relayed,
    require,
    wrap_jumps,
)
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.proofs.at_source import Tagger
from privkf_ros.protocol.steps.clock_vote import Arrival
from privkf_ros.protocol.steps.cutter import StepCutter
from privkf_ros.protocol.steps.merging import LaneMeasurement
from privkf_ros.protocol.steps.offer import Offer
from privkf_ros.text import printable

_MAX_FRAMES = 8


@dataclass(frozen=True, repr=False)
class GroupStep:
    """A step's measurements, and what a `Contribution` says besides."""

    measurements: list[LaneMeasurement]
    next_due: int
    on_clock: bool
    jumps: int
    is_held: bool


class ManagerSteps(Protocol):
    """A manager of either `fusion`."""

    @property
    def is_ready(self) -> bool: ...

    def step(self, step: GroupStep) -> None: ...

    def take_prior(self, estimate: GlobalEstimate) -> None: ...


class ManagerScheduler:
    """Calls the manager's `step` with each step's reports, and `deliver` with each estimate."""

    def __init__(
        self,
        context: Context,
        tagger: Tagger,
        make_manager: Callable[[Context, Packing, Tagger], ManagerSteps],
        deliver: Callable[[Estimate], None] | None,
    ) -> None:
        deployment = context.deployment
        self._context, self._peers, self._status = context, context.peers, context.status
        self._tagger, self._make_manager, self._deliver = tagger, make_manager, deliver
        self._members = deployment.groups[context.name]
        self._cutter: StepCutter[float] = StepCutter(context, self._members, deployment.max_wait)
        self._checks = MemberChecks(context)
        self._use_lanes(choose_lanes(deployment))  # until the aggregator says otherwise
        self._epochs_differ = False  # as the aggregator says
        self._pace, self._offer = 1.0, Offer()
        self._resets = 0  # of the query
        self._frames: dict[str, str] = {}  # by member
        self._status.watch(self._cutter, self._checks)

    @property
    def is_ready(self) -> bool:
        return self._manager.is_ready and self._tagger.is_ready

    @property
    def wake_at(self) -> float:
        return self._cutter.wake_at

    def poll(self, now: float) -> None:
        is_behind = self._context.backlog.is_behind(self._cutter.waiting)
        steps = self._cutter.close_ready(now, whole_backlog=is_behind)
        self._status.counts["steps"] += len(steps)
        if arrivals := [arrival for step in steps for arrival in step]:
            try:
                with np.errstate(all="ignore"):
                    self._take_step(self._checks.admit(arrivals, now))
            except RejectedError as error:
                self._status.drop(error.cause)
            except np.linalg.LinAlgError:
                self._status.drop("cannot_merge")
        self._checks.tell_query()

    def handle(self, peer: str, message: Message, now: float) -> None:
        match message:
            case PlainReport(measurements=[measurement]) if peer in self._members:
                filter_size = self._context.deployment.model.filter_size
                require(measurement.observation.matrix.shape[1] == filter_size)
                self._status.counts["reports"] += 1
                time_went_back = self._cutter.add(peer, message, now)
                if time_went_back:
                    self._checks.start_again()
            case GlobalEstimate() if peer == QUERY:
                self._take_estimate(message)
            case Relayed() if peer == AGGREGATOR:
                self._tagger.handle(message, now)
            case _:
                raise RejectedError("unexpected")

    def greeting(self, peer: str, now: float) -> Greeting:
        frames, offered, proofs = {}, 0.0, Proofs()
        if peer == AGGREGATOR:
            frames = self._one_of_each_frame()
            offered = self._offer.rate(self._status.counts["steps"], now)
            proofs = self._tagger.proofs
        epochs_differ = self._epochs_differ or self._cutter.clock_vote.epochs_differ(now)
        return Greeting(
            setup=Setup(wants_initial=not self._manager.is_ready),
            alignment=Alignment(frames, epochs_differ),
            pacing=Pacing(offered, self._pace),
            proofs=proofs,
        )

    def hear_greeting(self, peer: str, greeting: Greeting, now: float) -> None:
        if peer == AGGREGATOR:
            self._hear_aggregator(greeting, now)
        elif peer == QUERY:
            self._hear_reset(greeting.reset)
        else:
            self._frames[peer] = printable(greeting.alignment.frames.get(peer, ""))
            self._offer.hear(peer, greeting.pacing.offered, now)

    def _take_step(self, arrivals: list[Arrival[float]]) -> None:
        if not arrivals:
            return
        if not self._peers[AGGREGATOR].is_open:
            raise RejectedError("not_connected")
        measurements = [each for arrival in arrivals for each in arrival.part.measurements]
        whole = [each for each in measurements if len(each.values) % self._layout.lanes == 0]
        self._status.drop("malformed", len(measurements) - len(whole))
        if not whole:
            return
        step = GroupStep(
            [self._in_lanes(each) for each in whole],
            self._cutter.next_due,
            any(arrival.part.on_clock for arrival in arrivals),
            wrap_jumps(self._checks.jumps),
            any(arrival.part.is_held for arrival in arrivals),
        )
        self._manager.step(step)
        self._status.counts["sent"] += 1

    def _in_lanes(self, measurement: PlainMeasurement) -> LaneMeasurement:
        lanes = self._layout.lanes
        rows = np.reshape(measurement.values, (-1, lanes))
        return measurement.holding(list(rows), one_lane(measurement.observation, lanes))

    def _take_estimate(self, estimate: GlobalEstimate) -> None:
        rows, lanes = self._layout.rows, self._layout.lanes
        require(estimate.state.shape == (rows, lanes))
        require(estimate.covariance.shape == (rows, rows))
        self._manager.take_prior(estimate)
        if estimate.stamp:
            self._status.counts["estimates"] += 1
            if self._deliver:
                self._deliver(unpack_estimate(estimate, self._context.deployment.model))

    def _hear_aggregator(self, greeting: Greeting, now: float) -> None:
        self._epochs_differ = greeting.alignment.epochs_differ
        self._tagger.hear(greeting.proofs)
        if greeting.setup.lanes != self._layout.lanes:
            self._use_lanes(greeting.setup.lanes)
        if greeting.pacing.pace != self._pace:
            self._pace = greeting.pacing.pace
            self._peers.greet(self._peers.present(self._members, now), now)

    def _hear_reset(self, reset: Reset) -> None:
        # A query that has started again counts from 0, which is no reset.
        if reset.resets not in (0, self._resets):
            self._checks.forget()
            self._status.forget_doubts()
        self._resets = reset.resets

    def _use_lanes(self, lanes: int) -> None:
        packing = make_packing(self._context.deployment, self._context.key, lanes)
        self._layout = packing.layout
        self._manager = self._make_manager(self._context, packing, self._tagger)

    def _one_of_each_frame(self) -> dict[str, str]:
        settings = self._context.deployment.sensors
        sensors = {
            (frame, settings[sensor].input.measures): sensor
            for sensor, frame in self._frames.items()
            if frame
        }
        return {sensor: self._frames[sensor] for sensor in list(sensors.values())[:_MAX_FRAMES]}
