"""The manager of Protocol 2. It sees its own group's measurements, and the global estimate."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from privkf_ros.crypto.channel import Envelope
from privkf_ros.crypto.fixed_point import MAX_VALUE
from privkf_ros.crypto.keyring import QUERY, Keyring
from privkf_ros.deployment.settings import AGGREGATOR, Deployment
from privkf_ros.errors import RejectedError
from privkf_ros.privacy.exposure import spanning_rows
from privkf_ros.privacy.guard_rule import SIMULTANEOUS
from privkf_ros.protocol import group_update
from privkf_ros.protocol.checks.at_manager import MemberChecks
from privkf_ros.protocol.checks.wording import left_out_now
from privkf_ros.protocol.estimates.estimate import Estimate, unpack_estimate
from privkf_ros.protocol.estimates.initial_state import first_prior, initial_state
from privkf_ros.protocol.lanes import choose_lanes, make_layout, make_model, one_lane
from privkf_ros.protocol.links.messages import (
    GlobalEstimate,
    Greeting,
    LocalEstimate,
    Measurement,
    Message,
    PlainReport,
    Report,
    require,
    wrap_jumps,
)
from privkf_ros.protocol.links.party import Party
from privkf_ros.protocol.steps.clock_vote import Arrival
from privkf_ros.protocol.steps.cutter import StepCutter
from privkf_ros.protocol.steps.offer import Offer
from privkf_ros.protocol.steps.updates import at_own_time
from privkf_ros.stamps import NANOSECONDS
from privkf_ros.text import listed, printable

_MAX_PARTS = 32  # of one report, the newest first; it has to fit an envelope
_MAX_FRAMES = 8
_IMPOSSIBLE = (
    "the group's estimate was out of range, which no honest filter causes; the aggregator may be "
    "breaking the protocol"
)


class Manager(Party):
    """Merges its group's measurements, and hands each global estimate to `deliver`."""

    _prior: GlobalEstimate | None

    def __init__(
        self,
        deployment: Deployment,
        keys: Keyring,
        deliver: Callable[[Estimate], None] | None = None,
    ) -> None:
        super().__init__(deployment, keys)
        self._deliver = deliver
        self._as_printed = deployment.fusion == "paper"
        members = deployment.groups[self.name]
        self._steps = StepCutter(deployment, members, deployment.max_wait, self.dropped)
        self._use_lanes(choose_lanes(deployment))  # until the aggregator says otherwise
        self._epochs_differ = self._saw_impossible = False
        self._pace, self._offer = 1.0, Offer()
        self._resets = 0  # of the query
        self._checks = MemberChecks(deployment, members, self.counts, self.dropped, self._warn)
        self._told = self._checks.dispute
        self._frames: dict[str, str] = {}

    @property
    def wake_at(self) -> float:
        return min(super().wake_at, self._steps.wake_at)

    def poll(self, now: float) -> list[Envelope]:
        envelopes = super().poll(now)
        has_greeted = bool(envelopes)
        steps = self._steps.close_ready(now, whole_backlog=self._is_behind(self._steps.waiting))
        self.counts["steps"] += len(steps)
        if arrivals := [arrival for step in steps for arrival in step]:
            try:
                with np.errstate(all="ignore"):
                    envelopes += self._step(self._checks.admit(arrivals, now))
            except RejectedError as error:
                self.dropped[error.cause] += 1
            except np.linalg.LinAlgError:
                self.dropped["cannot_merge"] += 1
        return envelopes + self._tell_dispute(again=has_greeted)

    @property
    def left_out(self) -> list[str]:
        return sorted(self._checks.judge.at_fault)

    def doubts(self) -> list[str]:
        return [_IMPOSSIBLE] * self._saw_impossible + self._checks.doubts()

    def is_connected(self, now: float) -> bool:
        return super().is_connected(now) and (self._prior is not None or not self._as_printed)

    def problems(self, now: float) -> list[str]:
        return (
            super().problems(now)
            + self._steps.problems(now)
            + left_out_now(self._checks.judge, str, self._deployment.unit)
        )

    def figures(self, now: float) -> dict[str, str]:
        return self._steps.figures(now) | {"left_out": listed(self.left_out)}

    def _step(self, arrivals: list[Arrival]) -> list[Envelope]:
        if not arrivals:
            return []
        if not self._links[AGGREGATOR].is_open:
            raise RejectedError("not_connected")
        measurements = [self._in_lanes(m) for each in arrivals for m in each.part.measurements]
        timing = self._steps.next_due, any(arrival.part.on_clock for arrival in arrivals)
        report: Message
        # Step 1, the measurement update, and step 2, encryption.
        if self._as_printed:
            if self._deployment.colluding is not None:
                measurements = _at_one_stamp(measurements)
            merged = group_update.merge(measurements, self._model)
            prior = self._prior_at(merged.stamp)
            local, carry = group_update.with_prior(merged, prior, self._model)
            seen = spanning_rows(merged.observation.matrix)
            report = LocalEstimate(*timing, [self._encrypted(local)], seen, prior.stamp, carry)
        else:
            jumps = None if self._is_outdated(AGGREGATOR) else wrap_jumps(self._checks.jumps)
            if jumps is None:
                measurements = [at_own_time(each, self._model) for each in measurements]
            parts = group_update.without_prior(measurements, self._model, self._deployment)
            report = Report(
                *timing, [self._encrypted(part) for part in parts[:_MAX_PARTS]], jumps=jumps
            )
        self.counts["sent"] += 1
        return self._send(AGGREGATOR, report)

    def _in_lanes(self, measurement: Measurement) -> Measurement:
        lanes = self._layout.lanes
        require(len(measurement.values) % lanes == 0)
        values = np.reshape(measurement.values, (-1, lanes))
        observation = one_lane(measurement.observation, lanes)
        return Measurement(
            measurement.stamp, observation, list(values), measurement.age, measurement.samples
        )

    def _tell_dispute(self, *, again: bool) -> list[Envelope]:
        """It goes with each greeting, so that a lost one is soon made up for."""
        if not self._checks.is_on or self._is_outdated(QUERY) or not self._links[QUERY].agreed:
            return []
        before, self._told = self._told, self._checks.dispute
        return self._send(QUERY, self._told) if again or self._told != before else []

    def _encrypted(self, measurement: Measurement) -> Measurement:
        """Report even what is out of range. Silence would tell the aggregator that it was."""
        values = np.ravel(measurement.values)
        require(values.size)
        if not np.abs(values).max() < MAX_VALUE:
            self.counts["clipped"] += 1
            self._saw_impossible = True
            values = np.nan_to_num(values).clip(1 - MAX_VALUE, MAX_VALUE - 1)
        return replace(measurement, values=self._encrypt(values.tolist(), self._layout))

    def _prior_at(self, stamp: int) -> GlobalEstimate:
        if self._prior is None:
            raise RejectedError("no_initial_state")
        usable_for = max(self._deployment.timeout * NANOSECONDS, 2 * self._deployment.period)
        if self._prior.stamp and abs(stamp - self._prior.stamp) > usable_for:
            return first_prior(initial_state(self._deployment.model), self._layout.lanes)
        return self._prior

    def _handle(self, peer: str, message: Message, now: float) -> list[Envelope]:
        match message:
            case PlainReport(measurements=[measurement]) if peer in self._deployment.sensors:
                require(
                    measurement.observation.matrix.shape[1] == self._deployment.model.filter_size
                )
                self.counts["reports"] += 1
                if self._steps.add(peer, message, now):
                    self._checks.start_again()
            case GlobalEstimate() if peer == QUERY:
                self._on_global(message)
            case Greeting() if peer == AGGREGATOR:
                self._epochs_differ = message.epochs_differ
                if message.lanes != self._layout.lanes:
                    self._use_lanes(message.lanes)
                if message.pace != self._pace:
                    self._pace = message.pace
                    members = (
                        m for m in self._deployment.groups[self.name] if self.is_present(m, now)
                    )
                    return [envelope for member in members for envelope in self._greet(member, now)]
            case Greeting() if peer == QUERY:
                if message.resets not in (0, self._resets):
                    self._checks.forget()
                    self._saw_impossible = False
                self._resets = message.resets
                if self._checks.is_on and self._is_outdated(QUERY):
                    self._warn(
                        "a dispute cannot widen the covariance; "
                        f"upgrade privkf_ros on the host of {QUERY}"
                    )
            case Greeting():
                self._frames[peer] = printable(message.frames.get(peer, ""))
                self._offer.hear(peer, message.offered, now)
            case _:
                raise RejectedError("unexpected")
        return []

    def _on_global(self, estimate: GlobalEstimate) -> None:
        rows, lanes = self._layout.rows, self._layout.lanes
        require(estimate.state.shape == (rows, lanes) and estimate.covariance.shape == (rows, rows))
        self._prior = estimate
        if estimate.stamp:
            self.counts["estimates"] += 1
            if self._deliver:
                self._deliver(unpack_estimate(estimate, self._deployment.model))

    def _use_lanes(self, lanes: int) -> None:
        self._layout = make_layout(self._deployment, self._key, lanes)
        self._model = make_model(self._deployment, lanes)
        self._prior = None

    def _greeting(self, peer: str, now: float) -> Greeting:
        return replace(
            super()._greeting(peer, now),
            frames=self._one_of_each_frame() if peer == AGGREGATOR else {},
            offered=self._offer.rate(self.counts["steps"], now) if peer == AGGREGATOR else 0.0,
            pace=self._pace,
            wants_initial=self._as_printed and self._prior is None,
            epochs_differ=self._epochs_differ or self._steps.clock_vote.epochs_differ(now),
        )

    def _one_of_each_frame(self) -> dict[str, str]:
        sensors = {frame: sensor for sensor, frame in self._frames.items() if frame}
        return {sensor: frame for frame, sensor in list(sensors.items())[:_MAX_FRAMES]}


def _at_one_stamp(measurements: list[Measurement]) -> list[Measurement]:
    """Unequal stamps would tilt the group's H, and then no other group would cover it."""
    newest = max(each.stamp for each in measurements)
    return [
        replace(m, stamp=newest) if newest - m.stamp <= SIMULTANEOUS else m for m in measurements
    ]
