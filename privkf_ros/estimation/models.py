"""Motion models: how the state and its uncertainty move over a stretch of time."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from privkf_ros.stamps import NANOSECONDS

Matrix: TypeAlias = NDArray["np.floating[Any]"]  # quoted for numpy 1.21

MAX_STATE_SIZE = 24
# The standard deviation of a state that nothing is known about. The first measurement outweighs
# it to well under a micrometre, anywhere in the fixed-point range.
UNKNOWN_STD = 1e8
# No real value or variance is this large, so one that is counts as infinite. It fits a float32.
MAX_MAGNITUDE = 1e30


@dataclass(frozen=True)
class Transition:
    """x' = matrix @ x + noise, where the noise has covariance noise_root @ noise_root.T."""

    matrix: Matrix
    noise_root: Matrix


class Model(Protocol):
    """What the filter needs of a model. Times are nanoseconds."""

    @property
    def size(self) -> int: ...

    def snap(self, elapsed: int) -> int:
        """Give the nearest stretch of time that the model can cover."""

    def transition(self, elapsed: int) -> Transition:
        """Move forward by a snapped stretch of time."""

    def looking_back(self, matrix: Matrix, age: int) -> tuple[Matrix, int]:
        """Restate an H that holds `age` before a stamp: give an H, and how long before it holds."""


@dataclass(frozen=True)
class KinematicModel:
    """Position and its first `order - 1` derivatives, with white noise driving the highest.

    The state lists every axis of the position, then every axis of each derivative.
    """

    order: int
    densities: tuple[float, ...]  # one for each axis

    @property
    def size(self) -> int:
        return self.order * len(self.densities)

    def snap(self, elapsed: int) -> int:
        return elapsed

    def transition(self, elapsed: int) -> Transition:
        dt = elapsed / NANOSECONDS
        motion, motion_powers, noise, noise_powers = self._patterns
        return Transition(motion * dt**motion_powers, noise * dt**noise_powers)

    def looking_back(self, matrix: Matrix, age: int) -> tuple[Matrix, int]:
        return matrix, age

    @functools.cached_property
    def _patterns(self) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        """F and a root of Q for one second, each with the power of dt that scales its entries."""
        axes = len(self.densities)
        derivative = np.arange(self.order)
        factorials = np.array([math.factorial(k) for k in range(self.order)], dtype=np.float64)
        powers = np.triu(derivative[None, :] - derivative[:, None])
        integrals = derivative[::-1]  # between the noise's derivative and each one
        unit_noise = 1 / (
            np.outer(factorials[integrals], factorials[integrals])
            * (integrals[:, None] + integrals[None, :] + 1)
        )
        return (
            np.kron(np.triu(1 / factorials[powers]), np.eye(axes)),
            np.kron(powers, np.ones((axes, axes))),
            np.kron(np.linalg.cholesky(unit_noise), np.diag(np.sqrt(self.densities))),
            np.repeat(integrals + 0.5, axes)[:, None],
        )


@dataclass(frozen=True)
class SideBySide:
    """Two kinematic models that do not affect each other. The state lists the first one's first."""

    first: KinematicModel
    second: KinematicModel

    @property
    def size(self) -> int:
        return self.first.size + self.second.size

    def snap(self, elapsed: int) -> int:
        return elapsed

    def transition(self, elapsed: int) -> Transition:
        both = Transition(np.zeros((self.size, self.size)), np.zeros((self.size, self.size)))
        split = self.first.size
        for states, model in ((slice(split), self.first), (slice(split, None), self.second)):
            own = model.transition(elapsed)
            both.matrix[states, states] = own.matrix
            both.noise_root[states, states] = own.noise_root
        return both

    def looking_back(self, matrix: Matrix, age: int) -> tuple[Matrix, int]:
        return matrix, age


class DiscreteModel:
    """The paper's system: one F and Q for each period. Time moves in whole periods."""

    def __init__(
        self, process: Sequence[Sequence[float]], noise: Sequence[Sequence[float]], period: int
    ) -> None:
        self._period = period
        self._one_step = Transition(np.array(process, float), matrix_root(np.array(noise, float)))

    @property
    def size(self) -> int:
        return len(self._one_step.matrix)

    def snap(self, elapsed: int) -> int:
        return (elapsed + self._period // 2) // self._period * self._period

    def transition(self, elapsed: int) -> Transition:
        total = Transition(np.eye(self.size), np.zeros((self.size, self.size)))
        # Square and multiply, so that a gap of hours costs little.
        for bit in f"{elapsed // self._period:b}":
            total = _chain(total, total)
            if bit == "1":
                total = _chain(total, self._one_step)
        return total

    def looking_back(self, matrix: Matrix, age: int) -> tuple[Matrix, int]:
        """Rounding would turn the age into a lag, so go part of the way to the step before."""
        before = matrix @ np.linalg.pinv(self._one_step.matrix)
        return matrix + (before - matrix) * (age / self._period), 0


def move_by(model: Model, elapsed: int) -> Matrix:
    """Give F for a stretch of time, forwards or back."""
    forwards = model.transition(abs(elapsed)).matrix
    return forwards if elapsed >= 0 else np.linalg.pinv(forwards)


def matrix_root(covariance: Matrix) -> Matrix:
    """Find S with S @ S.T = covariance, which may be singular and mix very different scales."""
    scale = np.sqrt(np.abs(np.diag(covariance)))
    scale[scale == 0] = 1.0
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    root: Matrix = scale[:, None] * vectors * np.sqrt(np.clip(values, 0, None))
    return root


def root_of_sum(*roots: Matrix) -> Matrix:
    """Find a square, lower-triangular root of the sum of the covariances that have these roots."""
    upper = np.asarray(np.linalg.qr(np.concatenate(roots, axis=1).T, mode="r"))
    return upper.T


def _chain(first: Transition, then: Transition) -> Transition:
    noise_root = root_of_sum(then.matrix @ first.noise_root, then.noise_root)
    return Transition(then.matrix @ first.matrix, noise_root)
