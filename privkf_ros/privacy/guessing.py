"""How closely the query can guess a source's reading, from the weighted mean that it gets."""

import math
from dataclasses import dataclass

import numpy as np

from privkf_ros.deployment.settings import Deployment, SensorSettings
from privkf_ros.estimation.models import Matrix
from privkf_ros.privacy.margin import left_by_checks

_BANDS = 64
_LOWEST_BAND = 0.01  # of the slowest error's bandwidth
_PINV_CUTOFF = 1e-13  # of the largest eigenvalue; a smaller one counts as zero


@dataclass(frozen=True)
class Guess:
    """Standard deviations in metres, for each row of a source's view, with nobody colluding."""

    from_estimates: list[float]
    with_checks: list[float]
    guaranteed: list[float]  # by the guard, in every step and with the colluders that it allows for
    note: str


def guesses(deployment: Deployment, views: dict[str, Matrix]) -> dict[str, Guess]:
    """A sensor with `std: message` may state any noise, so it counts as no cover."""
    sensors = {source: deployment.members(source) for source in views}
    unknown = {source for source, members in sensors.items() if not all(map(_has_noise, members))}
    spectra = _Spectra(deployment)
    powers = {source: spectra.weighted(members) for source, members in sensors.items()}
    inverses = np.array([_inverse(each) for each in np.sum(list(powers.values()), axis=0)])
    is_guarded = deployment.colluding is not None and not lasting_sensors(deployment)
    margin = deployment.margin if is_guarded else 0.0
    no_figure = "no figure, as its noise comes with each message"
    if is_guarded:
        no_figure += f"; the guard keeps {margin:g} of it"
    notes = ["or worse: `std: message` is not counted as cover"] if unknown else []
    if lasting_sensors(deployment):
        notes.append("over time, as errors that last can be averaged apart")
    results = {}
    for source, rows in views.items():
        if source in unknown:
            results[source] = Guess([], [], [], no_figure)
            continue
        power = powers[source]
        onto_rows = rows @ _inverse(np.sum([*map(_information, sensors[source])], axis=0))
        left = onto_rows @ (power - power @ inverses @ power) @ onto_rows.T
        variances = left.diagonal(axis1=1, axis2=2).clip(0)  # for each band and row
        strongest = np.max([spectra.of(each) for each in sensors[source]], axis=0)
        left_shares = left_by_checks(deployment, strongest)
        least = margin * np.sqrt((onto_rows @ rows.T).diagonal())
        results[source] = Guess(
            from_estimates=np.maximum(np.sqrt(spectra.widths @ variances), least).tolist(),
            with_checks=np.maximum(
                np.sqrt(spectra.widths * left_shares @ variances), least
            ).tolist(),
            guaranteed=least.tolist() if is_guarded else [],
            note="; ".join(notes),
        )
    return results


def lasting_sensors(deployment: Deployment) -> list[str]:
    """Name the sensors that have a `correlation_time`."""
    return [name for name, sensor in deployment.sensors.items() if sensor.correlation_time]


class _Spectra:
    """How each sensor's noise is spread over frequency, at the filter's rate.

    A query that watches for long can take each band by itself, so noise covers only what is as
    slow as it is. White noise is alike in all bands, and needs just one.
    """

    def __init__(self, deployment: Deployment) -> None:
        self._rate = deployment.rate
        longest = max(sensor.correlation_time for sensor in deployment.sensors.values())
        edges = [math.pi]
        if longest:
            lowest = min(1 / (longest * self._rate), 1) * _LOWEST_BAND
            edges = np.geomspace(lowest, math.pi, _BANDS).tolist()
        self._edges = np.array([0, *edges])  # radians for each step
        self.widths = np.diff(self._edges) / math.pi

    def of(self, sensor: SensorSettings) -> Matrix:
        """Give the noise's power in each band, as a multiple of white noise's."""
        if not sensor.correlation_time:
            return np.ones(len(self.widths))
        # The integral of a Gauss-Markov process's spectrum.
        steepness = 1 / math.tanh(1 / (2 * sensor.correlation_time * self._rate))
        below = np.arctan(steepness * np.tan(self._edges / 2)) * 2 / math.pi
        powers: Matrix = np.diff(below) / self.widths
        return powers

    def weighted(self, sensors: list[SensorSettings]) -> Matrix:
        """Give the covariance of these sensors' sum of H' inv(R) noise, in each band."""
        total: Matrix = np.sum([np.multiply.outer(self.of(s), _information(s)) for s in sensors], 0)
        return total


def _has_noise(sensor: SensorSettings) -> bool:
    return sensor.std is not None and not sensor.std_from_message


def _information(sensor: SensorSettings) -> Matrix:
    """Give H' inv(R) H."""
    matrix = np.array(sensor.observation)
    weights = np.array(sensor.std or ()) ** -2.0 if _has_noise(sensor) else np.zeros(len(matrix))
    information: Matrix = matrix.T * weights @ matrix
    return information


def _inverse(information: Matrix) -> Matrix:
    """Invert where it can be, although the axes' scales may differ widely."""
    scale = np.sqrt(np.where(information.diagonal() > 0, information.diagonal(), 1))
    scales = np.outer(scale, scale)
    inverse: Matrix = np.linalg.pinv(information / scales, _PINV_CUTOFF, hermitian=True) / scales
    return inverse
