"""The aggregator's [[x]] and P, from the query's initial state on.

Where sensors are late, the last instants stay open. A late measurement is put in its place among
them, and the gains from there on are worked out again. That takes no ciphertext: only an output
does. An instant is settled once it is part of the state for good.
"""

import bisect
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from privkf_ros.crypto.linear_form import LinearForm, OpenSteps
from privkf_ros.crypto.term import Term
from privkf_ros.deployment.settings import Deployment
from privkf_ros.estimation.kalman import Covariance, Update
from privkf_ros.estimation.lasting import LastingErrors
from privkf_ros.estimation.models import Matrix, root_of_sum
from privkf_ros.protocol.lanes import Packing
from privkf_ros.protocol.steps.last_measured import LastMeasured
from privkf_ros.protocol.steps.lasting import LastingModel
from privkf_ros.protocol.steps.lateness import Lateness
from privkf_ros.protocol.steps.outlet import StepResult
from privkf_ros.protocol.steps.updates import CombinedMeasurement
from privkf_ros.stamps import NANOSECONDS
from privkf_ros.status import Status

# Each open term is multiplied again for every output.
MAX_OPEN_TERMS = 160
# Measurements that are too late for the open instants share their unknown motion with each other
# and with the state. Counting it this many times keeps the filter from growing too sure.
_CAUTION = 10.0
# No report waits for more than twice `max_delay`. Many that are older would make the filter too
# sure, in spite of the caution.
_OLDEST = 3  # times `max_delay`
# A tainted state is taken to be off by this many metres along what the source at fault observes,
# and by this many standard deviations in everything else.
_TAINT_METRES, _TAINT_SIGMAS = 100.0, 5.0


class _Filtered(NamedTuple):
    update: Update  # from the instant before
    covariance: Covariance


@dataclass
class Instant:
    """A time that can still get measurements."""

    time: int
    measurements: list[CombinedMeasurement] = field(default_factory=list)
    widening: Matrix | None = None  # a root of what is added to P
    result: _Filtered | None = None  # None while it is out of date
    lasting: LastingErrors | None = None  # after `result`, where a sensor has a `correlation_time`

    @property
    def terms(self) -> list[Term]:
        return [term for measurement in self.measurements for term in measurement.terms]

    @property
    def is_empty(self) -> bool:
        return not self.measurements and self.widening is None

    def widen(self, root: Matrix) -> None:
        self.widening = root if self.widening is None else root_of_sum(self.widening, root)

    def finish(self, update: Update, covariance: Covariance) -> None:
        """Take the filter's result for this instant."""
        if self.widening is not None:
            covariance.widen(self.widening)
        self.result = _Filtered(update, covariance)


