"""Steps 1 and 2 of Protocol 1: a Kalman filter whose state and measurements are ciphertexts."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from privkf_ros.crypto.linear_form import LinearForm
from privkf_ros.crypto.paillier import Ciphertext
from privkf_ros.estimation.kalman import Covariance, Observation, fold
from privkf_ros.estimation.models import Matrix, Model
from privkf_ros.protocol.links.messages import Measurement


class EncryptedFilter:
    """[[x]] and P, at the stamp `time`.

    A filter that `blends` fuses only the weighted mean of each step's measurements. Fused at their
    own stamps they would get different gains, from which the query could tell them apart.
    """

    def __init__(
        self, model: Model, period: int, state: LinearForm, covariance: Covariance, *, blends: bool
    ) -> None:
        self.state, self.covariance = state, covariance
        self.time: int | None = None
        self.measured: float = -math.inf  # the time of the last measurement update
        self._model, self._period, self._blends = model, period, blends

    def step(self, measurements: Iterable[Measurement], until: int, dropped: Counter[str]) -> None:
        """Fuse each measurement for its own stamp, and end at `until`.

        Raises RejectedError if the filter is lost.
        """
        ordered = sorted(measurements, key=lambda measurement: measurement.stamp)
        if self.time is None:
            if not ordered:
                return
            # As in the paper, the initial state holds one step before the first measurement.
            self.time = ordered[0].stamp - self._period
        by_time: dict[int, list[Measurement]] = defaultdict(list)
        for measurement in ordered:
            stamp = until if self._blends else measurement.stamp
            by_time[self.time + max(0, self._model.snap(stamp - self.time))].append(measurement)
        for time, simultaneous in by_time.items():
            self._time_update(time - self.time)
            self._measurement_update(time, simultaneous, dropped)
        self._time_update(self._model.snap(until - self.time))
        self.state.check_budget()

    def _time_update(self, elapsed: int) -> None:
        """Step 1: [[x]] = F [[x]], and P = F P F' + Q."""
        if elapsed > 0 and self.time is not None:
            transition = self._model.transition(elapsed)
            self.state.transform(transition.matrix)
            self.covariance.predict(transition)
            self.time += elapsed

    def _measurement_update(
        self, time: int, measurements: list[Measurement], dropped: Counter[str]
    ) -> None:
        """Step 2: [[x]] = (I - K H) [[x]] + K [[Y]]."""
        observations, nominal = [], []
        values: list[Sequence[Ciphertext]] = []
        for alike in _group_alike(measurements):
            # The mean of m alike measurements is one measurement with noise R / m.
            first = alike[0]
            mean = Observation(first.observation.matrix, first.observation.noise / len(alike))
            if (lag := -self._model.snap(first.stamp - time)) > 0:
                try:
                    mean = mean.delayed(self._model.transition(lag))
                except np.linalg.LinAlgError:
                    # Under the guard it may have been another's cover, so nothing is fused.
                    dropped["too_late"] += len(measurements if self._blends else alike)
                    if self._blends:
                        return
                    continue
            observations.append(mean)
            nominal.append(first.observation.matrix)
            values += zip(*(measurement.values for measurement in alike), strict=True)
        if not observations:
            return
        if self._blends:
            blend, mixing = fold(observations, nominal)
            update = self.covariance.update([blend])
            gain: Matrix = update.gain @ mixing
        else:
            update = self.covariance.update(observations)
            gain = update.gain
        self.state.transform(update.carry)
        self.state.add_means(gain, values)
        self.measured = time


def _group_alike(measurements: list[Measurement]) -> Iterable[list[Measurement]]:
    groups: dict[tuple[int, bytes, bytes], list[Measurement]] = defaultdict(list)
    for each in measurements:
        observation = each.observation
        groups[each.stamp, observation.matrix.tobytes(), observation.noise.tobytes()].append(each)
    return groups.values()
