"""The covariance to publish: the filter's own, and all that the filter cannot know."""

import numpy as np

from privkf_ros.deployment.settings import Deployment
from privkf_ros.estimation.models import UNKNOWN_STD, Matrix
from privkf_ros.protocol.checks.at_query import Review
from privkf_ros.protocol.checks.range_fit import BEYOND_ROOM, MISFIT, RangeFit
from privkf_ros.protocol.estimates.filter_watch import FilterWatch
from privkf_ros.protocol.estimates.initial_state import UNKNOWN_MOTION_STD
from privkf_ros.protocol.lanes import Packing
from privkf_ros.protocol.links.messages import Output
from privkf_ros.stamps import NANOSECONDS
from privkf_ros.status import Reporter, Status

_HELD = "a sensor holds its last position, and may have frozen: the covariance is widened"
_LEAST_SPEED = 1.0  # m/s, at which a vehicle may go on while its position is held
_ADVISE_ON_ROOM_ABOVE = 1.5  # times the variance


class Uncertainty(Reporter):
    """Only a covariance that `is_honest` can be held against the ranges, or the corrections."""

    def __init__(
        self, deployment: Deployment, status: Status, review: Review, *, is_honest: bool
    ) -> None:
        self.knows_noise = deployment.model.noise_is_given or not deployment.lacks_noise
        self._deployment, self._status, self._review = deployment, status, review
        self._is_honest = is_honest
        self._range_fit = RangeFit(deployment, is_on=is_honest)
        self.forget()

    def forget(self) -> None:
        self._range_fit.forget()
        self._watched: tuple[Packing, FilterWatch] | None = None
        self._is_held = False
        self._last_speed = UNKNOWN_MOTION_STD  # before the position was held

    def covariance(self, output: Output, state: Matrix, packing: Packing) -> Matrix:
        """Take each output in turn, with its decrypted state."""
        covariance = output.covariance
        if output.lasting is not None:
            covariance = covariance + output.lasting
        covariance = self._review.widened(covariance, packing.layout.lanes)
        covariance = self._for_a_hold(output, state, covariance)
        covariance = self._for_ranges(output, state, covariance)
        return self._for_corrections(output, state, covariance, packing)

    def doubts(self) -> list[str]:
        doubts = [_HELD] if self._is_held else []
        if self._range_fit.is_alarmed:
            doubts.append(f"{MISFIT}: the covariance is widened")
        if self._watched:
            doubts += dict.fromkeys(self._watched[1].findings)
        return doubts

    def _for_a_hold(self, output: Output, state: Matrix, covariance: Matrix) -> Matrix:
        """If the sensor has frozen, the vehicle may have kept its speed since."""
        model, lanes = self._deployment.model, state.shape[1]
        self._is_held = output.is_held
        if not output.is_held:
            if model.velocity:
                self._last_speed = float(np.linalg.norm(state.take(model.velocity)))
            return covariance
        speed = max(self._last_speed, _LEAST_SPEED)
        stds = np.zeros(len(covariance))
        for position in model.position:
            row = position // lanes
            seconds = (output.stamp - output.rows_measured[row]) / NANOSECONDS
            stds[row] = min(speed * seconds, UNKNOWN_STD)
        stds[[velocity // lanes for velocity in model.velocity]] = speed
        return covariance + np.diag(stds**2)

    def _for_ranges(self, output: Output, state: Matrix, covariance: Matrix) -> Matrix:
        noise_factor = self._range_fit.noise_factor(state, output.covariance)
        if noise_factor > _ADVISE_ON_ROOM_ABOVE:
            self._status.warn(BEYOND_ROOM)
        misfit_factor = self._range_fit.factor(output.stamp, state, covariance * noise_factor)
        if misfit_factor > 1:
            self._status.warn(MISFIT)
        return covariance * noise_factor * misfit_factor

    def _for_corrections(
        self, output: Output, state: Matrix, covariance: Matrix, packing: Packing
    ) -> Matrix:
        if not (self._is_honest and self.knows_noise):
            self._watched = None
            return covariance
        if self._watched is None or self._watched[0] is not packing:
            self._watched = packing, FilterWatch(self._deployment, packing)
        _, watch = self._watched
        covariance = watch.widened(output, state, covariance)
        for finding in watch.findings:
            self._status.warn(finding)
        return covariance
