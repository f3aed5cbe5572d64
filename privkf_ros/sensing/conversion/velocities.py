"""Turn a velocity from the body's axes, or the source's, to the deployment's."""

import numpy as np

from privkf_ros import rotations
from privkf_ros.deployment.settings import MAX_STD, MIN_STD, SensorSettings
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.kalman import Observation, symmetric
from privkf_ros.estimation.models import Matrix
from privkf_ros.sensing.conversion.positions import Converted, Converter, finite
from privkf_ros.sensing.sample import Sample


class VelocityConverter(Converter):
    """A frame's own motion in TF is left out: only its rotation applies."""

    def __init__(self, settings: SensorSettings, child_frame: str) -> None:
        super().__init__(settings)
        source, self._child_frame = settings.input, child_frame
        # From the sensor's axes to the vehicle's.
        self._mounted = rotations.to_matrix(rotations.compose(source.mount_rotation, source.up))

    def convert(self, sample: Sample) -> Converted:
        scale, rotation = self.scale(sample), self._geometry(sample).rotation
        upright = rotation
        if sample.quaternion is not None:
            if (attitude := rotations.normalised(sample.quaternion)) is None:
                raise RejectedError("not_turned")
            rotation, upright = rotation @ rotations.to_matrix(attitude), self._mounted
        elif sample.placement:
            upright = rotations.to_matrix(self._settings.input.up)
        elif sample.frame == self._child_frame and not self._settings.input.has_transform:
            raise RejectedError("not_turned")
        directions, observation = self._noise(sample, upright * scale)
        needed = np.count_nonzero(directions @ rotation, axis=0) > 0
        velocity = rotation @ (finite(sample.values, needed) * scale) - self._swing(
            sample, rotation
        )
        return self._converted(velocity, directions, observation)

    def _swing(self, sample: Sample, rotation: Matrix) -> Matrix:
        """Give what the vehicle's turning adds to the velocity of a sensor off its origin."""
        if not (arm := self._lever_arm(sample)).any():
            return arm
        if sample.turn_rate is None:
            raise RejectedError("no_attitude")
        return np.cross(rotation @ finite(sample.turn_rate, True), arm)

    def _noise(self, sample: Sample, upright: Matrix) -> tuple[Matrix, Observation]:
        """R is alike in all level directions, or it would show the aggregator the heading."""
        if self._settings.std_from_message and sample.covariance is not None:
            stated = np.nan_to_num(sample.covariance[:3, :3], nan=0.0).clip(-1e30, 1e30)
            stated = symmetric(upright @ stated @ upright.T)
            level = float(np.linalg.eigvalsh(stated[:2, :2])[-1])
            variances = np.array([level, level, stated[2, 2]])[list(self._settings.axes)]
            if variances.min() >= MIN_STD**2:
                if not (seen := variances <= MAX_STD**2).any():
                    raise RejectedError("nothing_observed")
                return self._axes[seen], Observation(self._matrix[seen], np.diag(variances[seen]))
        if self._fixed is None:
            raise RejectedError("bad_covariance")
        return self._axes, self._fixed
