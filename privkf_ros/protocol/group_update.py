"""Step 1 of Protocol 2: a group's measurement update, in plaintext.

Values have one column for each lane.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from privkf_ros.estimation.kalman import Covariance, Observation, fold, symmetric
from privkf_ros.estimation.models import MAX_STATE_SIZE, Matrix, Model
from privkf_ros.protocol.links.messages import GlobalEstimate, Measurement


def without_prior(measurements: Sequence[Measurement], model: Model) -> list[Measurement]:
    """For `fusion: exact`: what the group knows of each instant, sum H' inv(R) y, as one y."""
    by_stamp: dict[int, list[Measurement]] = defaultdict(list)
    for measurement in measurements:
        by_stamp[measurement.stamp].append(measurement)
    merged = [merge(simultaneous, model) for simultaneous in by_stamp.values()]
    fits_a_message = sum(len(each.values) for each in merged) <= MAX_STATE_SIZE
    return merged if fits_a_message else [merge(measurements, model)]


def with_prior(
    measurement: Measurement, prior: GlobalEstimate, model: Model
) -> tuple[Measurement, Matrix]:
    """For `fusion: paper`: x_j = x + K (y - H x), as a measurement with H = I and R = P_j.

    Also gives the matrix by which the prior's state went into x_j.
    """
    identity = np.eye(len(prior.state))
    move: Matrix = identity
    covariance = Covariance(prior.covariance)
    elapsed = model.snap(measurement.stamp - prior.stamp) if prior.stamp else 0
    if elapsed > 0:
        transition = model.transition(elapsed)
        move = transition.matrix
        covariance.predict(transition)
    elif elapsed < 0:  # the sample came a little before the time that was predicted for
        move = np.linalg.pinv(model.transition(-elapsed).matrix)
        covariance = Covariance(move @ prior.covariance @ move.T)
    update = covariance.update([measurement.observation])
    carry = update.carry @ move
    state = carry @ prior.state + update.gain @ _stack([measurement])
    observation = Observation(identity, symmetric(covariance.matrix))
    return Measurement(measurement.stamp, observation, list(state)), carry


def merge(measurements: Sequence[Measurement], model: Model) -> Measurement:
    """Fold measurements into one, at the last of their stamps."""
    if len(measurements) == 1:
        return measurements[0]
    first, count = measurements[0], len(measurements)
    if all(m.stamp == first.stamp and m.observation is first.observation for m in measurements):
        mean = Observation(first.observation.matrix, first.observation.noise / count)
        return Measurement(
            first.stamp, mean, list(np.mean([m.values for m in measurements], axis=0))
        )
    time = max(measurement.stamp for measurement in measurements)
    observations = [
        each.observation.delayed(model.transition(lag))
        if (lag := model.snap(time - each.stamp)) > 0
        else each.observation
        for each in measurements
    ]
    observation, mixing = fold(observations, [each.observation.matrix for each in measurements])
    return Measurement(time, observation, list(mixing @ _stack(measurements)))


def _stack(measurements: Sequence[Measurement]) -> Matrix:
    return np.array([row for measurement in measurements for row in measurement.values])
