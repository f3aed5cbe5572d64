"""Bring a position into the deployment's frame and units, and find its H and R."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from privkf_ros import rotations
from privkf_ros.crypto.fixed_point import MAX_VALUE
from privkf_ros.deployment.settings import MAX_STD, MIN_STD, SensorSettings
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.kalman import Observation, is_usable_noise, symmetric
from privkf_ros.estimation.models import MAX_MAGNITUDE, Matrix
from privkf_ros.rotations import Quaternion
from privkf_ros.sensing.conversion.geodetic import east_north_up, has_fix
from privkf_ros.sensing.frames.transform import Transform
from privkf_ros.sensing.sample import Sample

_UPRIGHT = math.cos(math.pi / 4)  # two verticals agree if they are within 45 degrees
_MIN_SINGULAR_VALUE = 1e-9  # a smaller one is rounding


@dataclass(frozen=True, repr=False)
class Converted:
    """`values` = `directions` @ the position or the velocity, in the deployment's frame."""

    directions: Matrix
    values: list[float]
    point: list[float]  # for the sensor's own watch; zero along what is not observed
    observation: Observation
    variances: Sequence[float]  # along x, y and z; zero for what is not observed
    used_fallback: bool = False


class Geometry:
    """How the source's coordinates map to the deployment's."""

    def __init__(self, frame: Transform, up: Quaternion, axes: Matrix) -> None:
        self.turn = rotations.compose(frame.rotation, up)
        self.rotation = rotations.to_matrix(self.turn)
        self.translation = np.array(frame.translation)
        # The source's coordinates that reach one of `axes`. The others may hold anything.
        self.needed = np.count_nonzero(axes @ self.rotation, axis=0) > 0


