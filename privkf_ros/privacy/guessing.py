"""How closely the query can guess a source's reading, from the weighted mean that it gets."""

import math
from dataclasses import dataclass

import numpy as np

from privkf_ros.deployment.settings import Deployment, SensorSettings
from privkf_ros.estimation.models import Matrix
from privkf_ros.privacy.margin import left_by_checks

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
    known = {
        source: np.sum([*map(_information, members)], axis=0) for source, members in sensors.items()
    }
    unknown = {source for source, members in sensors.items() if not all(map(_has_noise, members))}
    total = _inverse(np.sum(list(known.values()), axis=0))
    is_guarded = deployment.colluding is not None
    margin = deployment.margin if is_guarded else 0.0
    no_figure = "no figure, as its noise comes with each message"
    if is_guarded:
        no_figure += f"; the guard keeps {margin:g} of it"
    results = {}
    for source, rows in views.items():
        if source in unknown:
            results[source] = Guess([], [], [], no_figure)
            continue
        own = (rows @ _inverse(known[source]) @ rows.T).diagonal()
        spread = np.sqrt((own - (rows @ total @ rows.T).diagonal()).clip(0))
        with_checks = spread * math.sqrt(left_by_checks(deployment))
        least = np.sqrt(own) * margin
        results[source] = Guess(
            from_estimates=np.maximum(spread, least).tolist(),
            with_checks=np.maximum(with_checks, least).tolist(),
            guaranteed=least.tolist() if is_guarded else [],
            note="or worse: `std: message` is not counted as cover" if unknown else "",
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
    inverse: Matrix = np.linalg.pinv(information / scales, _PINV_CUTOFF, hermitian=True) / scales
    return inverse
