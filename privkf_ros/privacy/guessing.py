"""How closely the query can guess a source's reading, from the weighted mean that it gets."""

import math
from dataclasses import dataclass

import numpy as np

from privkf_ros.deployment.settings import Deployment, SensorSettings
from privkf_ros.estimation.models import Matrix
from privkf_ros.privacy.margin import left_by_checks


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
    known = {
        source: np.sum([*map(_information, members)], axis=0) for source, members in sensors.items()
    }
    unknown = {source for source, members in sensors.items() if not all(map(_has_noise, members))}
    total = _inverse(np.sum(list(known.values()), axis=0))
    is_guarded = deployment.colluding is not None
    floor = f"; the guard keeps {deployment.margin:g} of it" * is_guarded
    results = {}
    for source, rows in views.items():
        if source in unknown:
            results[source] = Guess(
                [], [], [], f"no figure, as its noise comes with each message{floor}"
            )
            continue
        own = (rows @ _inverse(known[source]) @ rows.T).diagonal()
        spread = np.sqrt((own - (rows @ total @ rows.T).diagonal()).clip(0))
        least = np.sqrt(own) * deployment.margin * is_guarded
        results[source] = Guess(
            np.maximum(spread, least).tolist(),
            np.maximum(spread * math.sqrt(left_by_checks(deployment)), least).tolist(),
            least.tolist() * is_guarded,
            "or worse: `std: message` is not counted as cover" * bool(unknown),
        )
    return results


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
    inverse: Matrix = np.linalg.pinv(information / scales, 1e-13, hermitian=True) / scales
    return inverse
