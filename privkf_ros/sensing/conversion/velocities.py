"""Turn a velocity from the body's axes, or the source's, to the deployment's."""

from typing import Any

import numpy as np

from privkf_ros import rotations
from privkf_ros.deployment.settings import ALONG_BODY, ALONG_FRAME, MIN_STD, SensorSettings
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.kalman import Observation, symmetric
from privkf_ros.estimation.models import Matrix
from privkf_ros.rotations import Quaternion
from privkf_ros.sensing.conversion.positions import Converted, Converter, finite
from privkf_ros.sensing.frames.transform import Transform
from privkf_ros.sensing.sample import Sample

# Drivers mark an axis that they do not measure with a variance of this or more.
_UNOBSERVED = 1e3
# Shares are squared cosines. A sensor's axis is needed if this share of it lies along fused axes.
_NEEDED_SHARE = 0.1
# A fused axis is observed if this share of it lies along axes that the sensor measures.
_OBSERVED_SHARE = 0.9


class VelocityConverter(Converter):
    """A frame's own motion in TF is left out: only its rotation applies."""

    def __init__(self, settings: SensorSettings, child_frame: str) -> None:
        super().__init__(settings)
        source = settings.input
        self._child_frame = child_frame
        self._up: Quaternion | None = None
        self._first_upright: Matrix | None = None
        # From the sensor's axes to the vehicle's.
        self._mounted = rotations.to_matrix(rotations.compose(source.mount_rotation, source.up))

    def convert(self, sample: Sample) -> Converted:
        scale = self.scale(sample)
        rotation, upright = self._turns(sample)
        needed = self._needed_axes(upright)
        values = np.where(needed, sample.values, np.nan_to_num(sample.values, posinf=0, neginf=0))
        directions, observation, is_known = self._noise(sample, upright, scale)
        velocity = rotation @ (finite(values, is_known) * scale) - self._swing(sample, rotation)
        is_stated = observation is not self._fixed
        return self._converted(velocity, directions, observation, is_stated=is_stated)

    def _turns(self, sample: Sample) -> tuple[Matrix, Matrix]:
        """Give the turn to the deployment's axes, and the same without the heading."""
        source = self._settings.input
        if source.along == ALONG_FRAME:
            return self._given.rotation, self._given.rotation
        attitude = rotations.normalised(sample.quaternion)
        if source.attitude_topic:
            if attitude is None:
                raise RejectedError("attitude_missing")
            mounted = self._mounted
            if sample.placement and source.mount_rotation == rotations.IDENTITY:
                mounted = self._geometry(sample).rotation
            return rotations.to_matrix(attitude) @ mounted, mounted
        rotation = self._geometry(sample).rotation
        if attitude:
            return rotation @ rotations.to_matrix(attitude), self._mounted
        if sample.placement and sample.quaternion is None:
            return rotation, self._upright_at_first(rotation)
        is_along_body = source.along == ALONG_BODY or sample.frame == self._child_frame
        if sample.quaternion is not None or is_along_body:
            raise RejectedError("not_turned")
        return rotation, rotation

    def _upright_at_first(self, rotation: Matrix) -> Matrix:
        """TF gives attitude and mounting in one, so keep only which axis pointed up at first."""
        if self._first_upright is None:
            vertical = int(np.abs(rotation[2]).argmax())
            self._first_upright = np.roll(np.eye(3), 2 - vertical, axis=0)
        return self._first_upright

    def _vehicle_turn(self, sample: Sample) -> Quaternion | None:
        if self._settings.input.attitude_topic:
            return rotations.normalised(sample.quaternion)
        return super()._vehicle_turn(sample)

    def _turns_with_the_vehicle(self, sample: Sample) -> bool:
        is_turned = sample.quaternion is not None or sample.placement is not None
        return is_turned and self._settings.input.along != ALONG_FRAME

    def _up_with(self, placement: Transform) -> Quaternion:
        """Once is enough: the frame may be the vehicle's, which tilts."""
        self._up = self._up or super()._up_with(placement)
        return self._up

    def _needed_axes(self, upright: Matrix) -> Any:
        """Mark the sensor's own axes that reach a fused one. The others may hold anything."""
        return np.square(self._axes @ upright).sum(axis=0) > _NEEDED_SHARE

    def _swing(self, sample: Sample, rotation: Matrix) -> Matrix:
        """Give what the vehicle's turning adds to the velocity of a sensor off its origin."""
        if not (arm := self._lever_arm(sample)).any():
            return arm
        if sample.turn_rate is None:
            raise RejectedError("no_attitude")
        return np.cross(rotation @ finite(sample.turn_rate, needed=True), arm)

    def _noise(
        self, sample: Sample, upright: Matrix, scale: float
    ) -> tuple[Matrix, Observation, Any]:
        """Give the directions, H and R, and which of the sensor's own axes hold a value.

        R is alike in all horizontal directions, or it would show the aggregator the heading.
        """
        if self._settings.std_from_message and sample.covariance is not None:
            stated = sample.covariance[:3, :3] * scale**2
            is_known = (stated.diagonal() >= MIN_STD**2) & (stated.diagonal() < _UNOBSERVED)
            is_valid = is_known | (stated.diagonal() >= _UNOBSERVED)
            if is_valid[self._needed_axes(upright)].all():
                shares = np.square(upright) @ is_known
                if self._turns_with_the_vehicle(sample):
                    # A speed along one horizontal axis alone: the vehicle is taken not to slide.
                    shares[:2] = shares[:2].sum()
                seen = self._axes @ shares > _OBSERVED_SHARE
                if not seen.any():
                    raise RejectedError("nothing_observed")
                stated = np.where(np.outer(is_known, is_known), np.nan_to_num(stated), 0)
                stated = symmetric(upright @ stated.clip(-_UNOBSERVED, _UNOBSERVED) @ upright.T)
                # Where TF gives the attitude, even the vertical is not the sensor's own.
                alike = 3 if sample.placement and sample.quaternion is None else 2
                variances = stated.diagonal().clip(MIN_STD**2)
                variances[:alike] = max(np.linalg.eigvalsh(stated[:alike, :alike])[-1], MIN_STD**2)
                noise = np.diag((self._axes @ variances)[seen])
                return self._axes[seen], Observation(self._matrix[seen], noise), is_known
        if self._fixed is None:
            raise RejectedError("bad_covariance")
        return self._axes, self._fixed, True
