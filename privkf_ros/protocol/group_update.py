"""Step 1 of Protocol 2: a group's measurement update, in plaintext.

Values have one column for each lane.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from privkf_ros.deployment.settings import Deployment
from privkf_ros.estimation.kalman import Covariance, Observation, fold, symmetric
from privkf_ros.estimation.models import MAX_STATE_SIZE, Matrix, Model
from privkf_ros.protocol.links.messages import GlobalEstimate, Measurement
from privkf_ros.protocol.steps.updates import near_in_time
from privkf_ros.sensing.agility import agility_along
from privkf_ros.stamps import NANOSECONDS


def without_prior(
    measurements: Sequence[Measurement], model: Model, deployment: Deployment
) -> list[Measurement]:
    """For `fusion: exact`: what the group knows of each instant, sum H' inv(R) y, as one y."""
    by_time: dict[tuple[int, int], list[Measurement]] = defaultdict(list)
    for measurement in measurements:
        by_time[measurement.stamp, measurement.age].append(measurement)
    merged = [
        replace(merge([replace(each, age=0) for each in alike] if age else alike, model), age=age)
        for (_, age), alike in by_time.items()
    ]
    if sum(len(each.values) for each in merged) <= MAX_STATE_SIZE:
        return merged
    # Too many to encrypt one by one. Late ones still keep their own time.
    timed = [(each.stamp - each.age, each.observation) for each in merged]
    alike: dict[tuple[int, bytes], list[Measurement]] = defaultdict(list)
    for number, near in enumerate(near_in_time(timed, model, deployment.period)):
        for index in near:
            alike[number, merged[index].observation.matrix.tobytes()].append(merged[index])
    return [_mean_over_time(each, deployment) for each in alike.values()]


def _mean_over_time(measurements: list[Measurement], deployment: Deployment) -> Measurement:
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
    return Measurement(
        stamp, observation, list(values), round(weights @ ages), _samples(measurements, observation)
    )


def _samples(measurements: Sequence[Measurement], merged: Observation) -> float:
    best = min(each.observation.noise.diagonal().min() * each.samples for each in measurements)
    return max(float(best / merged.noise.diagonal().min()), 1)


def with_prior(
    measurement: Measurement, prior: GlobalEstimate, model: Model
) -> tuple[Measurement, Matrix]:
    """For `fusion: paper`: x_j = x + K (y - H x), as a measurement with H = I and R = P_j.

    Also gives the matrix by which the prior's state went into x_j.
    """
    identity = np.eye(len(prior.state))
    covariance = Covariance(prior.covariance)
    elapsed = prior_elapsed(model, prior.stamp, measurement.stamp)
    move = move_by(model, elapsed)
    if elapsed > 0:
        covariance.predict(model.transition(elapsed))
    elif elapsed < 0:  # the sample came a little before the time that was predicted for
        covariance = Covariance(move @ prior.covariance @ move.T)
    update = covariance.update([measurement.observation])
    carry = update.carry @ move
    state = carry @ prior.state + update.gain @ _stack([measurement])
    observation = Observation(identity, symmetric(covariance.matrix))
    return Measurement(measurement.stamp, observation, list(state)), carry


def prior_elapsed(model: Model, prior_stamp: int, stamp: int) -> int:
    """Give the time from a prior to a measurement. x_0, with a stamp of 0, holds at any."""
    return model.snap(stamp - prior_stamp) if prior_stamp else 0


def move_by(model: Model, elapsed: int) -> Matrix:
    """Give F for a stretch of time, forwards or back."""
    forwards = model.transition(abs(elapsed)).matrix
    return forwards if elapsed >= 0 else np.linalg.pinv(forwards)


def merge(measurements: Sequence[Measurement], model: Model) -> Measurement:
    """Fold measurements into one, at the last of their stamps."""
    if len(measurements) == 1:
        return measurements[0]
    first, count = measurements[0], len(measurements)
    if all(m.stamp == first.stamp and m.observation is first.observation for m in measurements):
        mean = Observation(first.observation.matrix, first.observation.noise / count)
        return Measurement(
            first.stamp,
            mean,
            list(np.mean([m.values for m in measurements], axis=0)),
            samples=count * first.samples,
        )
    time = max(measurement.stamp for measurement in measurements)
    observations = [
        each.observation.delayed(model.transition(lag))
        if (lag := model.snap(time - each.stamp)) > 0
        else each.observation
        for each in measurements
    ]
    observation, mixing = fold(observations, [each.observation.matrix for each in measurements])
    samples = _samples(measurements, observation)
    return Measurement(time, observation, list(mixing @ _stack(measurements)), samples=samples)


def _stack(measurements: Sequence[Measurement]) -> Matrix:
    return np.array([row for measurement in measurements for row in measurement.values])
