"""The paper's equations, written plainly on `phe`."""

import operator
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from privkf_ros.bench.plain_filter import PlainFilter
from privkf_ros.bench.workload import RATE
from privkf_ros.crypto.private_key import PrivateKey
from privkf_ros.estimation.models import Matrix

_STATES = 6  # position and velocity
_Result = TypeVar("_Result")


class Baseline:
    """Runs steps, and keeps each role's seconds."""

    def __init__(self, key: PrivateKey, sensors: int, groups: int, std: Sequence[float]) -> None:
        self.state: Matrix = np.zeros(_STATES)
        self.critical: dict[str, list[float]] = defaultdict(list)
        self.total: dict[str, list[float]] = defaultdict(list)  # of all the parties of a role
        inputs = _STATES * groups if groups else 3 * sensors + _STATES
        self.ciphertexts = inputs + _STATES  # sent in each step
        self._key = key.phe_key
        self._groups = groups
        sensors_per_filter = sensors // groups if groups else sensors
        self._filter = PlainFilter(1 / RATE, sensors_per_filter, std)
        self._encrypted_state = self._encrypt(self.state)

    def step(self, readings: Matrix) -> None:
        if self._groups:
            self._protocol_2(readings)
        else:
            self._protocol_1(readings)

    def _protocol_1(self, readings: Matrix) -> None:
        kalman = self._filter

        def aggregate() -> list[Any]:
            kalman.predict()
            gain = kalman.update()
            prior = _times(kalman.process, self._encrypted_state)
            innovation = map(operator.sub, measurements, _times(kalman.observation, prior))
            return _for_sending([*map(operator.add, prior, _times(gain, list(innovation)))])

        sent = self._timed("sensor", lambda: [*map(self._encrypt, readings)], len(readings))
        measurements = [value for sensor in sent for value in sensor]
        self._decrypt(self._timed("aggregator", aggregate))
        # Afresh, or the fixed point would overflow within a few steps. No estimate waits for it.
        start = time.perf_counter()
        self._encrypted_state = self._encrypt(self.state)
        self.total["query"][-1] += time.perf_counter() - start

    def _protocol_2(self, readings: Matrix) -> None:
        kalman = self._filter
        prior = kalman.covariance

        def update_locally(group: int) -> tuple[list[Any], Matrix]:
            kalman.covariance = prior
            innovation = readings[group :: self._groups].ravel() - kalman.observation @ self.state
            return self._encrypt(self.state + kalman.update() @ innovation), kalman.covariance

        def aggregate() -> list[Any]:
            weights = [np.linalg.inv(covariance) for _, covariance in local]
            kalman.covariance = np.linalg.inv(np.sum(weights, axis=0))
            total = _times(np.hstack(weights), [value for state, _ in local for value in state])
            fused = _times(kalman.covariance, total)
            kalman.predict()
            return _for_sending(_times(kalman.process, fused))

        groups = range(self._groups)
        local = self._timed("manager", lambda: [*map(update_locally, groups)], len(groups))
        self._decrypt(self._timed("aggregator", aggregate))

    def _encrypt(self, vector: Matrix) -> list[Any]:
        return [self._key.public_key.encrypt(value) for value in vector.tolist()]

    def _decrypt(self, vector: list[Any]) -> None:
        self.state = np.array(self._timed("query", lambda: [*map(self._key.decrypt, vector)]))

    def _timed(self, role: str, action: Callable[[], _Result], parties: int = 1) -> _Result:
        start = time.perf_counter()
        result = action()
        self.total[role].append(time.perf_counter() - start)
        self.critical[role].append(self.total[role][-1] / parties)  # they work side by side
        return result


def _times(matrix: NDArray[Any], vector: Sequence[Any]) -> list[Any]:
    return list(matrix @ np.array(vector))


def _for_sending(vector: list[Any]) -> list[Any]:
    """As `phe` does when a computed number is serialised."""
    for number in vector:
        number.obfuscate()
    return vector
