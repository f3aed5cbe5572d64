"""Bring a sample into the deployment's frame and units, and find what it observes and how well."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from privkf_ros import rotations
from privkf_ros.crypto.fixed_point import MAX_VALUE
from privkf_ros.deployment.settings import MAX_STD, MIN_STD, SensorSettings
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.kalman import Observation, is_usable_noise, symmetric
from privkf_ros.estimation.models import Matrix
from privkf_ros.rotations import Quaternion
from privkf_ros.sensing.sample import Sample


@dataclass(frozen=True, repr=False)
class Converted:
    """`values` = `directions` @ the position, in metres in the deployment's frame."""

    directions: Matrix
    values: list[float]
    position: list[float]  # zero along what is not observed
    observation: Observation
    std: float  # the length of its typical error
    used_fallback: bool = False


class Converter:
    """Applies one sensor's `units`, `up`, `transform`, `axes` and `std`."""

    def __init__(self, settings: SensorSettings) -> None:
        self._settings = settings
        source = settings.input
        self._turn = rotations.compose(source.rotation, source.up)
        self._rotation = rotations.to_matrix(self._turn)
        self._translation = np.array(source.translation)
        self._axes = np.eye(3)[list(settings.axes)]
        self._matrix = np.array(settings.observation)
        # The source's coordinates that reach one of `axes`. The others may hold anything.
        self._needed = np.count_nonzero(self._axes @ self._rotation, axis=0) > 0
        self._fixed = None
        if settings.std is not None:
            self._fixed = Observation(self._matrix, np.diag(np.square(settings.std)))
        self._fixed_std = math.hypot(*settings.std or ())
        self._is_plain = (
            self._turn == rotations.IDENTITY
            and not any(source.translation)
            and len(settings.axes) == 3
            and not settings.std_from_message
        )

    def scale(self, sample: Sample) -> float:
        return self._settings.input.scale or sample.scale or 1.0

    def position(self, sample: Sample) -> Converted:
        """Convert, or refuse a sample that holds no usable position."""
        if (
            sample.quaternion is not None
            and not any(sample.position)
            and not any(sample.quaternion)
        ):
            raise RejectedError("occluded")
        scale = self.scale(sample)
        if self._is_plain and self._fixed:  # the usual case, at a tenth of the cost
            values = _in_range([entry * scale for entry in sample.position])
            return Converted(self._axes, values, values, self._fixed, self._fixed_std)

        stated = self._stated(sample, scale) if self._settings.std_from_message else None
        if stated is not None:
            directions, needed, observation = stated
        elif self._fixed is not None:
            directions, needed, observation = self._axes, self._needed, self._fixed
        else:
            raise RejectedError("bad_covariance")
        raw = np.where(needed, sample.position, 0.0)
        if not np.abs(raw).max() < 1e30:
            raise RejectedError("out_of_range" if np.isfinite(raw).all() else "not_finite")
        observed = directions @ (self._rotation @ (raw * scale) + self._translation)
        return Converted(
            directions,
            _in_range(observed.tolist()),
            (observed @ directions).tolist(),
            observation,
            math.sqrt(np.trace(observation.noise)),
            used_fallback=self._settings.std_from_message and stated is None,
        )

    def velocity(self, sample: Sample, velocity: Sequence[float]) -> list[float]:
        """Convert a velocity that was recorded beside the sample."""
        converted: list[float] = (self._rotation @ velocity * self.scale(sample)).tolist()
        return converted

    def attitude(self, sample: Sample) -> tuple[Quaternion, Matrix] | None:
        """Give the attitude and its covariance, if the sample has one."""
        quaternion = rotations.normalised(sample.quaternion)
        if quaternion is None:
            return None
        # `up` renames the body's axes as well as the world's, so that level stays level.
        turned = rotations.compose(
            self._turn, quaternion, rotations.inverse(self._settings.input.up)
        )
        if self._settings.std_from_message and sample.covariance is not None:
            stated = sample.covariance[3:, 3:]
            if (
                stated.size
                and np.abs(stated).max() < MAX_STD**2
                and is_usable_noise(symmetric(stated))
            ):
                return turned, symmetric(self._rotation @ stated @ self._rotation.T)
        return turned, np.eye(3) * self._settings.attitude_std**2

    def _stated(self, sample: Sample, scale: float) -> tuple[Matrix, Any, Observation] | None:
        """Use the message's covariance: give directions, needed coordinates, H and R, or None."""
        if sample.covariance is None:
            return None
        covariance = sample.covariance[:3, :3]
        unobserved = np.diag(covariance) > (MAX_STD / scale) ** 2
        needed = self._needed & ~unobserved
        covariance = np.where(np.outer(needed, needed), covariance, 0.0)
        if not np.abs(covariance).max() < 1e30:
            return None
        directions = self._axes
        if unobserved.any():
            directions = _at_right_angles(self._axes @ self._rotation[:, unobserved]) @ self._axes
            if not len(directions):
                raise RejectedError("nothing_observed")
        mapping = directions @ self._rotation * scale
        noise = symmetric(mapping @ covariance @ mapping.T)
        if np.diag(noise).min() < MIN_STD**2 or not is_usable_noise(noise):
            return None
        return directions, needed, Observation(directions @ self._axes.T @ self._matrix, noise)


def _in_range(values: list[float]) -> list[float]:
    for value in values:
        if not abs(value) < MAX_VALUE:
            raise RejectedError("out_of_range" if all(map(math.isfinite, values)) else "not_finite")
    return values


def _at_right_angles(columns: Matrix) -> Matrix:
    """Give orthonormal rows that span all that is at right angles to the columns."""
    if (np.count_nonzero(columns, axis=0) <= 1).all():  # whole axes stay whole axes
        axes: Matrix = np.eye(len(columns))[~columns.any(axis=1)]
        return axes
    left, sizes, _ = np.linalg.svd(columns)
    return np.array(left[:, np.count_nonzero(sizes > 1e-9) :].T)