class EncryptedState:
    """[[x]] and P at the stamp `time`: the settled `form`, carried through the `open_steps`."""

    def __init__(
        self,
        deployment: Deployment,
        packing: Packing,
        status: Status,
        rows: Sequence[Term],
        covariance: Matrix,
    ) -> None:
        self.form = LinearForm(packing.layout, rows)
        self.open_steps: OpenSteps | None = None
        self.covariance = Covariance(covariance)
        self.time: int | None = None
        self._measured: float = -math.inf  # the time of the last measurement update
        self._last_measured = LastMeasured(packing.layout.rows)
        self._model, self._period = packing.model, deployment.period
        self._oldest = round(_OLDEST * deployment.max_delay * NANOSECONDS) + self._period
        self._status = status
        self._lateness = Lateness(self._period)
        self._settled_time, self._settled_covariance = 0, self.covariance
        self._lasting_model = LastingModel(deployment, packing)
        self._lasting = self._settled_lasting = self._lasting_model.at_start()
        self._open: list[Instant] = []
        self._open_after = 0

    def add(self, measurements: Sequence[CombinedMeasurement], until: int) -> None:
        """Put each measurement at its own stamp, and move the present on to `until`."""
        if self.time is None:
            if not measurements:
                return
            # As in the paper, the initial state holds one step before the first measurement.
            self.time = self._settled_time = min(each.stamp for each in measurements) - self._period
        before = self.time
        in_time = [each for each in measurements if before - each.stamp <= self._oldest]
        self._status.drop("too_late", len(measurements) - len(in_time))
        measurements = in_time
        times = [before + self._model.snap(each.stamp - before) for each in measurements]
        self._open = [each for each in self._open if not each.is_empty]
        for time, measurement in zip(times, measurements, strict=True):
            try:
                self._insert(time, measurement)
            except np.linalg.LinAlgError:
                self._status.drop("too_late")
                continue
            if not any(part.arrival.part.is_held for part in measurement.parts):
                self._last_measured.note(measurement.observation.matrix, time)
        self.time = max(before, before + self._model.snap(until - before), *times)
        if not self._open or self._open[-1].time < self.time:
            self._open.append(Instant(self.time))
        lateness = before - min(times, default=before)
        self._open_after = self.time - self._lateness.depth(self.time, lateness)

    def distrust(self, observed: Sequence[Matrix]) -> None:
        """Widen P from now on, as a source with these H has misled it. How far is not known."""
        if self.time is None:
            return
        seen = np.linalg.pinv(np.concatenate(observed)) * _TAINT_METRES
        stds = np.sqrt(self.covariance.matrix.diagonal())
        others = np.minimum(_TAINT_SIGMAS * stds, _TAINT_METRES)
        self._changed_instant(self.time).widen(np.hstack([seen, np.diag(others)]))

    def unfiltered(self) -> Iterator[tuple[Instant, int, Covariance]]:
        """Give each instant that is out of date, the time since the last, and a copy of its P.

        The caller has to `finish` each one before it asks for the next.
        """
        time, covariance = self._settled_time, self._settled_covariance
        lasting = self._settled_lasting
        for instant in self._open:
            if instant.result is None:
                yield instant, instant.time - time, covariance.copy()
                if lasting:
                    instant.lasting = self._lasting_after(lasting, instant, instant.time - time)
            time, covariance, lasting = instant.time, _result(instant).covariance, instant.lasting
        self.covariance, self._lasting = covariance, lasting

    def settle(self) -> None:
        """Close the instants that no late measurement will reach, and sum up the rest."""
        open_terms = sum(len(instant.terms) for instant in self._open)
        while self._open:
            if self._open[0].time > self._open_after and open_terms <= MAX_OPEN_TERMS:
                break
            instant = self._open.pop(0)
            update, self._settled_covariance = _result(instant)
            self.form.transform(update.carry)
            self.form.add(update.gain, instant.terms)
            self._settled_time, self._settled_lasting = instant.time, instant.lasting
            open_terms -= len(instant.terms)
        self.open_steps = self._sum_of_open_steps() if self._open else None

    def result(self, stamp: int, *, is_held: bool) -> StepResult:
        covariance, rows_measured = self.covariance.matrix, self._last_measured.stamps
        lasting = self._lasting.missing_from(covariance) if self._lasting else None
        return StepResult(covariance, stamp, self._measured, rows_measured, lasting, is_held)

    def _lasting_after(
        self, before: LastingErrors, instant: Instant, elapsed: int
    ) -> LastingErrors:
        update = _result(instant).update
        loadings = self._lasting_model.loadings(instant.measurements, update.gain)
        return before.after(elapsed / NANOSECONDS, update.carry, loadings)

    def _insert(self, time: int, measurement: CombinedMeasurement) -> None:
        if (lag := self._settled_time - time) > 0:
            delayed = measurement.observation.delayed(self._model.transition(lag), _CAUTION)
            measurement = replace(measurement, observation=delayed)
        self._changed_instant(max(time, self._settled_time)).measurements.append(measurement)
        self._measured = max(self._measured, time)

    def _changed_instant(self, time: int) -> Instant:
        """Give the open instant at this time. It and all after it are then out of date."""
        index = bisect.bisect_left(self._open, time, key=lambda instant: instant.time)
        if index == len(self._open) or self._open[index].time != time:
            self._open.insert(index, Instant(time))
        for instant in self._open[index:]:
            instant.result = None
        return self._open[index]

    def _sum_of_open_steps(self) -> OpenSteps:
        carry, gains = np.eye(self._model.size), []
        for instant in reversed(self._open):
            update = _result(instant).update
            gains.append(carry @ update.gain)
            carry = carry @ update.carry
        terms = [term for instant in self._open for term in instant.terms]
        return OpenSteps(carry, np.hstack(gains[::-1]), terms)


def _result(instant: Instant) -> _Filtered:
    if instant.result is None:
        raise RuntimeError("an instant was not filtered")
    return instant.result
