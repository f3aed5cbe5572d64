"""Which part of each fused reading's error lasts, by its sensor's `correlation_time`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from privkf_ros.deployment.settings import Deployment, SensorSettings
from privkf_ros.estimation.lasting import LastingErrors, Loading
from privkf_ros.estimation.models import Matrix
from privkf_ros.protocol.lanes import Packing
from privkf_ros.protocol.links.messages import Measurement
from privkf_ros.protocol.steps.updates import CombinedMeasurement
from privkf_ros.stamps import NANOSECONDS


@dataclass
class _Error:
    """Of one source, along one row of H. A group's members on that row count as one sensor."""

    time: float = 0.0  # the longest of their correlation times
    information: float = 0.0  # the sum of 1 / std^2, over those whose errors last


class LastingModel:
    """It needs only the deployment and each reading's H and R, so no party learns more by it."""

    def __init__(self, deployment: Deployment, packing: Packing) -> None:
        self._size = packing.layout.rows
        self._errors: list[_Error] = []
        self._rows: dict[str, tuple[int, Matrix]] = {}  # each source's first place, and unit rows
        for source in deployment.sources:
            members = deployment.members(source)
            if any(member.correlation_time for member in members):
                by_row = _errors_by_row(members, packing.layout.lanes)
                rows = np.array(list(by_row))
                self._rows[source] = len(self._errors), rows / np.linalg.norm(rows, axis=1)[:, None]
                self._errors += by_row.values()

    def at_start(self) -> LastingErrors | None:
        if not self._errors:
            return None
        times = [error.time or math.inf for error in self._errors]  # a white row is never loaded
        return LastingErrors.at_start(self._size, times)

    def loadings(self, measurements: Sequence[CombinedMeasurement], gain: Matrix) -> list[Loading]:
        """`gain` has a column for each of the measurements' terms."""
        loadings: list[Loading] = []
        start = 0
        for measurement in measurements:
            for part in measurement.parts:
                first = start + part.first_term
                own_gain = gain[:, first : first + len(part.reading.values)]
                loadings += self._of_reading(part.arrival.source, part.reading, own_gain)
            start += len(measurement.terms)
        return loadings

    def _of_reading(
        self, source: str, reading: Measurement[object], gain: Matrix
    ) -> Iterator[Loading]:
        if source not in self._rows:
            return
        first, rows = self._rows[source]
        observation = reading.observation
        places = (first + np.abs(observation.matrix @ rows.T).argmax(axis=1)).tolist()
        errors = [self._errors[place] for place in places]
        # Beside a better sensor with white noise, a lasting error has little weight in the group.
        one_sample = observation.noise.diagonal() * reading.samples
        shares = np.minimum(one_sample * [error.information for error in errors], 1)
        root = gain @ np.linalg.cholesky(observation.noise) * np.sqrt(shares)
        if time := max(error.time for error in errors):
            yield Loading(places, root, _understated(reading, time))


def _errors_by_row(members: list[SensorSettings], lanes: int) -> dict[tuple[float, ...], _Error]:
    errors: dict[tuple[float, ...], _Error] = {}
    for member in members:
        for index in range(0, len(member.observation), lanes):
            error = errors.setdefault(member.observation[index][::lanes], _Error())
            if member.correlation_time:
                stds = None if member.std_from_message else member.std
                error.information += stds[index] ** -2 if stds else math.inf
                error.time = max(error.time, member.correlation_time)
    return errors


def _understated(reading: Measurement[object], time: float) -> float:
    """A fast sensor has divided R by its count of samples, as if their errors were independent."""
    if not reading.age:
        return 1.0
    return 1 + (reading.samples - 1) * math.exp(-reading.age / NANOSECONDS / time)
