"""Where the axes have different gains but do not mix, each keeps a lane of its own."""

import functools
from collections.abc import Sequence

import numpy as np

from privkf_ros.crypto.fixed_point import AXES
from privkf_ros.crypto.narrow_sum import AxisSum, NarrowSum
from privkf_ros.crypto.weighted_sum import WeightedSum
from privkf_ros.deployment.settings import CUSTOM, Deployment
from privkf_ros.estimation.kalman import Observation
from privkf_ros.estimation.models import Matrix
from privkf_ros.protocol.checks.difference import Difference
from privkf_ros.protocol.lanes import choose_lanes


def keeps_axes_apart(deployment: Deployment) -> bool:
    """A range, a message's covariance, and a turned fix without its height can all mix axes."""
    may_mix = (
        deployment.model.type == CUSTOM
        or deployment.model.room
        or deployment.datum is not None
        or any(sensor.std_from_message for sensor in deployment.sensors.values())
    )
    return not may_mix and choose_lanes(deployment) == 1


@functools.lru_cache(maxsize=256)  # a sensor has the same H every time
def observed_axes(observation: Observation) -> list[int]:
    """Give the axis of each row of H."""
    return _axes_of(observation.matrix)


@functools.lru_cache(maxsize=256)
def mixes_axes(observation: Observation) -> bool:
    """Tell whether H or R ties one axis to another."""
    axes = np.array(observed_axes(observation))[:, None]
    states = np.arange(observation.matrix.shape[1]) % AXES
    return bool(observation.matrix[axes != states].any() or observation.noise[axes != axes.T].any())


def state_axes(rows: int) -> list[int]:
    """Give the axis of each row of a built-in model's state."""
    return [row % AXES for row in range(rows)]


def compared_axes(differences: Sequence[Difference[object]]) -> list[int]:
    """Give the axis of each row of a round of checks."""
    return [axis for each in differences for axis in _axes_of(each.directions)]


def narrow_sum(total: WeightedSum, matrix: Matrix, axes: Sequence[int] | None) -> NarrowSum:
    """Give the same terms with these weights. With the rows' `axes`, they are kept apart."""
    if axes is None:
        return NarrowSum(total.layout, matrix, total.terms, total.mask)
    return AxisSum(total.layout, matrix, total.terms, total.mask, axes)


def within_axes(total: WeightedSum, axes: Sequence[int] | None) -> Matrix:
    """Give its weights, less what rounding has left of a term on the other axes."""
    if axes is None:
        return total.matrix
    is_own = np.equal.outer(axes, [term.axis for term in total.terms])
    return np.where(is_own, total.matrix, 0.0)


def _axes_of(rows: Matrix) -> list[int]:
    axes: list[int] = (np.abs(rows).argmax(axis=1) % AXES).tolist()
    return axes
