"""Which sensors no cross-check covers: a check needs two that observe the same thing."""

import itertools
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from privkf_ros.deployment.settings import Deployment, Rows, SensorSettings
from privkf_ros.estimation.kalman import independent_rows

# Of sensors with different H of several rows, only so many are tried as partners.
_MAX_PARTNERS = 16


def unchecked(deployment: Deployment) -> list[str]:
    """Name the sensors with a row of H that no other sensor shares."""
    if deployment.fusion == "paper":  # then only the managers check
        return [name for group in deployment.groups for name in _alone(deployment.members(group))]
    return _alone(deployment.sensors.values())


def _alone(sensors: Iterable[SensorSettings]) -> list[str]:
    kinds: dict[Rows, list[str]] = defaultdict(list)
    for sensor in sensors:
        kinds[sensor.observation].append(sensor.name)
    holders: dict[tuple[float, ...], int] = defaultdict(int)
    for rows, names in kinds.items():
        for row in rows:
            holders[row] += len(names)
    wide = list(itertools.islice((rows for rows in kinds if len(rows) > 1), _MAX_PARTNERS))

    def is_shared(row: tuple[float, ...], own: Rows) -> bool:
        return holders[row] > 1 or any(_spans(other, row) for other in wide if other is not own)

    return [
        names[0] for rows, names in kinds.items() if not all(is_shared(row, rows) for row in rows)
    ]


def _spans(rows: Rows, row: tuple[float, ...]) -> bool:
    return len(rows) not in independent_rows(np.array([*rows, row]))