class Converter:
    """Applies one sensor's `units`, `up`, `transform` or TF, `mount`, `axes` and `std`."""

    def __init__(self, settings: SensorSettings) -> None:
        self._settings = settings
        source = settings.input
        self._axes = np.eye(3)[list(settings.axes)]
        frame = Transform(source.translation, source.rotation)
        self._given = Geometry(frame, source.up, self._axes)
        self._looked_up = Transform(), self._given  # the last one, as most never change
        self._matrix = np.array(settings.observation)
        self._fixed = None
        if settings.std is not None:
            self._fixed = Observation(self._matrix, np.diag(np.square(settings.std)))
        self._fixed_variances: list[float] = []
        if settings.std:
            self._fixed_variances = (np.square(settings.std) @ self._axes).tolist()
        self._is_plain = (
            self._given.turn == rotations.IDENTITY
            and not any(source.translation)
            and not any(source.mount_translation)
            and len(settings.axes) == 3
            and not settings.std_from_message
        )

    def scale(self, sample: Sample) -> float:
        if sample.is_geodetic:
            return 1.0
        return self._settings.input.scale or sample.scale or 1.0

    def convert(self, sample: Sample) -> Converted:
        """Refuses a sample that holds nothing usable."""
        if sample.is_geodetic:
            sample = replace(sample, values=self._local(sample.values))
        if sample.quaternion is not None and not any(sample.values) and not any(sample.quaternion):
            raise RejectedError("occluded")
        scale = self.scale(sample)
        is_as_given = not (sample.placement or sample.is_geodetic)
        if self._is_plain and self._fixed and is_as_given:  # usual, and ten times faster
            values = in_range([entry * scale for entry in sample.values])
            return Converted(self._axes, values, values, self._fixed, self._fixed_variances)

        geometry = self._geometry(sample)
        stated = self._stated(sample, scale, geometry) if self._settings.std_from_message else None
        if stated is not None:
            directions, needed, observation = stated
        elif self._fixed is None:
            raise RejectedError("bad_covariance")
        elif (absent := _absent_axes(sample)).any():
            directions, needed, observation = self._without(absent, geometry, self._fixed)
        else:
            directions, needed, observation = self._axes, geometry.needed, self._fixed
        metres = finite(sample.values, needed) * scale
        position = geometry.rotation @ metres + geometry.translation
        position -= self._lever_arm(sample)
        return self._converted(position, directions, observation, is_stated=stated is not None)

    def velocity(self, sample: Sample, velocity: Sequence[float]) -> list[float]:
        """Convert a velocity that was recorded beside the sample."""
        rotation = self._geometry(sample).rotation
        converted: list[float] = (rotation @ velocity * self.scale(sample)).tolist()
        return converted

    def attitude(self, sample: Sample) -> tuple[Quaternion, Matrix] | None:
        """Give the attitude and its covariance, if the sample has one."""
        turned = self._vehicle_turn(sample)
        if turned is None:
            return None
        if self._settings.std_from_message and sample.covariance is not None:
            stated = sample.covariance[3:, 3:]
            is_stated = stated.size > 0 and np.abs(stated).max() < MAX_STD**2
            if is_stated and is_usable_noise(symmetric(stated)):
                rotation = self._geometry(sample).rotation
                return turned, symmetric(rotation @ stated @ rotation.T)
        return turned, np.eye(3) * self._settings.attitude_std**2

    def _converted(
        self, vector: Matrix, directions: Matrix, observation: Observation, *, is_stated: bool
    ) -> Converted:
        observed = directions @ vector
        return Converted(
            directions,
            in_range(observed.tolist()),
            (observed @ directions).tolist(),
            observation,
            (directions.T @ observation.noise @ directions).diagonal().tolist(),
            used_fallback=self._settings.std_from_message and not is_stated,
        )

    def _local(self, values: Sequence[float]) -> Sequence[float]:
        if (datum := self._settings.input.datum) is None:
            raise RejectedError("no_datum")
        if not has_fix(values):
            raise RejectedError("no_fix")
        return east_north_up(values, datum)

    def _geometry(self, sample: Sample) -> Geometry:
        placement = sample.placement
        if placement is None:
            return self._given
        if not placement.is_known:
            raise RejectedError("no_transform")
        if placement != self._looked_up[0]:
            self._looked_up = placement, Geometry(placement, self._up_with(placement), self._axes)
        return self._looked_up[1]

    def _up_with(self, placement: Transform) -> Quaternion:
        """TF may hold the turn that `up` asks for already."""
        up = self._settings.input.up
        cosine = rotations.to_matrix(placement.rotation)[2] @ rotations.to_matrix(up)[2]
        return rotations.IDENTITY if cosine > _UPRIGHT else up

    def _vehicle_turn(self, sample: Sample) -> Quaternion | None:
        source = self._settings.input
        quaternion = rotations.normalised(sample.quaternion)
        if quaternion is None:
            return None
        # `up` renames the body's axes as well as the world's, so that horizontal stays horizontal.
        undone = map(rotations.inverse, (source.up, source.mount_rotation))
        return rotations.compose(self._geometry(sample).turn, quaternion, *undone)

    def _lever_arm(self, sample: Sample) -> Matrix:
        """Give the way from the vehicle's origin to the sensor, in the deployment's frame."""
        arm = self._settings.input.mount_translation
        if not any(arm):
            return np.zeros(3)
        if (turn := self._vehicle_turn(sample)) is None:
            raise RejectedError("no_attitude")
        return rotations.to_matrix(turn) @ arm

    def _stated(
        self, sample: Sample, scale: float, geometry: Geometry
    ) -> tuple[Matrix, Any, Observation] | None:
        """Use the message's covariance: give directions, needed coordinates, H and R, or None."""
        if sample.covariance is None:
            return None
        covariance = sample.covariance[:3, :3]
        unobserved = (np.diag(covariance) > (MAX_STD / scale) ** 2) | _absent_axes(sample)
        if sample.is_geodetic and not covariance[2, 2] > 0:  # as in a fix from too few satellites
            unobserved[2] = True
        needed = geometry.needed & ~unobserved
        covariance = np.where(np.outer(needed, needed), covariance, 0.0)
        if not np.abs(covariance).max() < MAX_MAGNITUDE:
            return None
        directions = self._directions(unobserved, geometry)
        mapping = directions @ geometry.rotation * scale
        noise = symmetric(mapping @ covariance @ mapping.T)
        if np.diag(noise).min() < MIN_STD**2 or not is_usable_noise(noise):
            return None
        return directions, needed, Observation(directions @ self._axes.T @ self._matrix, noise)

    def _without(
        self, absent: Any, geometry: Geometry, whole: Observation
    ) -> tuple[Matrix, Any, Observation]:
        """Give the same as `_stated`, for the deployment's `std`."""
        directions = self._directions(absent, geometry)
        kept = directions @ self._axes.T
        observation = Observation(kept @ whole.matrix, symmetric(kept @ whole.noise @ kept.T))
        return directions, geometry.needed & ~absent, observation

    def _directions(self, unobserved: Any, geometry: Geometry) -> Matrix:
        """Give what is left of `axes` without some of the source's own coordinates."""
        if not unobserved.any():
            return self._axes
        blind = self._axes @ geometry.rotation[:, unobserved]
        directions: Matrix = _at_right_angles(blind) @ self._axes
        if not len(directions):
            raise RejectedError("nothing_observed")
        return directions


def _absent_axes(sample: Sample) -> Any:
    """Mark a fix's missing height. In any other sample, one NaN spoils the rest."""
    return np.array([False, False, sample.is_geodetic and math.isnan(sample.values[2])])


def finite(values: Sequence[float] | Matrix, needed: Any) -> Matrix:
    """Give the values that are needed, and zero for the others, which may hold anything."""
    kept: Matrix = np.where(needed, values, 0.0)
    if not np.abs(kept).max() < MAX_MAGNITUDE:
        raise RejectedError("out_of_range" if np.isfinite(kept).all() else "not_finite")
    return kept


def in_range(values: list[float]) -> list[float]:
    """Refuse what does not fit a plaintext."""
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
    rank = np.count_nonzero(sizes > _MIN_SINGULAR_VALUE)
    return np.array(left[:, rank:].T)
