"""The estimate that the query reads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from privkf_ros.deployment.settings import ModelSettings
from privkf_ros.estimation.models import UNKNOWN_STD, Matrix
from privkf_ros.protocol.links.messages import GlobalEstimate
from privkf_ros.rotations import Quaternion

_UNKNOWN = np.eye(3) * UNKNOWN_STD**2


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """The state and its covariance, at `stamp` nanoseconds."""

    stamp: int
    state: Matrix
    covariance: Matrix
    _model: ModelSettings
    orientation: Quaternion | None = None  # x, y, z, w, from the deployment's `orientation` sensor
    orientation_covariance: Matrix | None = None
    turn_rate: Matrix | None = None  # rad/s about the vehicle's own axes
    turn_rate_covariance: Matrix | None = None
    breaks: int = 0  # how often the filter has given up its past, so that the estimate may leap
    orientation_stamp: int = 0  # when the attitude was measured
    axes_measured: tuple[int, ...] = ()  # when each of the position's last was; 0 if never

    @property
    def position(self) -> Matrix:
        """Metres along x, y and z. An axis that the model lacks is 0, with a huge variance."""
        return self._vector(self._model.position)

    @property
    def position_covariance(self) -> Matrix:
        return self._block(self._model.position)

    @property
    def velocity(self) -> Matrix:
        """Metres per second along the frame's axes; 0, with a huge variance, if not modelled."""
        return self._vector(self._model.velocity)

    @property
    def velocity_covariance(self) -> Matrix:
        return self._block(self._model.velocity)

    def _vector(self, states: Sequence[int]) -> Matrix:
        places = np.array(states, np.intp)
        vector = np.zeros(3)
        vector[: len(states)] = self.state.take(places)
        return vector

    def _block(self, states: Sequence[int]) -> Matrix:
        places = np.array(states, np.intp)
        block = _UNKNOWN.copy()
        block[: len(states), : len(states)] = self.covariance.take(places, 0).take(places, 1)
        return block


def unpack_estimate(
    estimate: GlobalEstimate,
    model: ModelSettings,
    breaks: int = 0,
    rows_measured: Sequence[int] = (),
) -> Estimate:
    """Spread one lane's covariance over all the lanes, and keep the vehicle's states."""
    rows, lanes = estimate.state.shape
    covariance = np.zeros((rows * lanes, rows * lanes))
    for lane in range(lanes):
        covariance[lane::lanes, lane::lanes] = estimate.covariance
    state = estimate.state.flatten()[: model.size]
    covariance = covariance[: model.size, : model.size]
    stamps = tuple(rows_measured[row // lanes] for row in model.position) if rows_measured else ()
    return Estimate(estimate.stamp, state, covariance, model, breaks=breaks, axes_measured=stamps)
