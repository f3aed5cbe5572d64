"""A manager's arithmetic on plain measurements: several become one that is worth the same."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from privkf_ros.deployment.settings import Deployment
from privkf_ros.estimation.kalman import Observation, fold, symmetric
from privkf_ros.estimation.models import Matrix, Model
from privkf_ros.protocol.links.messages import Measurement
from privkf_ros.protocol.steps.updates import near_in_time
from privkf_ros.sensing.agility import agility_along
from privkf_ros.stamps import NANOSECONDS

# In plaintext. Each value is a row, with an entry for each lane.
LaneMeasurement: TypeAlias = Measurement[Matrix]


def merge(measurements: Sequence[LaneMeasurement], model: Model) -> LaneMeasurement:
    """Fold measurements into one, at the last of their stamps."""
    first, count = measurements[0], len(measurements)
    if count == 1:
        return first
    if all(m.stamp == first.stamp and m.observation is first.observation for m in measurements):
        mean = Observation(first.observation.matrix, first.observation.noise / count)
        values = np.mean([each.values for each in measurements], axis=0)
        return Measurement(first.stamp, mean, list(values), samples=count * first.samples)
    time = max(each.stamp for each in measurements)
    observations = [_seen_from(time, each, model) for each in measurements]
    observation, mixing = fold(observations, [each.observation.matrix for each in measurements])
    stacked = np.array([row for each in measurements for row in each.values])
    samples = _samples(measurements, observation)
    return Measurement(time, observation, list(mixing @ stacked), samples=samples)


def means_over_time(
    measurements: Sequence[LaneMeasurement], model: Model, deployment: Deployment
) -> list[LaneMeasurement]:
    """Average those that have one H and are near in time. Late ones still keep their own time."""
    timed = [(each.stamp - each.age, each.observation) for each in measurements]
    alike: dict[tuple[int, bytes], list[LaneMeasurement]] = defaultdict(list)
    for number, near in enumerate(near_in_time(timed, model, deployment.period)):
        for index in near:
            measurement = measurements[index]
            alike[number, measurement.observation.matrix.tobytes()].append(measurement)
    return [_mean_over_time(each, deployment) for each in alike.values()]


def _seen_from(time: int, measurement: LaneMeasurement, model: Model) -> Observation:
    lag = model.snap(time - measurement.stamp)
    if lag > 0:
        return measurement.observation.delayed(model.transition(lag))
    return measurement.observation


def _mean_over_time(measurements: list[LaneMeasurement], deployment: Deployment) -> LaneMeasurement:
    """It holds at their mean time, with the H that they share, so other groups can cover it."""
    noises = np.array([each.observation.noise for each in measurements])
    weights = 1 / np.trace(noises, axis1=1, axis2=2)
    weights /= weights.sum()
    stamp = max(each.stamp for each in measurements)
    ages = np.array([stamp - each.stamp + each.age for each in measurements])
    noise = symmetric(np.tensordot(weights**2, noises, 1))
    agility = agility_along(deployment, measurements[0].observation.matrix)
    noise += np.eye(len(noise)) * agility.around_mean(np.ptp(ages) / NANOSECONDS)
    values = np.tensordot(weights, np.array([each.values for each in measurements]), 1)
    observation = Observation(measurements[0].observation.matrix, noise)
    samples = _samples(measurements, observation)
    return Measurement(stamp, observation, list(values), round(weights @ ages), samples)


def _samples(measurements: Sequence[LaneMeasurement], merged: Observation) -> float:
    """Give how many of the best sensor's single samples the merged measurement is worth."""
    best = min(each.observation.noise.diagonal().min() * each.samples for each in measurements)
    return max(float(best / merged.noise.diagonal().min()), 1)
