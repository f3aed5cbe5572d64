"""The public half of a Kalman filter: covariances and gains. It never sees a state or a value.

It keeps a square root of the covariance. A start that is unknown to 1e8 m meets sensors that are
good to 1e-3 m, and the covariance itself would lose every digit to that.
"""

import copy
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from privkf_ros.estimation.models import MAX_MAGNITUDE, Matrix, Transition, matrix_root, root_of_sum

# A unit row that is this near to the span of others lies in it.
RANK_TOLERANCE = 1e-7
# A usable R has no smaller variance, and its correlation matrix no smaller eigenvalue.
_MIN_VARIANCE = 1e-30
_MIN_EIGENVALUE = 1e-14
_ROUNDING = 1e-9  # how far a correlation may be off
_NEARLY_ZERO = 1e-100  # stands in for a variance of zero, in a division


@dataclass(frozen=True, eq=False)
class Observation:
    """y = matrix @ x + noise, where the noise has covariance `noise`: the paper's H and R."""

    matrix: Matrix
    noise: Matrix

    @functools.cached_property
    def as_bytes(self) -> bytes:
        """Equal for equal H and R, among those for one state."""
        return self.matrix.tobytes() + self.noise.tobytes()

    def delayed(self, since: Transition, caution: float = 1.0) -> "Observation":
        """Restate an observation of an earlier state as one of the present state.

        What the process noise did in between counts as sensor noise, `caution` times. Raises
        LinAlgError if the model cannot be run backwards.
        """
        matrix = np.linalg.solve(since.matrix.T, self.matrix.T).T
        drift = matrix @ since.noise_root
        return Observation(matrix, self.noise + caution * drift @ drift.T)


@dataclass(frozen=True)
class Update:
    """x = carry @ x + gain @ y, for the stacked measurements y. `carry` is I - KH."""

    carry: Matrix
    gain: Matrix


class Covariance:
    """The error covariance P of an estimate."""

    def __init__(self, matrix: Matrix) -> None:
        self._root = root_of_sum(matrix_root(matrix))

    @property
    def matrix(self) -> Matrix:
        return self._root @ self._root.T

    def copy(self) -> "Covariance":
        return copy.copy(self)  # no method changes the root in place

    def widen(self, root: Matrix) -> None:
        """P = P + root root'."""
        self._root = root_of_sum(self._root, root)

    def predict(self, transition: Transition) -> None:
        """P = F P F' + Q."""
        self._root = root_of_sum(transition.matrix @ self._root, transition.noise_root)

    def update(self, observations: Sequence[Observation]) -> Update:
        """P = inv(inv(P) + H' inv(R) H) and K = P H' inv(R), at a cost linear in the sensors."""
        size = len(self._root)
        whiteners = [_whitener(each.noise) for each in observations]
        whitened = np.concatenate(
            [white @ each.matrix for white, each in zip(whiteners, observations, strict=True)]
        )
        stacked = np.concatenate([whitened @ self._root, np.eye(size)])
        orthogonal, upper = np.linalg.qr(stacked)
        self._root = np.linalg.solve(upper.T, self._root.T).T
        white_gain = self._root @ orthogonal[: len(whitened)].T
        gains, start = [], 0
        for white in whiteners:
            gains.append(white_gain[:, start : start + len(white)] @ white)
            start += len(white)
        return Update(np.eye(size) - white_gain @ whitened, np.concatenate(gains, axis=1))


def _whitener(noise: Matrix) -> Matrix:
    """Find W with W @ noise @ W.T = I."""
    return noise**-0.5 if len(noise) == 1 else np.linalg.inv(np.linalg.cholesky(noise))


def fold(
    observations: Sequence[Observation], nominal: Sequence[Matrix]
) -> tuple[Observation, Matrix]:
    """Merge observations into their weighted mean z = mixing @ y. Gives its H and R, and `mixing`.

    `nominal` has each H as it was before any delay went into it, and z has one entry for each
    independent row of these. Without delays, z tells a filter exactly what y would.
    """
    stacked = np.concatenate(nominal)
    basis = stacked[independent_rows(stacked)]
    shares = np.linalg.solve(basis @ basis.T, basis @ stacked.T)  # stacked = shares.T @ basis
    ends = np.cumsum([len(matrix) for matrix in nominal])
    weighted = np.concatenate(
        [
            np.linalg.solve(each.noise, shares[:, end - len(each.noise) : end].T)
            for each, end in zip(observations, ends, strict=True)
        ]
    )
    noise = symmetric(np.linalg.inv(shares @ weighted))
    mixing = noise @ weighted.T
    if all(each.matrix is matrix for each, matrix in zip(observations, nominal, strict=True)):
        return Observation(basis, noise), mixing
    delayed = np.concatenate([each.matrix for each in observations])
    return Observation(mixing @ delayed, noise), mixing


def independent_rows(matrix: Matrix) -> list[int]:
    """Pick, first come first served, rows that span all the rows."""
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    residuals = matrix / np.where(lengths > 0, lengths, 1)
    picked: list[int] = []
    while len(left := np.flatnonzero(np.linalg.norm(residuals, axis=1) > RANK_TOLERANCE)):
        picked.append(int(left[0]))
        direction = residuals[left[0]] / np.linalg.norm(residuals[left[0]])
        residuals = residuals - np.outer(residuals @ direction, direction)
    return picked


def symmetric(matrix: Matrix) -> Matrix:
    """Remove the asymmetry that rounding leaves."""
    return (matrix + matrix.T) / 2


def is_usable_noise(noise: Matrix) -> bool:
    """Tell whether a square matrix can serve as R: symmetric and safely positive definite."""
    if not (np.abs(noise) < MAX_MAGNITUDE).all() or (noise != noise.T).any():
        return False
    if np.diag(noise).min() < _MIN_VARIANCE:
        return False
    std = np.sqrt(np.diag(noise))
    return bool(np.linalg.eigvalsh(noise / np.outer(std, std))[0] > _MIN_EIGENVALUE)


def is_covariance(matrix: Matrix) -> bool:
    """Tell whether a square matrix is symmetric and positive semi-definite, but for rounding."""
    std = np.sqrt(np.maximum(matrix.diagonal(), _NEARLY_ZERO))
    scaled = matrix / np.outer(std, std)
    return bool(
        np.abs(scaled).max() < 1 + _ROUNDING
        and np.abs(scaled - scaled.T).max() < _ROUNDING
        and np.linalg.eigvalsh(scaled)[0] > -_ROUNDING
    )


def diagonal_bound(noise: Matrix) -> Matrix:
    """Give variances of independent axes that are no less than this covariance in any direction."""
    std = np.sqrt(noise.diagonal())
    bound: Matrix = std * (np.abs(noise) @ (1 / std))
    return bound
