"""Steps 1 and 2 of Protocol 1: a Kalman filter whose state and measurements are ciphertexts."""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from privkf_ros.crypto.linear_form import LinearForm
from privkf_ros.crypto.paillier import Ciphertext
from privkf_ros.estimation.kalman import Covariance, Observation
from privkf_ros.estimation.models import Model
from privkf_ros.protocol.messages import Measurement


class EncryptedFilter:
    """[[x]] and P, at the stamp `time`."""

    def __init__(
        self, model: Model, period: int, state: LinearForm, covariance: Covariance
    ) -> None:
        self.state, self.covariance = state, covariance
        self.time: int | None = None
        self._model, self._period = model, period

    def step(self, measurements: Iterable[Measurement], dropped: Counter[str]) -> None:
        """Fuse each measurement at its own stamp. Raises RejectedError if the filter is lost."""
        ordered = sorted(measurements, key=lambda measurement: measurement.stamp)
        # As in the paper, the initial state holds one step before the first measurement.
        time = ordered[0].stamp - self._period if self.time is None else self.time
        by_time: dict[int, list[Measurement]] = defaultdict(list)
        for measurement in ordered:
            by_time[time + max(0, self._model.snap(measurement.stamp - time))].append(measurement)
        for stamp, simultaneous in by_time.items():
            if stamp > time:
                self._time_update(stamp - time)
            time = self.time = stamp
            self._measurement_update(stamp, simultaneous, dropped)
        self.state.check_budget()

    def _time_update(self, elapsed: int) -> None:
        """Step 1: [[x]] = F [[x]], and P = F P F' + Q."""
        transition = self._model.transition(elapsed)
        self.state.transform(transition.matrix)
        self.covariance.predict(transition)

    def _measurement_update(
        self, time: int, measurements: list[Measurement], dropped: Counter[str]
    ) -> None:
        """Step 2: [[x]] = (I - K H) [[x]] + K [[Y]]."""
        observations: list[Observation] = []
        values: list[tuple[Ciphertext, ...]] = []
        for alike in _group_alike(measurements):
            # The mean of m alike measurements is one measurement with noise R / m.
            first = alike[0]
            mean = Observation(first.observation.matrix, first.observation.noise / len(alike))
            if (lag := -self._model.snap(first.stamp - time)) > 0:
                try:
                    mean = mean.delayed(self._model.transition(lag))
                except np.linalg.LinAlgError:
                    dropped["too_late"] += len(alike)
                    continue
            observations.append(mean)
            values += zip(*(measurement.values for measurement in alike), strict=True)
        if observations:
            update = self.covariance.update(observations)
            self.state.transform(update.carry)
            self.state.add_means(update.gain, values)


def _group_alike(measurements: list[Measurement]) -> Iterable[list[Measurement]]:
    groups: dict[tuple[int, bytes, bytes], list[Measurement]] = defaultdict(list)
    for each in measurements:
        observation = each.observation
        groups[each.stamp, observation.matrix.tobytes(), observation.noise.tobytes()].append(each)
    return groups.values()
