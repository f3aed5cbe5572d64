"""How unforeseeably the vehicle may move, for the checks that must not mistake that for a fault."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from privkf_ros.deployment.settings import CUSTOM, Deployment
from privkf_ros.estimation.models import Matrix

# A filter may be tuned for smoothness, but the vehicle can still swerve like a quadrotor.
_LEAST_ACCELERATION = 4.0  # m^2/s^3
_JERK = 100.0  # m^2/s^5
# Over a time T, unit white noise moves a path's middle from its mean by a variance of T^3 / 320 if
# it is an acceleration, and of T / 12 if it is a velocity.
_ACCELERATION_DIVISOR, _WANDER_DIVISOR = 320, 12


@dataclass(frozen=True)
class Agility:
    """Densities of white noise on each axis."""

    acceleration: float  # m^2/s^3
    wander: float  # m^2/s: noise on the velocity, which moves the position directly

    @classmethod
    def of(cls, deployment: Deployment) -> "Agility":
        model = deployment.model
        if model.type == CUSTOM:
            densities = np.diag(model.noise) * deployment.rate
            acceleration = max((densities[state] for state in model.velocity), default=0)
            wander = max(densities[state] for state in model.position)
        elif model.type == "random_walk":
            acceleration, wander = 0, max(model.process_noise)
        else:
            acceleration, wander = max(model.process_noise), 0
        return cls(max(float(acceleration), _LEAST_ACCELERATION), float(wander))

    @property
    def of_velocity(self) -> "Agility":
        """The same for the path that the velocity takes."""
        return Agility(_JERK, self.acceleration)

    def between(self, before: float, after: float) -> float:
        """Give the path's variance around the line between two points, so many seconds away."""
        density = self.acceleration * before * after / 3 + self.wander
        return density * before * after / (before + after)

    def around_mean(self, seconds: float) -> float:
        """Give the variance of the path's middle around its mean over this long."""
        from_acceleration = self.acceleration * seconds**3 / _ACCELERATION_DIVISOR
        return from_acceleration + self.wander * seconds / _WANDER_DIVISOR

    def predict(
        self, covariance: tuple[float, float, float], dt: float
    ) -> tuple[float, float, float]:
        """Carry one axis's position variance, cross term and velocity variance forward."""
        pp, pv, vv = covariance
        noise = self.acceleration * dt
        return (
            pp + dt * (2 * pv + dt * (vv + noise / 3) + self.wander),
            pv + dt * (vv + noise / 2),
            vv + noise,
        )


def updated(covariance: tuple[float, float, float], variance: float) -> tuple[float, float, float]:
    """Give such a covariance after a measurement of the position."""
    pp, pv, vv = covariance
    total = pp + variance
    return pp * variance / total, pv * variance / total, vv - pv * pv / total


def agility_along(deployment: Deployment, rows: Matrix) -> Agility:
    """Give that of what some rows of H observe, in one lane or in all."""
    model, agility = deployment.model, Agility.of(deployment)
    lanes = max(model.filter_size // rows.shape[1], 1)

    def sees(states: tuple[int, ...]) -> Any:
        return rows.take(np.array(states, np.intp) // lanes, axis=1, mode="clip").any(axis=1)

    is_velocity = np.logical_and(sees(model.velocity), np.logical_not(sees(model.position))).any()
    return agility.of_velocity if is_velocity else agility
