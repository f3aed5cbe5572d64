"""Step 1 of Protocol 2: a group's measurement update, in plaintext.

Values have one column for each lane.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from privkf_ros.estimation.kalman import Covariance, Observation, fold, symmetric
from privkf_ros.estimation.models import MAX_STATE_SIZE, Matrix, Model
from privkf_ros.protocol.links.messages import GlobalEstimate, Measurement
from privkf_ros.protocol.steps.updates import at_own_time, near_in_time


def without_prior(
    measurements: Sequence[Measurement], model: Model, period: int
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
    timed = [at_own_time(each, model) for each in merged]
    groups = near_in_time([(each.stamp, each.observation) for each in timed], model, period)
    return [merge([timed[index] for index in near], model) for near in groups]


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
    best = min(each.observation.noise.diagonal().min() * each.samples for each in measurements)
    samples = max(float(best / observation.noise.diagonal().min()), 1)
    return Measurement(time, observation, list(mixing @ _stack(measurements)), samples=samples)


def _stack(measurements: Sequence[Measurement]) -> Matrix:
    return np.array([row for measurement in measurements for row in measurement.values])
