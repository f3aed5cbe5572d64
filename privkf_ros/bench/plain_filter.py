"""The textbook constant-velocity filter that the baseline and the plain node share."""

from collections.abc import Sequence

import numpy as np

from privkf_ros.bench.workload import PROCESS_NOISE
from privkf_ros.estimation.models import Matrix


class PlainFilter:
    """F, Q, the stacked H and R of alike sensors, and the covariance."""

    def __init__(self, dt: float, sensors: int, std: Sequence[float]) -> None:
        self.process = np.kron([[1, dt], [0, 1]], np.eye(3))
        self.noise = PROCESS_NOISE * np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(3))
        self.observation = np.tile(np.eye(3, 6), (sensors, 1))
        self.weights = np.diag(np.tile(np.power(std, -2.0), sensors))
        self.covariance: Matrix = np.eye(6)

    def predict(self) -> None:
        self.covariance = self.process @ self.covariance @ self.process.T + self.noise

    def update(self) -> Matrix:
        """Give the gain."""
        weighted = self.observation.T @ self.weights
        self.covariance = np.linalg.inv(
            np.linalg.inv(self.covariance) + weighted @ self.observation
        )
        gain: Matrix = self.covariance @ weighted
        return gain
