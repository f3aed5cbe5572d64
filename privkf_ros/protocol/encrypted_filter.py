"""Steps 1 and 2 of Protocol 1: a Kalman filter whose state and measurements are ciphertexts.

Where sensors are late, the last instants stay open. A late measurement is put in its place among
them, and the gains from there on are worked out again. That takes no ciphertext: only an output
does.
"""

import bisect
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from privkf_ros.crypto.linear_form import Ahead, LinearForm, Term
from privkf_ros.estimation.kalman import Covariance, Update
from privkf_ros.estimation.models import Matrix, Model
from privkf_ros.protocol.steps.lateness import Lateness
from privkf_ros.protocol.steps.updates import EncryptedMeasurement

# Each open term is multiplied again for every output.
MAX_OPEN_TERMS = 160
# Measurements that are too late for the open instants share their unknown motion with each other
# and with the state. Counting it this many times keeps the filter from growing too sure.
_CAUTION = 10.0


@dataclass
class _Instant:
    time: int
    measurements: list[EncryptedMeasurement] = field(default_factory=list)
    widenings: list[Matrix] = field(default_factory=list)
    result: tuple[Update, Covariance] | None = None  # from the instant before; None if out of date

    @property
    def terms(self) -> list[Term]:
        return [term for measurement in self.measurements for term in measurement.terms]


class EncryptedFilter:
    """[[x]] and P at the stamp `time`: the settled `state`, and what lies `ahead` of it."""

    def __init__(
        self, model: Model, period: int, state: LinearForm, covariance: Covariance
    ) -> None:
        self.state, self.covariance = state, covariance
        self.ahead: Ahead | None = None
        self.time: int | None = None
        self.measured: float = -math.inf  # the time of the last measurement update
        self._model, self._period, self._lateness = model, period, Lateness(period)
        self._settled_time, self._settled_covariance = 0, covariance
        self._open: list[_Instant] = []

    def step(
        self, measurements: Sequence[EncryptedMeasurement], until: int, dropped: Counter[str]
    ) -> None:
        """Fuse each measurement for its own stamp, and end at `until`.

        Raises RejectedError if the filter is lost.
        """
        if self.time is None:
            if not measurements:
                return
            # As in the paper, the initial state holds one step before the first measurement.
            self.time = self._settled_time = min(each.stamp for each in measurements) - self._period
        before = self.time
        times = [before + self._model.snap(each.stamp - before) for each in measurements]
        self._open = [each for each in self._open if each.measurements or each.widenings]
        for time, measurement in zip(times, measurements, strict=True):
            try:
                self._insert(time, measurement)
            except np.linalg.LinAlgError:
                dropped["too_late"] += 1
        self.time = max(before, before + self._model.snap(until - before), *times)
        if not self._open or self._open[-1].time < self.time:
            self._open.append(_Instant(self.time))
        updates = self._filter_open_instants()
        depth = self._lateness.depth(self.time, before - min(times, default=before))
        self._settle(updates, self.time - depth)

    def widen(self, root: Matrix) -> None:
        """P = P + root root', from now on."""
        if self.time is not None:
            self._instant(self.time).widenings.append(root)

    def _advance(self, covariance: Covariance, elapsed: int, instant: _Instant) -> Update:
        # Step 1: [[x]] = F [[x]], and P = F P F' + Q.
        carry: Matrix = np.eye(self._model.size)
        if elapsed:
            transition = self._model.transition(elapsed)
            carry = transition.matrix
            covariance.predict(transition)
        # Step 2: [[x]] = (I - K H) [[x]] + K [[Y]].
        gains = [carry[:, :0]]
        if instant.measurements:
            update = covariance.update([each.observation for each in instant.measurements])
            carry, start = update.carry @ carry, 0
            for each in instant.measurements:
                gains.append(update.gain[:, start : start + len(each.mixing)] @ each.mixing)
                start += len(each.mixing)
        for root in instant.widenings:
            covariance.widen(root)
        return Update(carry, np.hstack(gains))

    def _insert(self, time: int, measurement: EncryptedMeasurement) -> None:
        if (lag := self._settled_time - time) > 0:
            delayed = measurement.observation.delayed(self._model.transition(lag), _CAUTION)
            time, measurement = self._settled_time, replace(measurement, observation=delayed)
        self._instant(time).measurements.append(measurement)
        self.measured = max(self.measured, time)

    def _instant(self, time: int) -> _Instant:
        """Give the open instant at this time, for a change."""
        index = bisect.bisect_left(self._open, time, key=lambda instant: instant.time)
        if index == len(self._open) or self._open[index].time != time:
            self._open.insert(index, _Instant(time))
        for instant in self._open[index:]:
            instant.result = None
        return self._open[index]

    def _filter_open_instants(self) -> list[tuple[Update, Covariance]]:
        time, covariance, results = self._settled_time, self._settled_covariance, []
        for instant in self._open:
            if instant.result is None:
                covariance = covariance.copy()
                instant.result = self._advance(covariance, instant.time - time, instant), covariance
            time, covariance = instant.time, instant.result[1]
            results.append(instant.result)
        self.covariance = covariance
        return results

    def _settle(self, results: list[tuple[Update, Covariance]], until: int) -> None:
        """Make the instants up to `until` part of the state for good, and sum up the rest."""
        open_terms = sum(update.gain.shape[1] for update, _ in results)
        while self._open and (self._open[0].time <= until or open_terms > MAX_OPEN_TERMS):
            instant, (update, self._settled_covariance) = self._open.pop(0), results.pop(0)
            self.state.transform(update.carry)
            self.state.add(update.gain, instant.terms)
            self._settled_time, open_terms = instant.time, open_terms - update.gain.shape[1]
        self.state.check_budget()
        self.ahead = None
        if results:
            carry, gains = np.eye(self._model.size), []
            for update, _ in reversed(results):
                gains.append(carry @ update.gain)
                carry = carry @ update.carry
            terms = [term for instant in self._open for term in instant.terms]
            self.ahead = Ahead(carry, np.hstack(gains[::-1]), terms)
