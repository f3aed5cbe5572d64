"""The public half of a Kalman filter: covariances and gains. It never sees a state or a value.

It keeps a square root of the covariance. A start that is unknown to 1e8 m meets sensors that are
good to 1e-3 m, and the covariance itself would lose every digit to that.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from privkf_ros.estimation.models import Matrix, Transition, matrix_root, root_of_sum


@dataclass(frozen=True)
class Observation:
    """y = matrix @ x + noise, where the noise has covariance `noise`: the paper's H and R."""

    matrix: Matrix
    noise: Matrix

    def delayed(self, since: Transition) -> "Observation":
        """Restate an observation of an earlier state as one of the present state.

        What the process noise did in between counts as sensor noise. Raises LinAlgError if the
        model cannot be run backwards.
        """
        matrix = np.linalg.solve(since.matrix.T, self.matrix.T).T
        drift = matrix @ since.noise_root
        return Observation(matrix, self.noise + drift @ drift.T)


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

    def predict(self, transition: Transition) -> None:
        """P = F P F' + Q."""
        self._root = root_of_sum(transition.matrix @ self._root, transition.noise_root)

    def update(self, observations: Sequence[Observation]) -> Update:
        """P = inv(inv(P) + H' inv(R) H) and K = P H' inv(R), at a cost linear in the sensors."""
        size = len(self._root)
        whiteners = [np.linalg.inv(np.linalg.cholesky(each.noise)) for each in observations]
        whitened = np.concatenate(
            [white @ each.matrix for white, each in zip(whiteners, observations, strict=True)]
        )
        orthogonal, upper = np.linalg.qr(np.concatenate([whitened @ self._root, np.eye(size)]))
        self._root = np.linalg.solve(upper.T, self._root.T).T
        white_gain = self._root @ orthogonal[: len(whitened)].T
        gains, start = [], 0
        for white in whiteners:
            gains.append(white_gain[:, start : start + len(white)] @ white)
            start += len(white)
        return Update(np.eye(size) - white_gain @ whitened, np.concatenate(gains, axis=1))


def is_usable_noise(noise: Matrix) -> bool:
    """Tell whether a square matrix can serve as R: symmetric and safely positive definite."""
    return _is_usable_noise(noise.tobytes(), len(noise))


@functools.lru_cache(maxsize=4096)  # most sensors send the same R every time
def _is_usable_noise(data: bytes, size: int) -> bool:
    noise = np.frombuffer(data).reshape(size, size)
    if not (np.abs(noise) < 1e30).all() or (noise != noise.T).any():
        return False
    variances = np.linalg.eigvalsh(noise)
    diagonal = np.count_nonzero(noise) == size
    return bool(variances[0] > (1e-30 if diagonal else max(1e-30, 1e-14 * variances[-1])))
